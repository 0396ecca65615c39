package fs

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

const (
	rejoinInterval = time.Second
	// maxRejoinRest bounds the pause after a rebuild, which doubles while a disk
	// keeps failing. One that has lasted twice as long starts afresh.
	maxRejoinRest = time.Hour
)

// Rejoin watches for storage nodes that come back, until stop is called. While
// a disk is failed it tries the NBD exports among names and among the volume's
// own disks, and brings the one that was that disk up to date.
func (v *Volume) Rejoin(names []string, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	r := &rejoiner{v: v, names: slices.Clone(names), log: log, attempts: map[layout.DiskIndex]attempt{}}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(rejoinInterval):
				r.look(ctx)
			}
		}
	}()
	return func() { cancel(); <-done }
}

type rejoiner struct {
	v        *Volume
	names    []string
	log      *slog.Logger
	attempts map[layout.DiskIndex]attempt
}

// An attempt is the latest rebuild of a disk, and the pause that follows it.
type attempt struct {
	ended time.Time
	rest  time.Duration
}

func (r *rejoiner) look(ctx context.Context) {
	status := r.v.Status()
	if !status.Degraded {
		return
	}
	for _, d := range status.Disks {
		r.names = append(r.names, d.Name)
	}
	slices.Sort(r.names)
	r.names = slices.Compact(r.names)
	for _, name := range r.names {
		serving := func(d DiskStatus) bool { return d.Name == name && !isFailed(d) }
		if !layout.Remote(name) || slices.ContainsFunc(status.Disks, serving) {
			continue
		}
		m, ok := peekUntil(ctx, name)
		if ok && m.Volume.String() == status.UUID && int(m.Index) < len(status.Disks) && isFailed(r.v.Status().Disks[m.Index]) {
			r.rebuild(ctx, m)
		}
	}
}

func isFailed(d DiskStatus) bool { return d.State == meta.Failed.String() }

// peekUntil does not let a node that hangs hold up the end of ctx.
func peekUntil(ctx context.Context, name string) (m member, ok bool) {
	found := make(chan member, 1)
	go func() {
		defer close(found)
		if m, err := peek(name); err == nil {
			found <- m
		}
	}()
	select {
	case m, ok = <-found:
	case <-ctx.Done():
	}
	return m, ok
}

func (r *rejoiner) rebuild(ctx context.Context, m member) {
	last := r.attempts[m.Index]
	switch since := time.Since(last.ended); {
	case since < last.rest:
		return
	case since > 2*maxRejoinRest:
		last.rest = rejoinInterval
	}
	r.log.Info("a node is back, and its disk is being brought up to date", "disk", m.Index, "name", m.name)
	if _, err := r.v.Replace(ctx, m.Index, m.name, nil); err != nil && ctx.Err() == nil {
		r.log.Error("the disk could not be brought up to date", "disk", m.Index, "name", m.name, "cause", err)
	}
	r.attempts[m.Index] = attempt{time.Now(), min(2*last.rest, maxRejoinRest)}
}
