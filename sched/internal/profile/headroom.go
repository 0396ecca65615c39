package profile

import (
	"cmp"
	"slices"

	"mrvfs/layout"
	"mrvfs/sched/internal/policy"
)

// A group is the needs that protect each other.
type group struct {
	span
	bytes    int64
	triggers uint64 // the disks whose loss calls on the standby needs
	smallest int64
}

// addHeadroom adds to each share the standby reads that the worst loss of one
// disk would bring it. It returns the groups, which must then be held whole.
func (pr *Profile) addHeadroom(shares []policy.Share, healthy []tally, level uint8) []holding {
	m, needs := pr.Model, pr.Plan.Needs
	groups, index := gather(needs, level)
	var (
		extra = make([][layout.MaxDisks]float64, len(shares)) // seconds, by disk and lost disk
		last  = make([]*Need, len(shares))
	)
	for i := range needs {
		n := &needs[i]
		if !n.Standby || n.Group == 0 || n.Level > level || !m.live(n.Disk) {
			continue
		}
		cost := m.Disks[n.Disk].Transfer(n.Length)
		if l := last[n.Disk]; l == nil || l.End() != n.Offset || l.From != n.From {
			cost += m.Disks[n.Disk].Positioning()
		}
		last[n.Disk] = n
		for lost := range shares {
			if groups[index[n.Group]].triggers&(1<<lost) != 0 {
				extra[n.Disk][lost] += cost.Seconds()
			}
		}
	}
	// Standby reads come and go with the stream's own, so they vary as much.
	var (
		sum   policy.Share
		total float64
	)
	for i, s := range shares {
		sum.Add(s, 1)
		total += healthy[i].total
	}
	for i := range shares {
		shares[i].Add(sum, slices.Max(extra[i][:])/total)
	}
	holdings := make([]holding, len(groups))
	clock := Clock{Marks: pr.Plan.Marks}
	for i, g := range groups {
		holdings[i] = holding{clock.At(g.from), clock.At(g.to), g.bytes - g.smallest} // one member is the lost one
	}
	slices.SortFunc(holdings, func(a, b holding) int { return cmp.Compare(a.from, b.from) })
	return holdings
}

func gather(needs []Need, level uint8) (groups []group, index map[int32]int) {
	index = map[int32]int{}
	for i := range needs {
		n := &needs[i]
		if n.Group == 0 || n.Level > level {
			continue
		}
		k, ok := index[n.Group]
		if !ok {
			k, index[n.Group] = len(groups), len(groups)
			groups = append(groups, group{})
		}
		g := &groups[k]
		g.span, g.bytes = g.join(n), g.bytes+n.Length
		if !n.Standby {
			if g.triggers == 0 || n.Length < g.smallest {
				g.smallest = n.Length
			}
			g.triggers |= 1 << n.Disk
		}
	}
	return groups, index
}
