package cluster

import "math/bits"

// Ports returns the size of the smallest Omega network for so many nodes.
func Ports(nodes int) int { return 1 << bits.Len(uint(nodes-1)) }

// Slot returns where each port sends in slot k of Theorem 4.2's schedule. Over
// as many slots as there are ports, every port reaches every other once.
func Slot(ports, k int) []int {
	destinations := make([]int, ports)
	for source := range destinations {
		destinations[source] = (source + k) % ports
	}
	return destinations
}

// Conflicts routes a block from each port to its destination through an Omega
// network, and counts how often one needs a link that another has taken. The
// number of ports is a power of two.
func Conflicts(destinations []int) int {
	ports := len(destinations)
	links := Slot(ports, 0)
	conflicts := 0
	for stage := bits.Len(uint(ports)) - 2; stage >= 0; stage-- {
		taken := make([]bool, ports)
		for source, destination := range destinations {
			// A perfect shuffle, then a switch that the destination's next bit sets.
			link := links[source]<<1&(ports-1) | destination>>stage&1
			if taken[link] {
				conflicts++
			}
			links[source], taken[link] = link, true
		}
	}
	return conflicts
}
