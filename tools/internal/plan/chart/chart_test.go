package chart

import (
	"bytes"
	"encoding/xml"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/plot/plotter"
)

func saved(t *testing.T, name string, panels ...Panel) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := Save(path, panels...); err != nil {
		t.Fatal(err)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestNamesStayText(t *testing.T) {
	const name = `<b>"Tom" & Jerry</b>`
	curves := []Curve{{Name: name, Points: plotter.XYs{{X: 1, Y: 2}, {X: 2, Y: 3}}}}
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	err := xml.Unmarshal(saved(t, "a.svg", Panel{Title: "bell\a\xff", Curves: curves}), &svg)
	if err != nil || !slices.Contains(svg.Texts, name) {
		t.Errorf("texts %q, %v", svg.Texts, err)
	}
}

func TestAnyPointsCanBeDrawn(t *testing.T) {
	var panels []Panel
	for _, points := range []plotter.XYs{nil, {{}}, {{X: 5, Y: 0.5}, {X: 5, Y: 0.5}}, {{X: -1, Y: math.NaN()}, {X: math.Inf(1), Y: 1}, {X: 1e-9, Y: 1e18}}} {
		for _, axis := range []Axis{{}, {Log: true}, {Tight: true}} {
			panels = append(panels, Panel{X: axis, Y: axis, Curves: []Curve{{Points: points}, {Points: points, Dots: true}}})
		}
	}
	if _, err := png.DecodeConfig(bytes.NewReader(saved(t, "a.PNG", panels...))); err != nil {
		t.Error(err)
	}
}
