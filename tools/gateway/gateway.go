package gateway

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"mrvfs/fs/serve/web"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
	"mrvfs/tools/internal/cluster/etcd"
)

// maxDemand bounds the titles whose demand a gateway tells the others, and
// maxDemandBytes their paths, which escaping can make six times as long.
const maxDemand, maxDemandBytes = 1000, board.MaxValue / 8

type gateway struct {
	name string
	log  *slog.Logger
	// token is that of the clusters.
	token   web.Token
	policy  catalogue.Policy
	demand  *demand
	router  *router
	metrics *metrics

	view               atomic.Pointer[view]
	connected, leading atomic.Bool

	// Only step uses the rest.
	session *etcd.Session
	mirror  *mirror
	planner *catalogue.Planner
	shared  time.Time
}

// step reads etcd, shares the demand and, in the leader, gives orders.
func (g *gateway) step(ctx context.Context) error {
	next, err := g.mirror.sync(ctx, board.DemandPrefix+g.name)
	if g.connected.Store(err == nil); err == nil {
		g.reportConflicts(g.view.Swap(next), next)
		g.router.keep(next.clusters)
		err = g.coordinate(ctx, next)
	}
	if err != nil {
		g.leading.Store(false)
	}
	return err
}

func (g *gateway) reportConflicts(old, next *view) {
	if old.Catalogue == next.Catalogue {
		return
	}
	for _, e := range next.Conflicts() {
		if before := old.Find(e.Path); before == nil || !before.Conflict {
			g.log.Warn("different files have one path; none is served, copied or changed", "path", string(e.Path), "clusters", next.sites(e))
		}
	}
}

func (g *gateway) coordinate(ctx context.Context, v *view) error {
	if err := g.session.Renew(ctx); err != nil {
		return err
	}
	now := time.Now()
	requests := g.demand.counts(now)
	if err := g.share(ctx, now, requests); err != nil {
		return err
	}
	leading, err := g.session.Claim(ctx, board.LeaderKey, []byte(g.name))
	if g.leading.Store(leading); !leading {
		g.planner = nil
		return err
	}
	if g.planner == nil {
		g.planner = &catalogue.Planner{Policy: g.policy}
	}
	for _, d := range v.demand {
		requests[d.Path] += d.Requests
	}
	for id, orders := range g.planner.Plan(now, v.clusters, v.Catalogue, requests) {
		if err := g.session.Put(ctx, id.OrdersKey(), board.Encode(orders)); err != nil {
			return err
		}
	}
	return nil
}

// share tells the other gateways what is asked for here.
func (g *gateway) share(ctx context.Context, now time.Time, requests map[board.Path]int) error {
	if now.Sub(g.shared) < g.demand.slot && !g.session.Empty() {
		return nil
	}
	g.shared = now
	list, size := catalogue.Policy{Titles: maxDemand}.Popular(requests), 0
	for i, d := range list {
		if size += len(d.Path); size > maxDemandBytes {
			list = list[:i]
			break
		}
	}
	return g.session.Put(ctx, board.DemandPrefix+g.name, board.Encode(list))
}
