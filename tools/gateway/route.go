package gateway

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
)

const (
	// askedAtOnce is how many holders are asked for room at a time, askTime how
	// long each may take, and routeTime how long all may.
	askedAtOnce        = 8
	askTime, routeTime = 2 * time.Second, 4500 * time.Millisecond
	// suspectTime is how long a cluster that did not answer is asked last.
	suspectTime = 5 * time.Second
	// travelTime is how long a viewer who was sent to a cluster is expected there.
	travelTime = time.Second
	maxRoom    = 4 << 10 // bytes of an answer
)

// A router picks clusters. Announcements only say whom to ask first: a cluster
// alone knows what its admission policy allows, and asking finds a dead one
// at once, with or without etcd.
type router struct {
	client *board.Client
	log    *slog.Logger

	mu    sync.Mutex // guards peers and all in them
	peers map[board.ID]*peer
}

type peer struct {
	// failed is when it last gave no answer, and zero once it has given one.
	failed time.Time
	// sent holds when the viewers who are on their way were sent, oldest first.
	// admitted is the cluster's count, whose rise shows them arrive.
	sent     []time.Time
	admitted int64
}

func newRouter(client *board.Client, log *slog.Logger) *router {
	return &router{client: client, log: log, peers: map[board.ID]*peer{}}
}

// peer needs mu.
func (r *router) peer(id board.ID) *peer {
	if r.peers[id] == nil {
		r.peers[id] = &peer{}
	}
	return r.peers[id]
}

// keep forgets all other clusters.
func (r *router) keep(clusters []*catalogue.Cluster) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.peers, func(id board.ID, _ *peer) bool {
		return !slices.ContainsFunc(clusters, func(c *catalogue.Cluster) bool { return c.ID == id })
	})
}

// An offer is a cluster's answer.
type offer struct {
	cluster *catalogue.Cluster
	serve.Room
	err error
}

// lacks reports whether the cluster works, but has no such file or view.
func (o offer) lacks() bool {
	status, _ := errors.AsType[board.StatusError](o.err)
	return status == http.StatusNotFound || status == http.StatusForbidden || status == http.StatusRequestURITooLong
}

// route returns the cluster for a viewer, or else all the answers.
func (r *router) route(ctx context.Context, holders []*catalogue.Cluster, name string, viewer url.Values) (*catalogue.Cluster, []offer) {
	ctx, cancel := context.WithTimeout(ctx, routeTime)
	defer cancel()
	var all []offer
	for _, batch := range r.batches(holders) {
		offers := make([]offer, len(batch))
		var group sync.WaitGroup
		for i, c := range batch {
			group.Go(func() { offers[i] = r.ask(ctx, c, name, viewer) })
		}
		group.Wait()
		if ctx.Err() != nil { // That is no fault of these clusters.
			return nil, append(all, offers...)
		}
		if best := r.choose(time.Now(), offers); best != nil {
			return best, nil
		}
		all = append(all, offers...)
	}
	return nil, all
}

// batches puts the least loaded first, and the doubtful apart at the end, so
// that nobody waits for those while others have room.
func (r *router) batches(holders []*catalogue.Cluster) [][]*catalogue.Cluster {
	rand.Shuffle(len(holders), func(i, j int) { holders[i], holders[j] = holders[j], holders[i] })
	slices.SortStableFunc(holders, func(a, b *catalogue.Cluster) int { return cmp.Compare(a.Load, b.Load) })
	var sound, doubtful []*catalogue.Cluster
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range holders {
		if c.Absent || time.Since(r.peer(c.ID).failed) < suspectTime {
			doubtful = append(doubtful, c)
		} else {
			sound = append(sound, c)
		}
	}
	return slices.AppendSeq(slices.Collect(slices.Chunk(sound, askedAtOnce)), slices.Chunk(doubtful, askedAtOnce))
}

func (r *router) ask(ctx context.Context, c *catalogue.Cluster, name string, viewer url.Values) offer {
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	link := c.Site.Link("/api/room/" + name)
	link.RawQuery = viewer.Encode()
	response, err := r.client.Get(ctx, link)
	if err != nil {
		return offer{cluster: c, err: err}
	}
	defer response.Body.Close()
	o := offer{cluster: c}
	text, err := io.ReadAll(io.LimitReader(response.Body, maxRoom))
	if o.err = cmp.Or(err, json.Unmarshal(text, &o.Room)); o.err == nil && o.Volume != c.Volume {
		o.err = fmt.Errorf("cluster %s now serves another volume", c.Site)
	}
	return o
}

// choose takes note of the offers, and returns the cluster of the best, if any.
func (r *router) choose(now time.Time, offers []offer) *catalogue.Cluster {
	r.mu.Lock()
	defer r.mu.Unlock()
	var open []offer
	for _, o := range offers {
		p := r.peer(o.cluster.ID)
		if o.err != nil && !o.lacks() {
			if p.failed.IsZero() {
				r.log.Warn("a cluster gives no usable answer", "url", o.cluster.Site, "cause", o.err)
			}
			p.failed = now
		} else if o.err == nil {
			p.failed = time.Time{}
			if o.Usage = p.expect(now, o.Usage); o.Fits {
				open = append(open, o)
			}
		}
	}
	if len(open) == 0 {
		return nil
	}
	if i := slices.IndexFunc(open, func(o offer) bool { return o.Held }); i >= 0 {
		return open[i].cluster
	}
	best := slices.MinFunc(open, func(a, b offer) int { return cmp.Or(cmp.Compare(a.Load, b.Load), cmp.Compare(a.Streams, b.Streams)) })
	p := r.peer(best.cluster.ID)
	p.sent = append(p.sent, now)
	return best.cluster
}

// expect adds the viewers on their way to a cluster's usage. Without that, a
// crowd that comes at once would all be sent to the same one.
func (p *peer) expect(now time.Time, u serve.Usage) serve.Usage {
	// leastShare stands in for a viewer's load where there is none to go by.
	const leastShare = 0.005
	if len(p.sent) == 0 || u.Admitted > p.admitted {
		p.sent, p.admitted = p.sent[min(max(u.Admitted-p.admitted, 0), int64(len(p.sent))):], u.Admitted
	}
	for len(p.sent) > 0 && now.Sub(p.sent[0]) > travelTime {
		p.sent = p.sent[1:]
	}
	u.Load += float64(len(p.sent)) * max(u.Load/float64(max(u.Streams, 1)), leastShare)
	u.Streams += len(p.sent)
	return u
}
