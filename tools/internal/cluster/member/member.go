// Package member makes a mounted volume a cluster: it announces the volume in
// etcd and carries out the orders of a gateway. Serving never waits for it.
package member

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/etcd"
)

const (
	// retryAfter is how long an order rests after it has failed.
	retryAfter  = time.Minute
	maxFailures = 32
)

// Config holds what a member needs besides its volume.
type Config struct {
	Etcd  *etcd.Client
	Peers *board.Client
	// Site is where gateways, viewers and other clusters reach the volume.
	Site board.Site
	Log  *slog.Logger
}

type member struct {
	Config
	volume  *fs.Volume
	handler *serve.Handler
	uuid    string
	id      board.ID
	session *etcd.Session
	// rescan and ordered wake the scanner and the worker.
	rescan, ordered chan struct{}

	mu sync.Mutex // guards the rest
	// listing is nil until the first scan has ended.
	listing  *listing
	orders   []board.Order
	failures []failure
	// digests stands in for marks on a volume that cannot take them.
	digests map[board.Path]mark
}

type failure struct {
	board.Failure
	at time.Time
}

// Join announces the titles that the handler shows, until leave is called. If
// etcd does not answer it says so in the log, and keeps trying.
func Join(v *fs.Volume, h *serve.Handler, c Config) (leave func()) {
	m := newMember(v, h, c)
	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	group.Go(func() { m.scanAlways(ctx) })
	group.Go(func() { m.work(ctx) })
	etcd.Repeat(ctx, &group, c.Log, m.announce)
	return sync.OnceFunc(func() {
		cancel()
		group.Wait()
		m.session.Close()
	})
}

func newMember(v *fs.Volume, h *serve.Handler, c Config) *member {
	uuid, site := v.Status().UUID, sha256.Sum256([]byte(c.Site))
	return &member{
		Config: c, volume: v, handler: h, uuid: uuid, id: board.ID(fmt.Sprintf("%s.%x", uuid, site[:4])), session: c.Etcd.Session(),
		rescan: make(chan struct{}, 1), ordered: make(chan struct{}, 1), digests: map[board.Path]mark{},
	}
}

func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// announce brings etcd up to date, and fetches the orders.
func (m *member) announce(ctx context.Context) error {
	m.mu.Lock()
	l := m.listing
	m.mu.Unlock()
	if err := m.session.Renew(ctx); err != nil || l == nil {
		return err
	}
	if m.session.Empty() { // A process that died here may have left keys.
		if err := m.Etcd.Delete(ctx, m.id.Prefix()); err != nil {
			return err
		}
	}
	for i, page := range l.pages {
		if page == nil {
			continue
		}
		if err := m.session.Put(ctx, m.id.PageKey(i), page); err != nil {
			return err
		}
	}
	if err := m.session.Put(ctx, m.id.StateKey(), board.Encode(m.state(l))); err != nil {
		return err
	}
	value, err := m.Etcd.Get(ctx, m.id.OrdersKey())
	if err != nil {
		return err
	}
	orders, err := board.Decode[[]board.Order](value)
	m.mu.Lock()
	m.orders = orders
	m.mu.Unlock()
	wake(m.ordered)
	if err != nil {
		return fmt.Errorf("key %s: %w", m.id.OrdersKey(), err)
	}
	return nil
}

// state is rounded, so that a volume at rest writes nothing to etcd.
func (m *member) state(l *listing) board.State {
	status := m.volume.Status()
	usage := serve.UsageOf(status)
	s := board.State{
		Volume: m.uuid, Label: status.Label, Site: m.Site, ReadOnly: status.ReadOnly, Degraded: status.Degraded,
		Total: status.Total, Free: status.Free &^ (1<<20 - 1), Load: math.Round(100*usage.Load) / 100, Streams: usage.Streams,
		Truncated: l.truncated, Failures: []board.Failure{},
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failures = slices.DeleteFunc(m.failures, func(f failure) bool { return time.Since(f.at) > retryAfter })
	for _, f := range m.failures {
		s.Failures = append(s.Failures, f.Failure)
	}
	return s
}

// work carries out one order at a time.
func (m *member) work(ctx context.Context) {
	for ctx.Err() == nil {
		order, ok := m.nextOrder()
		if !ok {
			select {
			case <-ctx.Done():
			case <-m.ordered:
			}
			continue
		}
		if err := m.obey(ctx, order); err != nil && ctx.Err() == nil {
			m.Log.Warn("an order of the gateway has failed", "order", order.Verb, "path", string(order.Path), "cause", err)
			m.mu.Lock()
			m.failures = append(m.failures, failure{board.Failure{Task: order.Task, Cause: fmt.Sprintf("%.500s", err)}, time.Now()})
			m.mu.Unlock()
		}
	}
}

func (m *member) nextOrder() (board.Order, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for len(m.orders) > 0 && len(m.failures) < maxFailures {
		order := m.orders[0]
		m.orders = m.orders[1:]
		if !slices.ContainsFunc(m.failures, func(f failure) bool { return f.Task == order.Task }) {
			return order, true
		}
	}
	return board.Order{}, false
}
