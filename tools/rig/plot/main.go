// Plot reads the results of bench on standard input, and draws stalled and
// playing viewers against those offered, for each system, into an SVG or PNG file.
package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"log"
	"os"
	"slices"

	"mrvfs/tools/internal/plan/chart"
)

type result struct {
	System                    string
	Offered, Playing, Stalled int
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: plot FILE <results")
	}
	var results []result
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var r result
		if json.Unmarshal(lines.Bytes(), &r) == nil && r.Offered > 0 {
			results = append(results, r)
		}
	}
	slices.SortStableFunc(results, func(a, b result) int { return cmp.Or(cmp.Compare(a.System, b.System), a.Offered-b.Offered) })
	panel := func(title string, count func(result) int) chart.Panel {
		p := chart.Panel{Title: title, X: chart.Axis{Label: "viewers offered", Tight: true}, Y: chart.Axis{Label: "viewers"}}
		for i, r := range results {
			if i == 0 || r.System != results[i-1].System {
				p.Curves = append(p.Curves, chart.Curve{Name: r.System})
			}
			p.Curves[len(p.Curves)-1].Add(float64(r.Offered), float64(count(r)))
		}
		return p
	}
	err := chart.Save(os.Args[1],
		panel("Stalled", func(r result) int { return r.Stalled }),
		panel("Played with no stall", func(r result) int { return r.Playing - r.Stalled }))
	if err != nil {
		log.Fatal(err)
	}
}
