// Package cluster sizes a server of many nodes, after sections 4.2 to 4.4 of
// Cho's thesis. The nodes form clusters; a title is striped over the nodes of
// one cluster, or replicated on every cluster.
package cluster

import (
	"slices"
	"time"

	"mrvfs/layout"
)

// A Node stores blocks and delivers them.
type Node struct {
	// Disk and Link are the rates of its storage and of its network port.
	Disk, Link layout.BytesPerSecond
	Stream     layout.BytesPerSecond
	Block      int64
}

// Capacity returns the viewers that a cluster of so many nodes serves.
func (n Node) Capacity(nodes int) int {
	return int(float64(nodes)*float64(min(n.Disk, n.Link)/n.Stream) + 1e-9)
}

// Latency returns the longest wait for a start in a cluster of so many nodes:
// equation 4.1, with a whole slot for reading and delivering the first block.
func (n Node) Latency(nodes int) time.Duration {
	return time.Duration(float64(nodes) * float64(n.Block) / float64(n.Stream) * float64(time.Second))
}

// Counts returns numbers of equal clusters that are worth comparing, rising:
// up to eight, each twice the last or more, and ending in single nodes.
func Counts(nodes int) []int {
	var counts []int
	for size, last := 1, 0; size <= nodes && len(counts) < 8; size++ {
		if nodes%size == 0 && size >= 2*last {
			counts, last = append(counts, nodes/size), size
		}
	}
	slices.Reverse(counts)
	return counts
}
