package tools

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/cluster"
)

const (
	maxScheduled    = 256
	scheduledRounds = 12
)

// scheduleFlags ask "plan cluster" for the schedules within one cluster.
type scheduleFlags struct {
	flags   *pflag.FlagSet
	nodes   int
	periods []time.Duration
	reads   int
}

func addScheduleFlags(flags *pflag.FlagSet) *scheduleFlags {
	f := &scheduleFlags{flags: flags}
	flags.IntVar(&f.nodes, "slots", 0, "print the conflict-free slots of an Omega network of `N` nodes")
	flags.DurationSliceVar(&f.periods, "periods", nil, "print a node's rounds for streams that need a block at these `INTERVALS`")
	flags.IntVar(&f.reads, "reads", 4, "a round has room for `N` reads")
	return f
}

func (f *scheduleFlags) given() bool { return f.flags.Changed("slots") || f.flags.Changed("periods") }

func (f *scheduleFlags) report() (planReport, error) {
	r := &scheduleReport{}
	if f.flags.Changed("slots") {
		if f.flags.Changed("periods") {
			return nil, cli.Usagef("--slots and --periods each print a schedule: give one")
		}
		if err := flagWithin("slots", f.nodes, 1, maxScheduled); err != nil {
			return nil, err
		}
		ports := cluster.Ports(f.nodes)
		for k := range ports {
			slot := cluster.Slot(ports, k)
			r.Slots, r.Conflicts = append(r.Slots, slot), r.Conflicts+cluster.Conflicts(slot)
		}
		return r, nil
	}
	if len(f.periods) < 1 || len(f.periods) > maxScheduled {
		return nil, cli.Usagef("--periods takes from 1 to %d intervals", maxScheduled)
	}
	err := flagWithin("reads", f.reads, 1, maxScheduled)
	for _, period := range f.periods {
		err = cmp.Or(err, flagWithin("periods", period, time.Millisecond, time.Hour))
	}
	if err != nil {
		return nil, err
	}
	r.Rounds = cluster.Rounds(f.periods, f.reads, scheduledRounds)
	return r, nil
}

// A scheduleReport has either Slots or Rounds.
type scheduleReport struct {
	// Slots gives the destination of each port in each slot.
	Slots     [][]int `json:"slots,omitempty"`
	Conflicts int     `json:"conflicts"`
	// Rounds gives the block of each stream in each round.
	Rounds [][]int `json:"rounds,omitempty"`
}

func (r *scheduleReport) print(c *cli.Console) error {
	if r.Slots != nil {
		c.Printf("Where each port sends, with %d conflicts:\n\n", r.Conflicts)
		return printGrid(c, "SLOT \\ PORT", 0, r.Slots)
	}
	c.Printf("The block that each stream reads:\n\n")
	return printGrid(c, "STREAM \\ ROUND", 1, r.Rounds)
}

// printGrid counts rows and columns from first, and leaves out lower values.
func printGrid(c *cli.Console, corner string, first int, rows [][]int) error {
	headings := []string{corner}
	for i := range rows[0] {
		headings = append(headings, fmt.Sprint(first+i))
	}
	table := c.Table(headings...)
	for i, row := range rows {
		cells := []any{first + i}
		for _, n := range row {
			if cells = append(cells, n); n < first {
				cells[len(cells)-1] = "-"
			}
		}
		if row == nil {
			cells = []any{fmt.Sprint(first+i, " (refused)")}
		}
		table.Row(cells...)
	}
	return table.Flush()
}

func (r *scheduleReport) panels() ([]chart.Panel, error) {
	p := chart.Panel{Title: "Slots", X: chart.Axis{Label: "slot"}, Y: chart.Axis{Label: "destination"}}
	for port := range r.Slots {
		curve := chart.Curve{Name: fmt.Sprint("port ", port)}
		for k, slot := range r.Slots {
			curve.Add(float64(k), float64(slot[port]))
		}
		p.Curves = append(p.Curves, curve)
	}
	if r.Slots == nil {
		p = chart.Panel{Title: "Rounds", X: chart.Axis{Label: "round"}, Y: chart.Axis{Label: "blocks read"}}
	}
	for stream, blocks := range r.Rounds {
		curve, read := chart.Curve{Name: fmt.Sprint("stream ", stream+1)}, 0
		for round, block := range blocks {
			read = max(read, block)
			curve.Add(float64(round+1), float64(read))
		}
		p.Curves = append(p.Curves, curve)
	}
	return []chart.Panel{p}, nil
}
