package tools

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/sharing"
)

const (
	maxSharingStreams = 10_000
	simulatedViewers  = 50_000
)

func planSharingCommand() *cli.Command {
	return &cli.Command{
		Name: "sharing", Args: "[VIDEO...]",
		Summary: "Split the service of a popular title between memory and streams",
		About: `The title is restarted at even intervals, and each stream keeps its last minutes in
memory for others to join, after Leung, Lui and Golubchik. A viewer who winds or
pauses borrows a stream from a reserve. One who then resumes outside that memory
keeps it to the end (no-merging), drifts towards the nearest stream (piggyback), or
drifts and bridges the last stretch with more memory (piggyback-buffer).

For each scheme it gives the cheapest split, or the one that --streams or --hit
picks, with the hit probability and holding time by model and by simulation.`,
		Examples: []cli.Example{
			{Does: "Size a film for 15 viewers a minute", Line: "mrvfs plan sharing movie.ts --arrivals 15 --wait 30s"},
			{Does: "Find the least memory for one hit in two", Line: "mrvfs plan sharing --length 60m --operation 5m --hit 0.5"},
		},
		Define: definePlanSharing,
	}
}

type sharingFlags struct {
	flags                     *pflag.FlagSet
	wait, patience, operation time.Duration
	arrivals, requests        float64
	drift, hit                float64
	streams                   int
	seed                      uint64
	ops                       sharing.Operations
}

func definePlanSharing(flags *pflag.FlagSet) cli.Action {
	f := &sharingFlags{flags: flags}
	flags.Float64Var(&f.arrivals, "arrivals", 15, "`N` viewers arrive a minute")
	flags.DurationVar(&f.wait, "wait", 30*time.Second, "the longest wait for a start")
	flags.Float64Var(&f.requests, "operations", 100, "all viewers together wind or pause `N` times a minute")
	flags.DurationVar(&f.operation, "operation", time.Minute, "the mean time wound over or paused")
	flags.Float64Var(&f.ops.Shape, "shape", 1, "the `SHAPE` of that time's gamma distribution; 1 is exponential")
	flags.Float64Var(&f.ops.Forward, "forward", 0.2, "the `SHARE` of operations that are fast forward")
	flags.Float64Var(&f.ops.Rewind, "rewind", 0.2, "the `SHARE` that are rewind; the rest are pauses")
	flags.Float64Var(&f.ops.Speed, "speed", 3, "winding is `N` times as fast as play")
	flags.DurationVar(&f.patience, "patience", 3*time.Second, "the mean wait for an operation")
	flags.Float64Var(&f.drift, "piggyback", 0.05, "the `SHARE` by which a viewer may play faster or slower")
	flags.IntVar(&f.streams, "streams", 0, "play on `N` streams")
	flags.Float64Var(&f.hit, "hit", 0, "take the least memory that gives this `PROBABILITY` of a hit")
	flags.Uint64Var(&f.seed, "seed", 1, "the `SEED` of the simulation")
	titleFlags, driveFlags := addTitleFlags(flags, 4e6, time.Hour), addDriveFlags(flags, true)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (planReport, error) {
		disk, err := driveFlags.load(ctx)
		if err := cmp.Or(err, f.check()); err != nil {
			return nil, err
		}
		rate, length, err := titleFlags.typical(ctx, c, args)
		if err != nil {
			return nil, err
		}
		f.ops.Mean = f.operation.Minutes()
		return f.report(sharing.Service{
			Length: length.Minutes(), Wait: f.wait.Minutes(), Patience: f.patience.Minutes(),
			Arrivals: f.arrivals, Requests: f.requests, Model: sharing.NewModel(f.ops),
			StreamPrice: disk.Prices.Disk * float64(rate/disk.Rate), MinutePrice: disk.Prices.Memory(60 * float64(rate)),
		}, 60*float64(rate))
	})
}

func (f *sharingFlags) check() error {
	if f.flags.Changed("streams") && f.flags.Changed("hit") {
		return cli.Usagef("--streams and --hit each pick the split: give one")
	}
	if f.ops.Forward+f.ops.Rewind > 1+1e-9 {
		return cli.Usagef("--forward and --rewind are shares, and must not add up to more than 1")
	}
	return cmp.Or(
		flagWithin("arrivals", f.arrivals, 0.001, maxPlanViewers),
		flagWithin("wait", f.wait, 100*time.Millisecond, maxPlanLength),
		flagWithin("operations", f.requests, 0, maxPlanViewers),
		flagWithin("operation", f.operation, time.Second, maxPlanLength),
		flagWithin("shape", f.ops.Shape, 0.2, 100),
		flagWithin("forward", f.ops.Forward, 0, 1),
		flagWithin("rewind", f.ops.Rewind, 0, 1),
		flagWithin("speed", f.ops.Speed, 1.1, 1000),
		flagWithin("patience", f.patience, time.Millisecond, time.Hour),
		flagWithin("piggyback", f.drift, 0.001, 0.5),
		flagWithin("hit", f.hit, 0, 1),
	)
}

// split returns the partitions that the flags ask for, or nil for the cheapest.
func (f *sharingFlags) split(s sharing.Service) (*sharing.Partitions, error) {
	most := sharing.MostStreams(s.Length, s.Wait)
	switch {
	case most > maxSharingStreams:
		return nil, cli.Usagef("--wait %v would take more than %d streams for this title", f.wait, maxSharingStreams)
	case f.flags.Changed("streams"):
		p := sharing.Split(s.Length, s.Wait, f.streams)
		return &p, flagWithin("streams", f.streams, 1, most)
	case f.flags.Changed("hit"):
		p, ok := s.Model.Reaching(s.Length, s.Wait, f.hit)
		if !ok {
			return nil, fmt.Errorf("no split hits with probability %g: shorten --wait, or keep the whole title in memory", f.hit)
		}
		return &p, nil
	}
	return nil, nil
}

func (f *sharingFlags) report(s sharing.Service, bytesPerMinute float64) (planReport, error) {
	fixed, err := f.split(s)
	if err != nil {
		return nil, err
	}
	r := &sharingReport{}
	add := func(scheme sharingScheme) {
		scheme.Memory = int64((scheme.Buffer + scheme.Bridges) * bytesPerMinute)
		if len(r.Schemes) == 0 || scheme.Cost < r.least {
			r.Cheapest, r.least = scheme.Name, scheme.Cost
		}
		r.Schemes = append(r.Schemes, scheme)
	}
	for _, scheme := range sharing.Schemes(f.drift, s.Wait) {
		all, d := s.Designs(scheme.Merges)
		if fixed != nil {
			d = s.Design(*fixed, scheme.Merges)
		}
		merge := sharing.Merge{Drift: scheme.Merges[0].Drift, Threshold: d.Threshold}
		hit, hold := sharing.Simulate(sharing.Split(s.Length, s.Wait, d.Streams), f.ops, merge, simulatedViewers, f.seed)
		add(sharingScheme{Name: scheme.Name, Design: d, SimulatedHit: hit, SimulatedHold: hold, all: all})
	}
	add(sharingScheme{Name: "streams-only", Design: s.PureStreams(), SimulatedHit: 1})
	add(sharingScheme{Name: "memory-only", Design: s.PureBuffer(), SimulatedHit: 1})
	return r, nil
}

type sharingScheme struct {
	Name string `json:"scheme"`
	sharing.Design
	Memory        int64   `json:"memory_bytes"`
	SimulatedHit  float64 `json:"simulated_hit_probability"`
	SimulatedHold float64 `json:"simulated_hold_minutes"`
	all           []sharing.Design
}

type sharingReport struct {
	Cheapest string          `json:"cheapest"`
	Schemes  []sharingScheme `json:"schemes"`
	least    float64
}

func (r *sharingReport) print(c *cli.Console) error {
	table := c.Table("SCHEME", "STREAMS", "RESERVE", "MINUTES", "MEMORY", "HIT (FF/REW/PAUSE)", "SIMULATED", "HOLD", "SIMULATED", "COST")
	for _, s := range r.Schemes {
		hits := fmt.Sprintf("%.3f (%.2f/%.2f/%.2f)", s.Hits.Any, s.Hits.Forward, s.Hits.Rewind, s.Hits.Pause)
		table.Row(s.Name, s.Streams, s.Reserve, threeDigits(s.Buffer), cli.Size(s.Memory), hits, fmt.Sprintf("%.3f", s.SimulatedHit),
			roughly(60*s.Hold), roughly(60*s.SimulatedHold), money(s.Cost))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	c.Printf("\nThe cheapest is %s.\n", r.Cheapest)
	return nil
}

func (r *sharingReport) panels() ([]chart.Panel, error) {
	streams := chart.Axis{Label: "streams for normal play"}
	hits := chart.Panel{
		Title: "Hits", X: streams, Y: chart.Axis{Label: "probability"},
		Curves: []chart.Curve{{Name: "fast forward"}, {Name: "rewind"}, {Name: "pause"}},
	}
	costs := chart.Panel{Title: "Cost", X: streams, Y: chart.Axis{Label: "memory, streams and reserve", Log: true}}
	shown := wholeSteps(0, len(r.Schemes[0].all)-1, 60)
	for _, i := range shown {
		d := r.Schemes[0].all[i]
		for curve, hit := range []float64{d.Hits.Forward, d.Hits.Rewind, d.Hits.Pause} {
			hits.Curves[curve].Add(float64(d.Streams), hit)
		}
	}
	for _, s := range r.Schemes {
		if s.all == nil {
			continue
		}
		curve, chosen := chart.Curve{Name: s.Name}, chart.Curve{Dots: true}
		for _, i := range shown {
			curve.Add(float64(s.all[i].Streams), s.all[i].Cost)
		}
		chosen.Add(float64(s.Streams), s.Cost)
		costs.Curves = append(costs.Curves, curve, chosen)
	}
	return []chart.Panel{hits, costs}, nil
}
