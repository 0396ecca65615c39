package tools

import (
	"cmp"
	"context"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched/smooth"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/retrieval"
)

func planSmoothCommand() *cli.Command {
	return &cli.Command{
		Name: "smooth", Args: "[VIDEO...]",
		Summary: "Trade a title's retrieval rate against its buffer and start-up time",
		About: `Gives, after Biersack and Hamdi, the buffer with which a title never starves when
read at a constant rate, the prefetch for a start at 0, and the start-up latency:
at the worst place, weighted towards the first minute, and at the worst place with
a fast load from the idle time of a full server. Without --rate each title gets
the rate that is cheapest at the given prices.`,
		Examples: []cli.Example{
			{Does: "Find the cheapest rate", Line: "mrvfs plan smooth movie.ts --plot smooth.svg"},
			{Does: "Find the buffer for 2 Mb/s", Line: "mrvfs plan smooth --trace film.txt --rate 2M --json"},
		},
		Define: definePlanSmooth,
	}
}

func definePlanSmooth(flags *pflag.FlagSet) cli.Action {
	var rate cli.Rate
	flags.Var(&rate, "rate", "the retrieval rate")
	ratio := flags.Float64("cost-ratio", 0, "the price of 1 b/s of disk over that of 1 bit of memory, in `SECONDS`, in place of prices")
	disks := flags.Int("disks", 4, "the server has `N` disks, for fast load")
	titleFlags, driveFlags := addTitleFlags(flags, 0, 2*time.Hour), addDriveFlags(flags, true)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (planReport, error) {
		disk, err := driveFlags.load(ctx)
		if err != nil {
			return nil, err
		}
		r := &smoothReport{
			CostRatio:  disk.Prices.Disk / disk.Prices.Memory(float64(disk.Rate)),
			serverRate: float64(*disks) * float64(disk.Rate),
		}
		if err := cmp.Or(
			overrideFlag(flags, "rate", &rate, rate, 8, maxPlanRate),
			overrideFlag(flags, "cost-ratio", &r.CostRatio, *ratio, 0, maxPlanPrice),
			flagWithin("disks", *disks, 1, layout.MaxDisks),
		); err != nil {
			return nil, err
		}
		titles, err := titleFlags.load(ctx, c, args)
		if err != nil {
			return nil, err
		}
		for _, t := range titles {
			curve := smooth.FromPictures(t.Sizes(mrv.High), t.FPS)
			s := smoothTitle{
				Title: t.Name, Mean: wholeRate(curve.Mean()), Peak: wholeRate(curve.Peak()),
				Optimal: wholeRate(retrieval.OptimalRate(curve, r.CostRatio)), curve: curve,
			}
			s.Rate = cmp.Or(rate, s.Optimal)
			s.Need = retrieval.At(curve, float64(s.Rate/8), r.serverRate)
			r.Titles = append(r.Titles, s)
		}
		r.smoothTitle = slices.MaxFunc(r.Titles, func(a, b smoothTitle) int { return cmp.Compare(a.Buffer, b.Buffer) })
		return r, nil
	})
}

func wholeRate(bytesPerSecond float64) cli.Rate {
	return cli.Rate(max(math.Round(8*bytesPerSecond), 1))
}

type smoothTitle struct {
	Title   string   `json:"title"`
	Mean    cli.Rate `json:"mean_bits_per_second"`
	Peak    cli.Rate `json:"peak_bits_per_second"`
	Optimal cli.Rate `json:"optimal_bits_per_second"`
	Rate    cli.Rate `json:"rate_bits_per_second"`
	retrieval.Need
	curve smooth.Curve
}

// A smoothReport leads with the title that needs the largest buffer.
type smoothReport struct {
	smoothTitle
	CostRatio  float64       `json:"cost_ratio_seconds"`
	Titles     []smoothTitle `json:"titles"`
	serverRate float64
}

func (r *smoothReport) print(c *cli.Console) error {
	table := c.Table("TITLE", "MEAN", "PEAK", "CHEAPEST", "RATE", "BUFFER", "PREFETCH", "WORST START", "WEIGHTED", "FAST LOAD")
	for _, t := range r.Titles {
		table.Row(filepath.Base(t.Title), t.Mean, t.Peak, t.Optimal, t.Rate, cli.Size(t.Buffer), cli.Size(t.Prefetch),
			roughly(t.Worst), roughly(t.Weighted), roughly(t.FastLoad))
	}
	return table.Flush()
}

func (r *smoothReport) panels() ([]chart.Panel, error) {
	rates := chart.Axis{Label: "retrieval rate (Mb/s)", Log: true}
	buffers := chart.Panel{Title: "Burstiness", X: rates, Y: chart.Axis{Label: "buffer (MiB)", Log: true}}
	latency := chart.Panel{
		Title: "Start-up: " + filepath.Base(r.Title), X: rates, Y: chart.Axis{Label: "latency (s)", Log: true},
		Curves: []chart.Curve{{Name: "worst"}, {Name: "worst, fast load"}, {Name: "weighted"}},
	}
	for _, t := range r.Titles {
		curve, chosen := chart.Curve{Name: filepath.Base(t.Title)}, chart.Curve{Dots: true}
		chosen.Add(float64(t.Rate)/1e6, float64(t.Buffer)/(1<<20))
		// The last tenth before the peak only dives to 0.
		for _, rate := range geometricSteps(float64(t.Mean), float64(t.Mean+0.9*(t.Peak-t.Mean)), 50) {
			curve.Add(rate/1e6, t.curve.Burstiness(rate/8)/(1<<20))
			if t.Title == r.Title {
				n := retrieval.At(t.curve, rate/8, r.serverRate)
				for i, seconds := range []float64{n.Worst, n.FastLoad, n.Weighted} {
					if seconds >= 1e-3 {
						latency.Curves[i].Add(rate/1e6, seconds)
					}
				}
			}
		}
		buffers.Curves = append(buffers.Curves, curve, chosen)
	}
	return []chart.Panel{buffers, latency}, nil
}
