package cluster

import (
	"container/heap"
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// Zipf returns a source of title ranks, counted from 0, in which the n-th
// title is chosen in proportion to 1/n^skew.
func Zipf(titles int, skew float64, source rand.Source) func() int {
	weights := make([]float64, titles)
	for i := range weights {
		weights[i] = math.Pow(float64(i+1), -skew)
	}
	ranks := distuv.NewCategorical(weights, source)
	return func() int { return int(ranks.Rand()) }
}

// A Farm is a set of equal clusters behind one gateway, which sends a viewer to
// the least loaded cluster that holds the title. Titles are dealt to the
// clusters in turn by rank, and the first Replicated of them are on all.
type Farm struct {
	Clusters int
	// Capacity is the viewers of one cluster.
	Capacity   int
	Titles     int
	Replicated int
	Skew       float64
}

// Serve returns how many are admitted of viewers who ask for these titles, in
// this order, and all stay.
func (f Farm) Serve(ranks []int) int {
	viewers := make([]int, f.Clusters)
	// Loads only rise, so the search for the least goes on where it left off:
	// turn counts clusters, and each lap accepts one viewer more.
	turn, admitted := 0, 0
	for _, rank := range ranks {
		c := rank % f.Clusters
		if rank < f.Replicated {
			for viewers[turn%f.Clusters] > turn/f.Clusters {
				turn++
			}
			c = turn % f.Clusters
		}
		if viewers[c] < f.Capacity {
			viewers[c]++
			admitted++
		}
	}
	return admitted
}

// Admitted returns the mean of Serve over random crowds of so many viewers:
// the thesis's worst case. Small crowds vary more, and are drawn more often.
func (f Farm) Admitted(viewers int, seed uint64) float64 {
	const draws = 100_000
	next := Zipf(f.Titles, f.Skew, rand.NewPCG(seed, 0))
	ranks := make([]int, viewers)
	crowds, admitted := 1+draws/max(viewers, f.Clusters), 0
	for range crowds {
		for i := range ranks {
			ranks[i] = next()
		}
		admitted += f.Serve(ranks)
	}
	return float64(admitted) / float64(crowds)
}

// Steady is the thesis's average case: viewers arrive at random, watch for 80%
// to 120% of the mean length, and queue at a full cluster. The load is what
// they ask for, as a share of the capacity. It simulates four lengths and
// measures the last two; at an overloaded cluster the wait grows without end.
func (f Farm) Steady(load float64, length time.Duration, seed uint64) (utilisation float64, wait time.Duration) {
	const from, to = 2.0, 4.0 // time is counted in lengths
	random := rand.New(rand.NewPCG(seed, 1))
	next := Zipf(f.Titles, f.Skew, random)
	places := float64(f.Clusters * f.Capacity)
	queues := make([]departures, f.Clusters)
	var busy, waited, measured float64
	for now := 0.0; now < to; now += random.ExpFloat64() / (load * places) {
		rank := next()
		c := rank % f.Clusters
		if rank < f.Replicated {
			c = f.leastLoaded(queues, now, random.IntN(f.Clusters))
		}
		start := now
		if queues[c].load(now, f.Capacity) >= float64(f.Capacity) {
			start = queues[c].take()
		}
		end := start + 0.8 + 0.4*random.Float64()
		heap.Push(&queues[c], end)
		busy += max(0, min(end, to)-max(start, from))
		if now >= from {
			waited, measured = waited+start-now, measured+1
		}
	}
	return busy / (places * (to - from)), time.Duration(waited / max(measured, 1) * float64(length))
}

// leastLoaded asks a bounded number of clusters, which balances nearly as well as asking all.
func (f Farm) leastLoaded(queues []departures, now float64, first int) int {
	const asked = 32
	best, least := first, math.Inf(1)
	for i := range min(asked, f.Clusters) {
		c := (first + i) % f.Clusters
		if load := queues[c].load(now, f.Capacity); load < least {
			best, least = c, load
		}
	}
	return best
}

// departures is a heap of the times at which a cluster's taken places fall free.
type departures []float64

// load returns the places taken, plus the wait if that is all of them.
func (d *departures) load(now float64, capacity int) float64 {
	for len(*d) > 0 && (*d)[0] <= now {
		d.take()
	}
	if len(*d) < capacity {
		return float64(len(*d))
	}
	return float64(capacity) + (*d)[0] - now
}

func (d *departures) take() float64 {
	first := (*d)[0]
	heap.Pop(d)
	return first
}

func (d *departures) Len() int           { return len(*d) }
func (d *departures) Less(i, j int) bool { return (*d)[i] < (*d)[j] }
func (d *departures) Swap(i, j int)      { (*d)[i], (*d)[j] = (*d)[j], (*d)[i] }

func (d *departures) Push(x any) {
	if at, ok := x.(float64); ok {
		*d = append(*d, at)
	}
}

func (d *departures) Pop() any {
	*d = (*d)[:len(*d)-1]
	return nil
}
