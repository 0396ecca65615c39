// Package retrieval weighs the rate at which a title is read against the buffer
// and the start-up latency that it then needs, after Biersack and Hamdi. The
// burstiness and prefetch functions are those that admission uses.
package retrieval

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"mrvfs/sched/smooth"
)

// startDecay is the k of equation 5: nine sessions in ten start in the first minute.
const startDecay = math.Ln10 / 60

// OptimalRate returns the rate between the mean and the peak at which
// equation 1 is least. The ratio is the price of a byte a second over that of
// a byte of memory, and so is in seconds.
func OptimalRate(c smooth.Curve, ratio float64) float64 {
	cost := func(rate float64) float64 { return c.Burstiness(rate) + ratio*rate }
	// The cost is convex, but has no derivative at its minimum.
	low, high := c.Mean(), c.Peak()
	for high-low > 1e-7*high {
		if a, b := low+0.49*(high-low), low+0.51*(high-low); cost(a) <= cost(b) {
			high = b
		} else {
			low = a
		}
	}
	return high
}

// A Need is what retrieval at one rate asks of memory and patience.
type Need struct {
	Buffer int64 `json:"buffer_bytes"`
	// Prefetch is for a start at the beginning.
	Prefetch int64 `json:"prefetch_bytes"`
	// Worst is the longest start-up latency, Weighted its mean over likely
	// starts, and Percentile99 is over all starts.
	Worst        float64 `json:"worst_latency_seconds"`
	Weighted     float64 `json:"weighted_latency_seconds"`
	Percentile99 float64 `json:"p99_latency_seconds"`
	// Idle is the share of rounds in which nothing is read.
	Idle float64 `json:"idle_share"`
	// FastLoad is the longest latency when a start may use the idle rounds of
	// all other streams of a full server.
	FastLoad float64 `json:"fast_load_latency_seconds"`
}

// At returns the need at a rate, on a server that reads serverRate in all.
func At(c smooth.Curve, rate, serverRate float64) Need {
	buffer, prefetches := c.Burstiness(rate), c.Prefetches(rate)
	n := Need{
		Buffer: wholeBytes(buffer), Prefetch: wholeBytes(prefetches[0]),
		Worst: buffer / rate, Idle: max(1-c.Mean()/rate, 0),
	}
	others := max(math.Floor(serverRate/rate)-1, 0)
	n.FastLoad = n.Worst / (1 + others*n.Idle)
	later := 1.0 // the share of sessions that start after this point
	for i := 1; i < len(c) && later > 1e-12; i++ {
		next := math.Exp(-startDecay * c[i].Seconds)
		n.Weighted += (later - next) * (prefetches[i-1] + prefetches[i]) / 2 / rate
		later = next
	}
	slices.Sort(prefetches)
	n.Percentile99 = stat.Quantile(0.99, stat.Empirical, prefetches, nil) / rate
	return n
}

// wholeBytes rounds up, but not for the noise of summing floats.
func wholeBytes(n float64) int64 { return int64(math.Ceil(n - 1e-3)) }
