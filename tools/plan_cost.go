package tools

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
	"mrvfs/tools/internal/plan/cost"
)

func planCostCommand() *cli.Command {
	return &cli.Command{
		Name: "cost", Args: "[VIDEO...]",
		Summary: "Compare the cost of a stream under four ways to cut video into blocks",
		About: `Gives, after Chang and Zakhor, the users of one disk, their buffer, their delay and
the cost of each. Blocks are of constant time length, of constant data length, of
constant data length with a varying number read each round (hybrid), or padded to
the peak. Admission is statistical, at the given probability of overload.`,
		Examples: []cli.Example{{Does: "Use the paper's disk and prices", Line: "mrvfs plan cost --trace film.txt --preset chang-zakhor"}},
		Define:   definePlanCost,
	}
}

func definePlanCost(flags *pflag.FlagSet) cli.Action {
	var s cost.Server
	flags.DurationVar(&s.Round, "round", 2*time.Second, "the length of a round")
	flags.Float64Var(&s.Overload, "overload", 1e-3, "the accepted `PROBABILITY` that a round fails")
	flags.IntVar(&s.Request, "request", 3620, "a user plays `N` rounds without a jump")
	titleFlags, driveFlags := addTitleFlags(flags, 0, 2*time.Hour), addDriveFlags(flags, true)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (report planReport, err error) {
		s.Disk, err = driveFlags.load(ctx)
		if err := cmp.Or(err,
			flagWithin("round", s.Round, 100*time.Millisecond, 10*time.Minute),
			flagWithin("overload", s.Overload, cost.MinOverload, 0.5),
			flagWithin("request", s.Request, 1, 1_000_000),
		); err != nil {
			return nil, err
		}
		titles, err := titleFlags.load(ctx, c, args)
		if err != nil {
			return nil, err
		}
		var rounds cost.Titles
		for _, t := range titles {
			if int(t.Duration()/s.Round) > maxPlanPictures/len(titles) {
				return nil, cli.Usagef("--round %v cuts the titles into more than %d rounds", s.Round, maxPlanPictures)
			}
			rounds = append(rounds, t.Rounds(s.Round))
		}
		block := rounds.MeanRound()
		if block < 1 || s.IdealUsers(block) > 10*maxPlanViewers {
			return nil, fmt.Errorf("the titles are too slow for this model: a round takes %s bytes of them", threeDigits(block))
		}
		return &costReport{
			Block: int64(block), IdealUsers: s.IdealUsers(block), BlockLimit: s.BlockLimit(block),
			Placements: []cost.Placement{s.ConstantTime(rounds), s.ConstantData(rounds), s.Hybrid(rounds), s.Padded(rounds)},
			server:     s, titles: rounds,
		}, nil
	})
}

type costReport struct {
	Block      int64            `json:"block_bytes"`
	IdealUsers float64          `json:"ideal_users"`
	BlockLimit int              `json:"block_limit"`
	Placements []cost.Placement `json:"placements"`
	server     cost.Server
	titles     cost.Titles
}

func (r *costReport) print(c *cli.Console) error {
	c.Printf("One disk reads %d blocks of %v in a round: %.2f ideal users.\n\n", r.BlockLimit, cli.Size(r.Block), r.IdealUsers)
	table := c.Table("PLACEMENT", "USERS", "OVERLOAD", "BUFFER", "DELAY", "DISK COST", "BUFFER COST", "A STREAM")
	for _, p := range r.Placements {
		if p.Users == 0 {
			table.Row(p.Name, 0, "-", "-", "-", "-", "-", "-")
			continue
		}
		table.Row(p.Name, p.Users, probability(p.Overload), cli.Size(p.Buffer), roughly(p.Delay),
			threeDigits(p.DiskCost), threeDigits(p.BufferCost), threeDigits(p.Cost))
	}
	return table.Flush()
}

func (r *costReport) panels() ([]chart.Panel, error) {
	block := r.titles.MeanRound()
	curve := func(name string, overload func(int) float64) chart.Curve {
		c := chart.Curve{Name: name}
		least := min(r.Placements[0].Users, r.Placements[2].Users)
		for _, users := range wholeSteps(max(least-(r.BlockLimit-least)-2, 1), r.BlockLimit+2, 50) {
			if p := overload(users); p >= cost.MinOverload {
				c.Add(float64(users), p)
			}
		}
		return c
	}
	return []chart.Panel{{
		Title: "Disk overload", X: chart.Axis{Label: "users", Tight: true}, Y: chart.Axis{Label: "probability a round", Log: true},
		Curves: []chart.Curve{
			curve("constant-time", r.server.TimeOverload(r.titles)),
			curve("hybrid", r.server.HybridOverload(r.titles.Blocks(block), block)),
		},
	}}, nil
}
