package cluster

import (
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"mrvfs/layout"
)

// requestBytes is the size of the packet that asks for a block.
const requestBytes = 1 << 10

// A Network is the open queueing network of section 4.4: a request passes the
// access network, one of the clusters and the access network again, and each
// is an M/M/1 queue.
type Network struct {
	Clusters int
	// Access is the rate of the access network, Cluster that of one cluster.
	Access, Cluster, Stream layout.BytesPerSecond
	Block                   int64
	// ReadAhead is how many blocks before its playing a block is asked for.
	ReadAhead int
}

// rates returns equation 4.14, in packets a second.
func (n Network) rates(clients int) (arrive, in, cluster, out float64) {
	block := float64(n.Block)
	return float64(clients) * float64(n.Stream) / block, float64(n.Access) / requestBytes, float64(n.Cluster) / block, float64(n.Access) / block
}

func (n Network) deadline() float64 {
	return float64(n.ReadAhead) * float64(n.Block) / float64(n.Stream)
}

// Late returns the probability that a packet misses its deadline, by equation
// 4.13. It is 1 once a queue is saturated.
func (n Network) Late(clients int) float64 {
	arrive, in, cluster, out := n.rates(clients)
	a := []float64{in - arrive, cluster - arrive/float64(n.Clusters), out - arrive}
	slices.Sort(a)
	if a[0] <= 0 {
		return 1
	}
	// The equation divides by the differences of the rates, but is continuous
	// in them: equal rates are moved a hair apart.
	for i := 1; i < len(a); i++ {
		a[i] = max(a[i], a[i-1]*(1+1e-5))
	}
	var late float64
	for i := range a {
		b, c := a[(i+1)%3], a[(i+2)%3]
		late += b * c / ((b - a[i]) * (c - a[i])) * math.Exp(-a[i]*n.deadline())
	}
	return min(max(late, 0), 1)
}

// Saturation returns the number of clients that fills the clusters or the
// access network.
func (n Network) Saturation() int {
	return int(math.Ceil(min(float64(n.Access), float64(n.Cluster)*float64(n.Clusters)) / float64(n.Stream)))
}

// Clients returns the most clients with a lower probability of a late packet than limit.
func (n Network) Clients(limit float64) int {
	return sort.Search(n.Saturation(), func(c int) bool { return n.Late(c+1) >= limit })
}

// Simulate sends so many packets through the queues and returns the share of late ones.
func (n Network) Simulate(clients, packets int, seed uint64) float64 {
	arrive, in, cluster, out := n.rates(clients)
	random := rand.New(rand.NewPCG(seed, 0))
	serve := func(free *float64, arrival, rate float64) float64 {
		*free = max(*free, arrival) + random.ExpFloat64()/rate
		return *free
	}
	type packet struct{ asked, read float64 }
	sent := make([]packet, packets)
	clusterFree := make([]float64, n.Clusters)
	var now, inFree, outFree, late float64
	for i := range sent {
		now += random.ExpFloat64() / arrive
		sent[i] = packet{now, serve(&clusterFree[random.IntN(n.Clusters)], serve(&inFree, now, in), cluster)}
	}
	sort.Slice(sent, func(i, j int) bool { return sent[i].read < sent[j].read })
	for _, p := range sent {
		if serve(&outFree, p.read, out)-p.asked > n.deadline() {
			late++
		}
	}
	return late / float64(packets)
}
