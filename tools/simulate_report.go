package tools

import (
	"slices"
	"time"

	"mrvfs/sched/sim"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/chart"
)

type simulateReport struct {
	Offered     int     `json:"offered"`
	Admitted    int     `json:"admitted"`
	Refused     int     `json:"refused"`
	MostPlaying int     `json:"most_playing"`
	Missed      int64   `json:"missed_deadlines"`
	Stalls      int     `json:"stalls"`
	Stalled     int     `json:"stalled_viewers"`
	Failed      int     `json:"failed_viewers"`
	Utilisation float64 `json:"disk_utilisation"`
	PeakMemory  int64   `json:"peak_memory_bytes"`
	Start       delays  `json:"start_delay_seconds"`
	Seek        delays  `json:"seek_delay_seconds"`
	Read        int64   `json:"bytes_read"`
	Played      int64   `json:"bytes_played"`
	Copied      int64   `json:"bytes_copied"`
	Merges      int     `json:"merges"`
	Seconds     float64 `json:"simulated_seconds"`

	scenario sim.Scenario
	result   sim.Result
}

type delays struct {
	Median  float64 `json:"median"`
	Longest float64 `json:"longest"`
}

func delaysOf(sorted []time.Duration) delays {
	if len(sorted) == 0 {
		return delays{}
	}
	return delays{sorted[len(sorted)/2].Seconds(), sorted[len(sorted)-1].Seconds()}
}

func (d delays) String() string {
	return roughly(d.Median) + " median, " + roughly(d.Longest) + " longest"
}

func runSimulation(s sim.Scenario) (planReport, error) {
	r, err := sim.Run(s)
	if err != nil {
		return nil, err
	}
	return &simulateReport{
		Offered: r.Offered, Admitted: r.Admitted, Refused: r.Refused, MostPlaying: r.MostPlaying,
		Missed: r.MissedDeadlines, Stalls: r.Stalls, Stalled: r.Stalled, Failed: r.Failed,
		Utilisation: r.DiskUtilisation, PeakMemory: r.PeakMemory, Start: delaysOf(r.StartDelays), Seek: delaysOf(r.SeekDelays),
		Read: r.BytesRead, Played: r.BytesPlayed, Copied: r.BytesCopied, Merges: r.Merges, Seconds: s.Duration.Seconds(),
		scenario: s, result: r,
	}, nil
}

func (r *simulateReport) print(c *cli.Console) error {
	table := c.Table()
	for _, row := range []struct {
		name  string
		value any
		shown bool
	}{
		{"offered", r.Offered, true},
		{"admitted", r.Admitted, true},
		{"most at once", r.MostPlaying, r.MostPlaying != r.Admitted},
		{"missed deadlines", r.Missed, true},
		{"viewers who stalled", r.Stalled, true},
		{"viewers who lost data", r.Failed, len(r.scenario.Faults) > 0},
		{"disk utilisation", percentage(r.Utilisation), true},
		{"peak memory", cli.Size(r.PeakMemory), true},
		{"start", r.Start, r.Admitted > 0},
		{"seek", r.Seek, len(r.result.SeekDelays) > 0},
		{"read from the disks", cli.Size(r.Read), true},
		{"played", cli.Size(r.Played), true},
		{"copied", cli.Size(r.Copied), r.scenario.Copy},
		{"merges", r.Merges, r.scenario.Piggyback > 0},
	} {
		if row.shown {
			table.Row(row.name, row.value)
		}
	}
	return table.Flush()
}

// panels runs the scenario again with smaller audiences.
func (r *simulateReport) panels() ([]chart.Panel, error) {
	const runs = 10
	offered := chart.Axis{Label: "viewers offered"}
	viewers := chart.Panel{Title: "Admission", X: offered, Y: chart.Axis{Label: "viewers"}, Curves: []chart.Curve{{Name: "admitted"}, {Name: "stalled"}}}
	busy := chart.Panel{Title: "Disks", X: offered, Y: chart.Axis{Label: "utilisation (%)"}, Curves: []chart.Curve{{}}}
	for run := 1; run <= runs; run++ {
		s, result := r.scenario, r.result
		if run < runs {
			s.Viewers = slices.Clone(s.Viewers)
			for i := range s.Viewers {
				s.Viewers[i].Count = (s.Viewers[i].Count*run + runs - 1) / runs
			}
			var err error
			if result, err = sim.Run(s); err != nil {
				return nil, err
			}
		}
		viewers.Curves[0].Add(float64(result.Offered), float64(result.Admitted))
		viewers.Curves[1].Add(float64(result.Offered), float64(result.Stalled))
		busy.Curves[0].Add(float64(result.Offered), 100*result.DiskUtilisation)
	}
	return []chart.Panel{viewers, busy}, nil
}
