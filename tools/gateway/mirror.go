package gateway

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
	"mrvfs/tools/internal/cluster/etcd"
)

// remembered is how long a cluster is still tried after its lease has ended.
// Until then its titles give 503 at worst, and not 404.
const remembered = 10 * time.Minute

// A view is what etcd held at one time. It does not change.
type view struct {
	*catalogue.Catalogue
	// clusters are in order of ID.
	clusters []*catalogue.Cluster
	// demand is that at the other gateways.
	demand []board.Demand
	// read is zero until etcd has answered once.
	read time.Time
}

func (v *view) cluster(id board.ID) *catalogue.Cluster {
	i, _ := slices.BinarySearchFunc(v.clusters, id, func(c *catalogue.Cluster, id board.ID) int { return cmp.Compare(c.ID, id) })
	return v.clusters[i]
}

// sites lists the clusters that hold a title and are present.
func (v *view) sites(e *catalogue.Entry) []board.Site {
	sites := []board.Site{}
	for _, h := range e.Holders {
		if !h.Absent {
			sites = append(sites, v.cluster(h.Cluster).Site)
		}
	}
	return sites
}

// A mirror follows etcd by listing its keys, and fetching those that changed.
// Unlike a watch, that needs no recovery after an outage or a compaction.
type mirror struct {
	client *etcd.Client
	log    *slog.Logger
	// keys is the latest listing.
	keys   map[string]etcd.Revision
	states records[board.State]
	pages  records[[]board.Title]
	demand records[[]board.Demand]

	clusters map[board.ID]*catalogue.Cluster
	seen     map[board.ID]time.Time
	// catalogue is nil when it must be built again.
	catalogue *catalogue.Catalogue
}

type records[T board.Record] map[string]record[T]

type record[T board.Record] struct {
	revision etcd.Revision
	value    T
	// bad is set if it could not be decoded.
	bad bool
}

func newMirror(client *etcd.Client, log *slog.Logger) *mirror {
	return &mirror{
		client: client, log: log, states: records[board.State]{}, pages: records[[]board.Title]{}, demand: records[[]board.Demand]{},
		clusters: map[board.ID]*catalogue.Cluster{}, seen: map[board.ID]time.Time{},
	}
}

// get returns the record of a key, and whether that has changed since the last call.
func (r records[T]) get(ctx context.Context, m *mirror, key string) (_ record[T], changed bool, err error) {
	revision, exists := m.keys[key]
	if old := r[key]; old.revision == revision {
		return old, false, nil
	} else if !exists {
		delete(r, key)
		return record[T]{}, true, nil
	}
	text, err := m.client.Get(ctx, key)
	if err != nil {
		return record[T]{}, false, err
	}
	if text == nil {
		return record[T]{}, false, errVanished
	}
	value, err := board.Decode[T](text)
	if err != nil {
		m.log.Warn("ignoring a key in etcd", "key", key, "cause", err)
	}
	r[key] = record[T]{revision, value, err != nil}
	return r[key], true, nil
}

var errVanished = errors.New("a key has vanished from etcd while it was read")

// sync returns the present view, without the demand under the key own.
func (m *mirror) sync(ctx context.Context, own string) (_ *view, err error) {
	if m.keys, err = m.client.List(ctx); err != nil {
		return nil, err
	}
	v := &view{read: time.Now()}
	for key := range m.keys {
		if id, ok := board.OfStateKey(key); ok {
			err = m.readCluster(ctx, id, v.read)
		} else if strings.HasPrefix(key, board.DemandPrefix) && key != own {
			var d record[[]board.Demand]
			d, _, err = m.demand.get(ctx, m, key)
			v.demand = append(v.demand, d.value...)
		}
		if err != nil && !errors.Is(err, errVanished) {
			return nil, err
		}
	}
	m.forget(v.read)
	v.clusters = slices.SortedFunc(maps.Values(m.clusters), func(a, b *catalogue.Cluster) int { return cmp.Compare(a.ID, b.ID) })
	if m.catalogue == nil {
		m.catalogue = catalogue.Build(v.clusters)
	}
	v.Catalogue = m.catalogue
	return v, nil
}

func (m *mirror) readCluster(ctx context.Context, id board.ID, now time.Time) error {
	state, _, err := m.states.get(ctx, m, id.StateKey())
	if err != nil || state.value.Site == "" || state.value.Volume == "" {
		return err
	}
	c := &catalogue.Cluster{ID: id, State: state.value}
	for i := range c.Pages {
		page, changed, err := m.pages.get(ctx, m, id.PageKey(i))
		if err != nil {
			return err
		}
		if c.Pages[i], c.Truncated = page.value, c.Truncated || page.bad; changed {
			m.catalogue = nil
		}
	}
	if old := m.clusters[id]; old == nil || old.Absent {
		m.log.Info("a cluster has joined", "url", c.Site, "label", c.Label)
		m.catalogue = nil
	} else if old.Truncated != c.Truncated {
		m.catalogue = nil
	}
	m.clusters[id], m.seen[id] = c, now
	return nil
}

// forget drops what the latest listing lacks. Revisions begin again in a new
// etcd, so no record may outlast its key.
func (m *mirror) forget(now time.Time) {
	for id, c := range m.clusters {
		switch {
		case m.seen[id].Equal(now):
			continue
		case !c.Absent:
			m.log.Warn("a cluster has left", "url", c.Site, "label", c.Label)
			absent := *c
			absent.Absent, m.clusters[id] = true, &absent
		case now.Sub(m.seen[id]) > remembered:
			delete(m.clusters, id)
			delete(m.seen, id)
		default:
			continue
		}
		m.catalogue = nil
	}
	m.states.keepOnly(m.keys)
	m.pages.keepOnly(m.keys)
	m.demand.keepOnly(m.keys)
}

func (r records[T]) keepOnly(keys map[string]etcd.Revision) {
	maps.DeleteFunc(r, func(key string, _ record[T]) bool { return keys[key] == 0 })
}
