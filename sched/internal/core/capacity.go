package core

import (
	"cmp"
	"slices"
	"sort"

	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
)

// Capacity returns how many streams like p, up to most, an empty volume of
// equal disks admits, if their titles begin on each disk in turn.
func (c *Core) Capacity(p *profile.Profile, most int) int {
	demand, one := p.Demand(1), []*Stream{{profile: p}}
	l := c.ledger(one, 1)
	load := c.describe(c.disks[0], one, &l)
	most = int(min(int64(most), c.model.Memory/max(demand.Memory, 1)))
	return sort.Search(most, func(n int) bool {
		// The first disk plays each part in turn, beginning with the heaviest.
		turns := make([]int, len(demand.Shares))
		for i := range turns {
			turns[i] = i
		}
		slices.SortStableFunc(turns, func(a, b int) int { return cmp.Compare(demand.Shares[b].Mean, demand.Shares[a].Mean) })
		load.All = policy.Share{}
		for i, part := range turns {
			load.All.Add(demand.Shares[part], float64((n+len(turns)-i)/len(turns)))
		}
		load.Floating = load.All
		load.Odds = func() []policy.Odds {
			odds := make([]policy.Odds, n+1)
			for i := range odds {
				odds[i] = p.Odds(c.slot())[turns[i%len(turns)]]
			}
			return odds
		}
		return !c.verdict(&load).Admit
	})
}
