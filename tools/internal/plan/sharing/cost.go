package sharing

import (
	"math"
	"sort"

	"gonum.org/v1/gonum/stat/distuv"
)

// Reserve returns the fewest streams that keep the mean wait for one below
// patience, when requests come at that rate and keep a stream for so long: the
// M/M/m queue of equations 3 to 7. It also returns the probability of waiting.
func Reserve(rate, service, patience float64) (streams int, queueing float64) {
	load := rate * service
	if load == 0 {
		return 0, 0
	}
	// Equation 3 in Poisson terms, which do not overflow as its factorials do.
	waits := func(m float64) float64 {
		arrivals := distuv.Poisson{Lambda: load}
		loss := arrivals.Prob(m) / arrivals.CDF(m)
		return m * loss / (m - load*(1-loss))
	}
	least := math.Floor(load) + 1
	m := least + float64(sort.Search(int(10*math.Sqrt(load))+50, func(more int) bool {
		m := least + float64(more)
		return waits(m)*service/(m-load) <= patience
	}))
	return int(m), waits(m)
}

// A Service is one title with its audience and prices.
type Service struct {
	Length float64
	// Wait is the longest wait for a start, Patience the mean wait for an operation.
	Wait, Patience float64
	// Arrivals and Requests are the viewers and the operations a minute.
	Arrivals, Requests float64
	Model              Model
	// StreamPrice and MinutePrice are for a stream and for a minute in memory.
	StreamPrice, MinutePrice float64
}

// A Design is one way to serve the title.
type Design struct {
	Streams int     `json:"streams"`
	Buffer  float64 `json:"buffer_minutes"`
	Hits    Hits    `json:"hit_probability"`
	Hold    float64 `json:"hold_minutes"`
	// Reserve is the streams for operations, Queueing the probability of waiting for one.
	Reserve   int     `json:"reserve_streams"`
	Queueing  float64 `json:"queueing_probability"`
	Threshold float64 `json:"threshold_minutes"`
	// Bridges is the mean memory that merging viewers hold.
	Bridges float64 `json:"bridge_minutes"`
	Cost    float64 `json:"cost"`
}

// Design prices a split with the cheapest of the merges (section 6.3).
func (s Service) Design(p Partitions, merges []Merge) Design {
	hits := s.Model.Hits(p)
	best := Design{Cost: math.Inf(1)}
	for _, m := range merges {
		d := s.priced(Design{
			Streams: p.Streams, Buffer: p.Buffer, Hits: hits, Hold: m.Hold(p),
			Threshold: m.Threshold, Bridges: s.Requests * (1 - hits.Any) * m.Bridge(p),
		})
		if d.Cost < best.Cost {
			best = d
		}
	}
	return best
}

// Designs returns the design for each number of streams, and the cheapest.
func (s Service) Designs(merges []Merge) (all []Design, cheapest Design) {
	for n := 1; n <= MostStreams(s.Length, s.Wait); n++ {
		d := s.Design(Split(s.Length, s.Wait, n), merges)
		if all = append(all, d); n == 1 || d.Cost < cheapest.Cost {
			cheapest = d
		}
	}
	return all, cheapest
}

// PureStreams gives every viewer a stream, and PureBuffer keeps the whole
// title in memory. In both a viewer can resume anywhere.
func (s Service) PureStreams() Design {
	return s.priced(Design{Streams: int(math.Ceil(s.Arrivals * s.Length)), Hits: Hits{1, 1, 1, 1}})
}

// PureBuffer is the other extreme from PureStreams.
func (s Service) PureBuffer() Design {
	return s.priced(Design{Buffer: s.Length, Hits: Hits{1, 1, 1, 1}})
}

func (s Service) priced(d Design) Design {
	service := s.Model.ops.Mean + (1-d.Hits.Any)*d.Hold // equation 2
	d.Reserve, d.Queueing = Reserve(s.Requests, service, s.Patience)
	d.Cost = float64(d.Streams+d.Reserve)*s.StreamPrice + (d.Buffer+d.Bridges)*s.MinutePrice
	return d
}
