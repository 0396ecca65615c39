package tools

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/array"
	"mrvfs/tools/internal/plan/chart"
)

func planArrayCommand() *cli.Command {
	return &cli.Command{
		Name: "array", Args: "[VIDEO...]",
		Summary: "Compare AID3 with AID5 over block sizes and disk counts",
		About: `Gives, after Cho, the clients that an array serves at the titles' mean rate when each
block is split over all disks (AID3) or lies on one (AID5): by his equations, and by
simulated sweeps over the disk's seek curve.`,
		Examples: []cli.Example{
			{Does: "Compare them for 8 Mb/s", Line: "mrvfs plan array --stream-rate 8M --disks 4,8"},
			{Does: "Redo the thesis's example", Line: "mrvfs plan array --preset hp97560 --block 36000 --overhead 10ms"},
		},
		Define: definePlanArray,
	}
}

func definePlanArray(flags *pflag.FlagSet) cli.Action {
	var block cli.Size
	r := &arrayReport{}
	disks := flags.IntSlice("disks", []int{4}, "the `COUNTS` of disks, with commas between")
	flags.Var(&block, "block", "the size of a block, in place of a range that suits the disk")
	flags.DurationVar(&r.overhead, "overhead", 0, "a fixed time to the first byte for the equations, in place of the seek curve")
	seed := flags.Uint64("seed", 1, "the `SEED` of the simulation")
	titleFlags, driveFlags := addTitleFlags(flags, 1.5e6, time.Hour), addDriveFlags(flags, false)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (report planReport, err error) {
		r.fixed = flags.Changed("overhead")
		r.base.Disk, err = driveFlags.load(ctx)
		err = cmp.Or(err, overrideFlag(flags, "block", &block, block, 512, 1<<30),
			flagWithin("overhead", r.overhead, 0, time.Second), flagWithin("disks", len(*disks), 1, layout.MaxDisks))
		for _, n := range *disks {
			err = cmp.Or(err, flagWithin("disks", n, 1, layout.MaxDisks))
		}
		if err != nil {
			return nil, err
		}
		if r.base.Stream, _, err = titleFlags.typical(ctx, c, args); err != nil {
			return nil, err
		}
		if r.Stream = rateOf(r.base.Stream); r.Stream < minPlanRate {
			return nil, fmt.Errorf("the titles' mean rate is %v b/s, and this model needs %v or more", r.Stream, minPlanRate)
		}
		blocks := []int64{int64(block)}
		if block == 0 {
			blocks = array.Blocks(r.base.Disk)
		}
		for _, n := range *disks {
			for _, size := range blocks {
				r.Rows = append(r.Rows, arrayRow{n, size, r.result(n, n, size, *seed), r.result(n, 1, size, *seed)})
			}
		}
		return r, nil
	})
}

type arrayResult struct {
	Clients   int     `json:"clients"`
	Simulated int     `json:"simulated_clients"`
	Buffer    int64   `json:"buffer_bytes"`
	Latency   float64 `json:"latency_seconds"`
}

type arrayRow struct {
	Disks int         `json:"disks"`
	Block int64       `json:"block_bytes"`
	AID3  arrayResult `json:"aid3"`
	AID5  arrayResult `json:"aid5"`
}

type arrayReport struct {
	Stream   cli.Rate   `json:"stream_bits_per_second"`
	Rows     []arrayRow `json:"arrays"`
	base     array.Array
	overhead time.Duration
	fixed    bool
}

func (r *arrayReport) shaped(disks, width int, block int64) (a array.Array, clients int) {
	a = r.base
	a.Disks, a.Width, a.Block = disks, width, block
	if r.fixed {
		return a, a.ClientsAt(r.overhead)
	}
	return a, a.Clients()
}

func (r *arrayReport) result(disks, width int, block int64, seed uint64) arrayResult {
	a, clients := r.shaped(disks, width, block)
	return arrayResult{clients, a.Simulate(seed), a.Buffer(clients), a.Period().Seconds()}
}

func (r *arrayReport) print(c *cli.Console) error {
	table := c.Table("DISKS", "BLOCK", "AID3", "SIMULATED", "BUFFER", "START", "AID5", "SIMULATED", "BUFFER", "START")
	for _, row := range r.Rows {
		table.Row(row.Disks, cli.Size(row.Block),
			row.AID3.Clients, row.AID3.Simulated, cli.Size(row.AID3.Buffer), roughly(row.AID3.Latency),
			row.AID5.Clients, row.AID5.Simulated, cli.Size(row.AID5.Buffer), roughly(row.AID5.Latency))
	}
	return table.Flush()
}

func (r *arrayReport) panels() ([]chart.Panel, error) {
	middle, clients := r.Rows[len(r.Rows)/2], chart.Axis{Label: "clients"}
	panels := []chart.Panel{
		{Title: fmt.Sprint(middle.Disks, " disks"), X: chart.Axis{Label: "block (KiB)", Log: true}, Y: clients},
		{Title: fmt.Sprint("Blocks of ", cli.Size(middle.Block)), X: chart.Axis{Label: "disks"}, Y: clients},
	}
	for i := range panels {
		panels[i].Curves = []chart.Curve{{Name: "AID3"}, {Name: "AID5"}}
	}
	add := func(p chart.Panel, x float64, disks int, block int64) {
		for i, width := range []int{disks, 1} {
			_, n := r.shaped(disks, width, block)
			p.Curves[i].Add(x, float64(n))
		}
	}
	for _, block := range geometricSteps(float64(middle.Block)/16, float64(middle.Block)*16, 40) {
		add(panels[0], block/(1<<10), middle.Disks, int64(block))
	}
	for _, disks := range wholeSteps(1, max(16, middle.Disks), layout.MaxDisks) {
		add(panels[1], float64(disks), disks, middle.Block)
	}
	return panels, nil
}
