// Package sharing sizes the service of one popular title by batching with
// buffered partitions, after Leung, Lui and Golubchik.
//
// The title is restarted at even intervals on n streams. Each keeps its last
// B/n minutes in memory, its partition, and a viewer inside a partition needs
// no stream. One who winds or pauses borrows a stream from a reserve, and
// gives it back on resuming inside a partition, a hit, or on merging with one.
//
// All times are in minutes, as in the paper.
package sharing

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// Partitions is a split of a title between streams and memory.
type Partitions struct {
	Length  float64
	Streams int
	// Buffer is the playing time held in memory, over all partitions.
	Buffer float64
}

// Split returns the partitions with which so many streams keep the wait for a
// start below wait (equation 10).
func Split(length, wait float64, streams int) Partitions {
	return Partitions{Length: length, Streams: streams, Buffer: max(length-float64(streams)*wait, 0)}
}

// MostStreams returns the streams of pure batching, which needs no memory.
func MostStreams(length, wait float64) int { return int(math.Ceil(length/wait - 1e-9)) }

func (p Partitions) period() float64 { return p.Length / float64(p.Streams) }
func (p Partitions) window() float64 { return p.Buffer / float64(p.Streams) }
func (p Partitions) gap() float64    { return p.period() - p.window() }

// covered integrates, over shifts from 0 to d, the probability that a viewer
// at a random place in a partition is in one again after the shift. That
// probability is a row of triangles, one a period, which may overlap.
func (p Partitions) covered(d float64) float64 {
	period, window := p.period(), p.window()
	if window == 0 {
		return 0
	}
	whole := math.Floor(d / period)
	rest := d - whole*period
	leaving, entering := min(rest, window), max(rest-(period-window), 0)
	return whole*window + leaving - leaving*leaving/(2*window) + entering*entering/(2*window)
}

// Operations describes what viewers do besides watching.
type Operations struct {
	// Forward and Rewind are shares of the operations; the rest are pauses.
	Forward, Rewind float64
	// Speed is the rate of winding, as a multiple of normal play.
	Speed float64
	// Mean and Shape give the gamma distribution of the playing time wound
	// over, or of the time paused. Shape 1 is exponential.
	Mean, Shape float64
}

func (o Operations) durations() distuv.Gamma {
	return distuv.Gamma{Alpha: o.Shape, Beta: o.Shape / o.Mean}
}

// Hits holds the probability of a hit after each kind of operation, and after any.
type Hits struct {
	Forward float64 `json:"forward"`
	Rewind  float64 `json:"rewind"`
	Pause   float64 `json:"pause"`
	Any     float64 `json:"any"`
}

// A Model computes hit probabilities for one kind of viewer.
type Model struct {
	ops Operations
	// mass[i] is the probability of a duration between i and i+1 steps.
	mass []float64
	step float64
}

// NewModel tabulates the durations of the operations.
func NewModel(o Operations) Model {
	const cells = 1000
	durations := o.durations()
	m := Model{ops: o, mass: make([]float64, cells), step: durations.Quantile(1-1e-6) / cells}
	below := 0.0
	for i := range m.mass {
		next := durations.CDF(float64(i+1) * m.step)
		m.mass[i], below = next-below, next
	}
	m.mass[cells-1] += 1 - below
	return m
}

// Hits returns equations 32 and 33. The paper integrates over the viewer's
// place first, which takes many cases. With the duration x outermost there are
// two: the viewer runs into an end of the title, with probability x/l, or is
// shifted against the partitions as equation 9 says. Running off the end frees
// the stream; rewinding stops at the start and plays on from there.
func (m Model) Hits(p Partitions) Hits {
	alpha, gamma := m.ops.Speed/(m.ops.Speed-1), m.ops.Speed/(m.ops.Speed+1)
	var h Hits
	for i, mass := range m.mass {
		from, to := float64(i)*m.step, float64(i+1)*m.step
		inside := func(factor float64) float64 {
			return (p.covered(to/factor) - p.covered(from/factor)) * factor / m.step
		}
		edge := min((from+to)/2/p.Length, 1)
		h.Forward += mass * ((1-edge)*inside(alpha) + edge)
		h.Rewind += mass * ((1-edge)*inside(gamma) + p.covered(edge*p.Length/gamma)*gamma/p.Length)
		h.Pause += mass * inside(1)
	}
	h.Any = m.ops.Forward*h.Forward + m.ops.Rewind*h.Rewind + (1-m.ops.Forward-m.ops.Rewind)*h.Pause
	return h
}

// Reaching returns the split with the least memory that gives the hit
// probability (constraints C1 and C2), and whether there is one.
func (m Model) Reaching(length, wait, hit float64) (Partitions, bool) {
	for n := MostStreams(length, wait); n > 0; n-- {
		if p := Split(length, wait, n); m.Hits(p).Any >= hit {
			return p, true
		}
	}
	return Partitions{}, false
}
