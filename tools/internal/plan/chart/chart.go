// Package chart draws curves into SVG and PNG files.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	panelWidth  = 13 * vg.Centimeter
	panelHeight = 9 * vg.Centimeter
	columns     = 2
	maxLegend   = 8
)

// palette is Okabe and Ito's, which stays distinct to the colour-blind.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x00, 0x00, 0x00, 0xff}, {0x99, 0x99, 0x99, 0xff},
}

// A Panel is one pair of axes.
type Panel struct {
	Title  string
	X, Y   Axis
	Curves []Curve
}

// An Axis starts at 0 unless it is logarithmic or tight.
type Axis struct {
	Label      string
	Log, Tight bool
}

// A Curve is a line, with an entry in the legend if it has a name.
type Curve struct {
	Name   string
	Points plotter.XYs
	// Dots draws the points alone, in the colour of the curve before.
	Dots bool
}

// Add appends a point.
func (c *Curve) Add(x, y float64) { c.Points = append(c.Points, plotter.XY{X: x, Y: y}) }

// Format returns the format that the file name asks for.
func Format(path string) (string, error) {
	ext := strings.ToLower(filepath.Ext(path))
	if ext != ".svg" && ext != ".png" {
		return "", fmt.Errorf("%q must end in .svg or .png", path)
	}
	return ext[1:], nil
}

// Save draws the panels, two to a row. It leaves out points that an axis cannot show.
func Save(path string, panels ...Panel) error {
	format, err := Format(path)
	if err != nil {
		return err
	}
	pad := vg.Centimeter / 2
	tiles := draw.Tiles{
		Cols: min(len(panels), columns), Rows: (len(panels) + columns - 1) / columns,
		PadX: pad, PadY: pad, PadTop: pad / 2, PadBottom: pad / 2, PadLeft: pad / 2, PadRight: pad,
	}
	canvas, err := draw.NewFormattedCanvas(vg.Length(tiles.Cols)*panelWidth, vg.Length(tiles.Rows)*panelHeight, format)
	if err != nil {
		return err
	}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())
	for i, panel := range panels {
		if err := panel.draw(tiles.At(page, i%columns, i/columns)); err != nil {
			return err
		}
	}
	var file bytes.Buffer
	if _, err := canvas.WriteTo(&file); err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o666)
}

func (panel Panel) draw(c draw.Canvas) error {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font.Variant = printable(panel.Title), "Sans"
	p.Legend.TextStyle.Font.Variant, p.Legend.TextStyle.Font.Size = "Sans", 9
	p.Legend.Padding = 1.5
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{0xe8}, color.Gray{0xe8}
	p.Add(grid)
	colour, entries := -1, 0
	for _, curve := range panel.Curves {
		if !curve.Dots {
			colour++
		}
		line, dots, err := plotter.NewLinePoints(panel.visible(curve.Points))
		if err != nil {
			return err
		}
		line.Color, line.Width = palette[max(colour, 0)%len(palette)], 1.5
		dots.Color, dots.Shape = line.Color, draw.CircleGlyph{}
		var shown interface {
			plot.Plotter
			plot.Thumbnailer
		} = line
		if curve.Dots || len(line.XYs) == 1 {
			shown = dots
		}
		p.Add(shown)
		if curve.Name != "" && entries < maxLegend {
			p.Legend.Add(printable(curve.Name), shown)
			entries++
		}
	}
	panel.X.apply(&p.X)
	panel.Y.apply(&p.Y)
	panel.placeLegend(p)
	p.Draw(c)
	return nil
}

// printable replaces what XML forbids, since file names are arbitrary bytes.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r == unicode.ReplacementChar || !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, s)
}

func (panel Panel) visible(points plotter.XYs) plotter.XYs {
	var shown plotter.XYs
	for _, point := range points {
		if panel.X.shows(point.X) && panel.Y.shows(point.Y) {
			shown = append(shown, point)
		}
	}
	return shown
}

// placeLegend picks the corner whose nearest curve is furthest away.
func (panel Panel) placeLegend(p *plot.Plot) {
	furthest := -1.0
	for _, corner := range []plotter.XY{{X: 1, Y: 1}, {X: 0, Y: 1}, {X: 1, Y: 0}, {X: 0, Y: 0}} {
		nearest := math.Inf(1)
		for _, curve := range panel.Curves {
			points := panel.visible(curve.Points)
			for i, to := range points {
				from := points[max(i-1, 0)]
				for _, t := range []float64{0.25, 0.5, 0.75, 1} {
					x, y := (1-t)*p.X.Norm(from.X)+t*p.X.Norm(to.X), (1-t)*p.Y.Norm(from.Y)+t*p.Y.Norm(to.Y)
					nearest = min(nearest, max(math.Abs(x-corner.X)/2, math.Abs(y-corner.Y)))
				}
			}
		}
		if nearest > furthest {
			furthest, p.Legend.Left, p.Legend.Top = nearest, corner.X == 0, corner.Y == 1
		}
	}
	if p.Legend.Left {
		p.Legend.XOffs = 4
	}
}

func (a Axis) shows(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) && (v > 0 || !a.Log) }

func (a Axis) apply(axis *plot.Axis) {
	axis.Label.Text = a.Label
	axis.Label.TextStyle.Font.Variant, axis.Tick.Label.Font.Variant = "Sans", "Sans"
	axis.Label.TextStyle.Font.Size, axis.Tick.Label.Font.Size = 10, 9
	if axis.Min > axis.Max { // nothing to show
		axis.Min, axis.Max = 1, 1
	}
	switch {
	case a.Log:
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
		if axis.Max < 2.5*axis.Min {
			axis.Min, axis.Max = axis.Min/2, axis.Max*2
		}
		return
	case !a.Tight:
		axis.Min = min(axis.Min, 0)
	}
	axis.Tick.Marker = plot.TickerFunc(linearTicks)
	if axis.Max-axis.Min <= 1e-9*math.Abs(axis.Max) {
		axis.Max = axis.Min + max(1, math.Abs(axis.Min))
	}
}

// linearTicks marks four to ten multiples of 1, 2 or 5 times a power of ten.
func linearTicks(from, to float64) []plot.Tick {
	unit := math.Pow(10, math.Floor(math.Log10(to-from)))
	step := unit
	for _, part := range []float64{2, 5} {
		if (to-from)/step < 4 {
			step = unit / part
		}
	}
	var ticks []plot.Tick
	for i := math.Ceil(from / step); i*step <= to*(1+1e-9); i++ {
		ticks = append(ticks, tick(i*step))
	}
	return ticks
}

// logTicks marks powers of ten, and 2 and 5 times them on a short axis.
func logTicks(from, to float64) []plot.Tick {
	factors := []float64{1}
	if to/from <= 2000 {
		factors = []float64{1, 2, 5}
	}
	var ticks []plot.Tick
	for power := math.Floor(math.Log10(from)); math.Pow(10, power) <= to; power++ {
		for _, factor := range factors {
			if v := factor * math.Pow(10, power); v >= from && v <= to {
				ticks = append(ticks, tick(v))
			}
		}
	}
	return ticks
}

func tick(v float64) plot.Tick {
	return plot.Tick{Value: v, Label: strconv.FormatFloat(v, 'g', 6, 64)}
}
