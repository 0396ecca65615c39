package tools

import (
	"context"
	"math"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
)

// A planReport is the answer of a planning command. Its exported fields are the JSON.
type planReport interface {
	print(*cli.Console) error
	// panels may take a while, and is called only for --plot.
	panels() ([]chart.Panel, error)
}

// planAction adds --json and --plot to a command that computes a report.
func planAction(flags *pflag.FlagSet, compute func(context.Context, *cli.Console, []string) (planReport, error)) cli.Action {
	asJSON := flags.Bool("json", false, "print the result as JSON")
	plot := flags.String("plot", "", "draw the curves into `FILE`.svg or FILE.png")
	return func(ctx context.Context, c *cli.Console, args []string) error {
		if _, err := chart.Format(*plot); flags.Changed("plot") && err != nil {
			return cli.Usagef("--plot: %w", err)
		}
		var report planReport
		var panels []chart.Panel
		// The models are pure and take no context, so an interrupt abandons them.
		done := make(chan error, 1)
		go func() {
			var err error
			if report, err = compute(ctx, c, args); err == nil && *plot != "" {
				panels, err = report.panels()
			}
			done <- err
		}()
		var err error
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err = <-done:
		}
		switch {
		case err != nil:
			return err
		case *asJSON:
			err = c.JSON(report)
		default:
			err = report.print(c)
		}
		if err != nil || *plot == "" {
			return err
		}
		return chart.Save(*plot, panels...)
	}
}

// threeDigits keeps all digits before the point.
func threeDigits(v float64) string {
	if math.Abs(v) >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

// roughly formats a time to about three digits.
func roughly(seconds float64) string {
	if seconds >= 100 && seconds < 1e9 {
		return (time.Duration(math.Round(seconds)) * time.Second).String()
	}
	if seconds > 0 && seconds < 1 {
		return threeDigits(math.Round(seconds*1e5)/100) + "ms"
	}
	return threeDigits(seconds) + "s"
}

func money(v float64) string { return strconv.FormatFloat(v, 'f', 2, 64) }

func percentage(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" }

func probability(p float64) string {
	if p > 0 && p < 1e-9 {
		return "<1e-9"
	}
	return strconv.FormatFloat(p, 'g', 2, 64)
}

// geometricSteps returns so many values from first to last, in equal ratios.
func geometricSteps(first, last float64, count int) []float64 {
	steps := make([]float64, count)
	for i := range steps {
		steps[i] = first * math.Pow(last/first, float64(i)/float64(count-1))
	}
	return steps
}

// wholeSteps returns up to so many whole values from first to last, evenly spread.
func wholeSteps(first, last, count int) []int {
	count = max(min(count, last-first+1), 1)
	steps := make([]int, count)
	for i := range steps {
		steps[i] = first + (last-first)*i/max(count-1, 1)
	}
	return steps
}
