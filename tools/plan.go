package tools

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/sizing"
)

// Limits of the volumes that are planned and simulated.
const (
	minPlanSegment, maxPlanSegment cli.Size = 256 << 10, 64 << 20
	maxPlanMemory                  cli.Size = 4 << 40
	maxPlanParity                           = 2
)

func planCommand() *cli.Command {
	return &cli.Command{
		Name: "plan", Args: "[VIDEO...]",
		Summary: "Find the cheapest disks, memory and layout for an audience",
		About: `Tries layouts and segment sizes, and gives the fewest disks and the least memory
with which the mount's own admission control takes the viewers, spread evenly over
the titles and sharing nothing. ROUND is how long a segment plays: each stream
reads one in that time.

Titles are video files, on a mount or elsewhere, or traces. A trace has a line
"# fps N" and then the type and bytes of each picture, or is ffprobe's CSV of frames
or packets. The commands below each answer one narrower question.`,
		Examples: []cli.Example{
			{Does: "Size a server for 300 viewers", Line: "mrvfs plan --viewers 300 --library 40T --preset 20tb --parity 1 films/*.ts"},
			{Does: "Size one without any video at hand", Line: "mrvfs plan --viewers 100 --stream-rate 8M --plot plan.svg"},
		},
		Define: definePlan,
		Commands: []*cli.Command{
			planSmoothCommand(), planCostCommand(), planArrayCommand(), planSharingCommand(), planClusterCommand(),
		},
	}
}

func definePlan(flags *pflag.FlagSet) cli.Action {
	var p sizing.Problem
	var library, segment cli.Size
	memory := cli.Size(64 << 30)
	flags.IntVar(&p.Viewers, "viewers", 0, "`N` viewers watch at once")
	flags.Var(&library, "library", "the size of all video to be stored, if that is more than the titles")
	flags.Var(&memory, "memory", "the most memory to consider")
	flags.IntVar(&p.Parity, "parity", 0, "survive the loss of `N` disks")
	kind := flags.String("layout", "auto", "consider only this `LAYOUT`")
	flags.Var(&segment, "segment", "consider only this segment size")
	flags.StringVar(&p.Policy, "admission", "smoothed", "the mount's admission `POLICY`")
	titleFlags, driveFlags := addTitleFlags(flags, 0, 2*time.Hour), addDriveFlags(flags, true)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (report planReport, err error) {
		if !flags.Changed("viewers") {
			return nil, cli.Usagef("missing --viewers")
		}
		if p.Layouts, err = plannedLayouts(*kind); err != nil {
			return nil, err
		}
		p.Disk, err = driveFlags.load(ctx)
		if err := cmp.Or(err,
			flagWithin("viewers", p.Viewers, 1, maxPlanViewers),
			flagWithin("memory", memory, sizing.MemoryStep, maxPlanMemory),
			flagWithin("parity", p.Parity, 0, maxPlanParity),
			overrideFlag(flags, "segment", &segment, segment, minPlanSegment, maxPlanSegment),
		); err != nil {
			return nil, err
		}
		titles, err := titleFlags.load(ctx, c, args)
		if err != nil {
			return nil, err
		}
		for _, t := range titles {
			p.Titles, p.Library = append(p.Titles, t.Simulated()), p.Library+t.Bytes(mrv.High)
		}
		p.Library, p.MaxMemory, p.Segments = max(p.Library, int64(library)), int64(memory), []int64{int64(segment)}
		if segment == 0 {
			p.Segments = sizing.Segments(p.Disk)
		}
		bar := c.Steps("searching")
		defer bar.Close()
		volumes, err := sizing.Solve(p, bar.Set)
		if err != nil {
			return nil, err
		}
		rate, _ := meanOfTitles(titles)
		r := &sizingReport{Viewers: p.Viewers, Disk: p.Disk.Name}
		for _, v := range volumes {
			r.Volumes = append(r.Volumes, sizedVolume{v, float64(v.FileSegment) / float64(rate)})
		}
		r.sizedVolume = r.Volumes[0]
		return r, nil
	})
}

// plannedLayouts leaves out "none" unless it is asked for: it serves a title
// from one disk. Of equally good layouts the first is recommended.
func plannedLayouts(name string) ([]layout.Kind, error) {
	kind, err := layout.ParseKind(name)
	if err != nil {
		return nil, cli.Usagef("--layout: %w", err)
	}
	if kind == layout.Auto {
		return []layout.Kind{layout.Periodic, layout.AID5, layout.ZLevel, layout.AID3}, nil
	}
	return []layout.Kind{kind}, nil
}

type sizedVolume struct {
	sizing.Volume
	Round float64 `json:"round_seconds"`
}

// A sizingReport leads with the cheapest volume.
type sizingReport struct {
	Viewers int    `json:"viewers"`
	Disk    string `json:"disk"`
	sizedVolume
	Volumes []sizedVolume `json:"candidates"`
}

// byLayout groups the volumes, keeping them in the order of cost.
func (r *sizingReport) byLayout() [][]sizedVolume {
	var groups [][]sizedVolume
	for _, v := range r.Volumes {
		i := slices.IndexFunc(groups, func(g []sizedVolume) bool { return g[0].Layout == v.Layout })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], v)
	}
	return groups
}

func (r *sizingReport) print(c *cli.Console) error {
	table := c.Table("LAYOUT", "DISKS", "MEMORY", "SEGMENT", "ROUND", "ADMITS", "COST", "LIMITED BY")
	for _, group := range r.byLayout() {
		v := group[0]
		table.Row(v.Layout, v.Disks, cli.Size(v.Memory), cli.Size(v.Segment), roughly(v.Round), v.Viewers, money(v.Cost), v.Limit)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	c.Printf("\nThe cheapest costs %s a viewer: mkfs --layout %s --segment %v, and mount --memory %dM.\n",
		money(r.Cost/float64(r.Viewers)), r.Layout, cli.Size(r.Segment), r.Memory>>20)
	return nil
}

func (r *sizingReport) panels() ([]chart.Panel, error) {
	segments := chart.Axis{Label: "segment (MiB)", Log: true}
	costs := chart.Panel{Title: "Cost", X: segments, Y: chart.Axis{Label: "disks and memory"}}
	memory := chart.Panel{Title: "Memory", X: segments, Y: chart.Axis{Label: "GiB"}}
	for _, group := range r.byLayout() {
		slices.SortFunc(group, func(a, b sizedVolume) int { return cmp.Compare(a.Segment, b.Segment) })
		cost, needed := chart.Curve{Name: group[0].Layout}, chart.Curve{Name: group[0].Layout}
		for _, v := range group {
			cost.Add(float64(v.Segment)/(1<<20), v.Cost)
			needed.Add(float64(v.Segment)/(1<<20), float64(v.Memory)/(1<<30))
		}
		costs.Curves, memory.Curves = append(costs.Curves, cost), append(memory.Curves, needed)
	}
	return []chart.Panel{costs, memory}, nil
}
