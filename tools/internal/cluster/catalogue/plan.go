package catalogue

import (
	"cmp"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/tools/internal/cluster/board"
)

// keepFree is the part of a volume that copies never take.
const keepFree = 0.1

// A Policy says which titles are copied. As in Cho 4.3, a popular title goes to
// every cluster.
type Policy struct {
	// A title is popular if it has Requests or more, and is among the Titles
	// that have most.
	Titles, Requests int
	// A copy is cold once its title has not been popular for ColdAfter.
	ColdAfter time.Duration
	// Share is the part of a volume that copies may fill.
	Share float64
	// Rate bounds each cluster's fetching.
	Rate layout.BytesPerSecond
}

// A Planner gives the orders. A new one takes every copy for warm, so losing
// one loses nothing but time.
type Planner struct {
	Policy
	// warm is when each shared title was last popular, or first seen.
	warm map[board.Path]time.Time
}

// Popular returns the titles to copy, the most wanted first.
func (p Policy) Popular(requests map[board.Path]int) []board.Demand {
	var list []board.Demand
	for path, n := range requests {
		if n >= p.Requests {
			list = append(list, board.Demand{Path: path, Requests: n})
		}
	}
	slices.SortFunc(list, func(a, b board.Demand) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Path, b.Path))
	})
	return list[:min(len(list), p.Titles)]
}

// A round is one plan in the making. It knows only the clusters that are present.
type round struct {
	Policy
	clusters map[board.ID]*Cluster
	// room is the bytes of copies that each can still take.
	room   map[board.ID]int64
	orders map[board.ID][]board.Order
}

// Plan returns what each cluster that is present should do next.
func (p *Planner) Plan(now time.Time, clusters []*Cluster, c *Catalogue, requests map[board.Path]int) map[board.ID][]board.Order {
	r := newRound(p.Policy, clusters, c)
	popular := p.Popular(requests)
	warm := map[board.Path]time.Time{}
	for _, d := range popular {
		warm[d.Path] = now
	}
	for _, e := range c.shared {
		if _, ok := warm[e.Path]; !ok {
			warm[e.Path] = cmp.Or(p.warm[e.Path], now)
		}
		r.prune(e, now.Sub(warm[e.Path]) > p.ColdAfter)
	}
	p.warm = warm
	for _, d := range popular {
		if e := c.Find(d.Path); e != nil && e.Present() && !e.Conflict && !e.Holders[0].Growing {
			r.spread(e)
		}
	}
	for _, e := range c.shared {
		r.compare(e)
	}
	return r.orders
}

func newRound(p Policy, clusters []*Cluster, c *Catalogue) *round {
	r := &round{p, map[board.ID]*Cluster{}, map[board.ID]int64{}, map[board.ID][]board.Order{}}
	copies := map[board.ID]int64{}
	for _, e := range c.shared {
		for _, h := range slices.Concat(e.Holders, e.Outdated, e.Withdrawn) {
			if h.Origin != "" {
				copies[h.Cluster] += h.Size()
			}
		}
	}
	for _, cluster := range clusters {
		if cluster.Absent {
			continue
		}
		r.clusters[cluster.ID], r.orders[cluster.ID] = cluster, []board.Order{}
		if total := float64(cluster.Total); !cluster.ReadOnly && !cluster.Degraded && !cluster.Truncated {
			r.room[cluster.ID] = min(int64(p.Share*total)-copies[cluster.ID], cluster.Free-int64(keepFree*total))
		}
	}
	return r
}

// give adds an order, unless the cluster has it, has enough, or has just failed at it.
func (r *round) give(id board.ID, o board.Order) bool {
	cluster, orders := r.clusters[id], r.orders[id]
	if cluster == nil || len(orders) >= board.MaxOrders || cluster.ReadOnly && o.Verb != board.Hash ||
		slices.ContainsFunc(orders, func(given board.Order) bool { return given.Task == o.Task }) ||
		slices.ContainsFunc(cluster.Failures, func(f board.Failure) bool { return f.Task == o.Task }) {
		return false
	}
	r.orders[id] = append(orders, o)
	return true
}

func (r *round) tell(h Holding, verb board.Verb) {
	r.give(h.Cluster, board.Order{Task: board.Task{Verb: verb, Path: h.Path}})
}

// prune removes outdated copies, and cold ones. A copy stays for as long as the
// cluster with its original is away.
func (r *round) prune(e *Entry, cold bool) {
	for _, h := range e.Outdated {
		r.tell(h, board.Remove)
	}
	for _, h := range e.Withdrawn {
		if cold || e.Present() { // Then it stands in the way of a new copy.
			r.tell(h, board.Remove)
		}
	}
	for _, h := range e.Holders {
		if cold && h.Origin != "" && slices.ContainsFunc(e.Holders, func(o Holding) bool { return o.Origin == "" && !o.Absent && o.Digest == h.Digest }) {
			r.tell(h, board.Remove)
		}
	}
}

// compare has originals hashed where only that can show a difference.
func (r *round) compare(e *Entry) {
	for _, h := range e.Holders {
		if !e.Conflict && h.Digest == "" && !h.Growing {
			r.tell(h, board.Hash)
		}
	}
}

// spread copies a title to the clusters that lack it, from the least loaded holder.
func (r *round) spread(e *Entry) {
	var source *Cluster
	for _, h := range e.Holders {
		if c := r.clusters[h.Cluster]; c != nil && h.Digest == "" {
			if len(r.clusters) > 1 {
				r.tell(h, board.Hash)
			}
			return
		} else if c != nil && (source == nil || c.Load < source.Load) {
			source = c
		}
	}
	if source == nil {
		return
	}
	first := e.Holders[0]
	order := board.Order{
		Task: board.Task{Verb: board.Copy, Path: e.Path}, From: source.Site, Digest: first.Digest, Size: first.Size(), Rate: r.Rate,
		Origin: cmp.Or(first.Origin, r.clusters[first.Cluster].Volume),
	}
	files := slices.Concat(e.Holders, e.Outdated, e.Withdrawn)
	for id, room := range r.room {
		holds := slices.ContainsFunc(files, func(h Holding) bool { return h.Cluster == id })
		if !holds && order.Size <= room && r.give(id, order) {
			r.room[id] -= order.Size
		}
	}
}
