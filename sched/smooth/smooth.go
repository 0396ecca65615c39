// Package smooth trades memory against retrieval rate for variable-rate
// streams, after Biersack and Hamdi. Admission and planning both use it.
//
// Amounts have any one unit, bytes or seconds of disk time, and rates are that
// unit a second.
package smooth

// A Point says how much a stream has consumed by some time.
type Point struct {
	Seconds float64
	Total   float64
}

// A Curve is cumulative consumption, linear between its points. Neither time
// nor total ever falls; two points at one time make a step.
type Curve []Point

// FromPictures returns the curve of a video in which each picture is consumed
// evenly over one picture interval.
func FromPictures(sizes []int64, picturesPerSecond float64) Curve {
	c := make(Curve, len(sizes)+1)
	for i, size := range sizes {
		c[i+1] = Point{float64(i+1) / picturesPerSecond, c[i].Total + float64(size)}
	}
	return c
}

// Mean returns the mean rate, or 0 if the curve takes no time.
func (c Curve) Mean() float64 {
	if len(c) == 0 || c[len(c)-1].Seconds == c[0].Seconds {
		return 0
	}
	first, last := c[0], c[len(c)-1]
	return (last.Total - first.Total) / (last.Seconds - first.Seconds)
}

// Peak returns the highest rate between two neighbouring points, steps aside.
func (c Curve) Peak() float64 {
	var peak float64
	for i := 1; i < len(c); i++ {
		peak = max(peak, c[i-1:i+1].Mean())
	}
	return peak
}

// Burstiness returns b(rate): the most by which consumption outruns retrieval
// over any interval. It is the least buffer with which that rate never starves.
func (c Curve) Burstiness(rate float64) float64 {
	excess, _, _ := c.worstInterval(rate)
	return excess
}

// Prefetches returns p(t, rate) at every point: what must be in the buffer
// before play can start there.
func (c Curve) Prefetches(rate float64) []float64 {
	p := make([]float64, len(c))
	for i := len(c) - 2; i >= 0; i-- {
		p[i] = max(0, p[i+1]+c[i+1].Total-c[i].Total-rate*(c[i+1].Seconds-c[i].Seconds))
	}
	return p
}

// Rate returns the least rate r whose burstiness is at most buffer plus
// r times seconds: the rate at which no start waits longer than that, given
// the buffer for free. Seconds must be positive.
func (c Curve) Rate(seconds, buffer float64) float64 {
	// Each step solves for the interval that is worst at the rate so far. The
	// rate rises strictly, and in practice settles within ten steps.
	var rate float64
	for {
		_, from, to := c.worstInterval(rate)
		next := (to.Total - from.Total - buffer) / (to.Seconds - from.Seconds + seconds)
		if !(next > rate*(1+1e-9)) {
			return rate
		}
		rate = next
	}
}

func (c Curve) worstInterval(rate float64) (excess float64, from, to Point) {
	if len(c) == 0 {
		return 0, from, to
	}
	low, lowest := c[0], c[0].Total-rate*c[0].Seconds
	for _, p := range c[1:] {
		level := p.Total - rate*p.Seconds
		if level < lowest {
			low, lowest = p, level
		} else if level-lowest > excess {
			excess, from, to = level-lowest, low, p
		}
	}
	return excess, from, to
}
