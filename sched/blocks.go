package sched

import (
	"context"

	"mrvfs/sched/internal/core"
)

// Take returns a blank block, for writing or scratch. It never waits or fails:
// it reclaims the cache, then the furthest read-ahead. Callers must keep to
// WriteMemory and their reservations. The contents are arbitrary.
func (s *Scheduler) Take() *Block {
	s.enter()
	defer s.leave()
	return s.core.Take()
}

// Get appends the blocks of r to dst, and the caller must release each. They
// come from the cache if they can; else a queued read that has them is
// promoted; else just these are read. With a nil stream it is best effort.
//
// On an error dst comes back as it was. A bad block fails only the calls that
// ask for it.
func (s *Scheduler) Get(ctx context.Context, st *Stream, r Read, dst []*Block) ([]*Block, error) {
	first := len(dst)
	s.enter()
	defer s.leave()
	dst, waiter := s.core.Get(st.inner(), r, dst)
	var err error
	if waiter != nil {
		arrived := make(chan struct{})
		waiter.Wake = func() { close(arrived) }
		if err = s.await(ctx, arrived); err != nil {
			s.core.Cancel(waiter, r.Disk)
		}
	}
	cache := s.core.Cache()
	for i := first; err == nil && i < len(dst); i++ {
		err = cache.Err(dst[i])
	}
	if err == nil {
		return dst, nil
	}
	for _, b := range dst[first:] {
		cache.Release(b)
	}
	return dst[:first], err
}

// await gives up the lock until done is closed or the context ends.
func (s *Scheduler) await(ctx context.Context, done <-chan struct{}) error {
	s.leave()
	defer s.enter()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Played says that a stream's reader has used up a block. Unless something
// else needs it, it lingers briefly and is then reused. The caller's own hold
// is not affected. With a nil stream it does nothing.
func (s *Scheduler) Played(st *Stream, b *Block) {
	if st != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.core.Played(st.stream, b)
	}
}

// Forget drops the blocks of r from the cache, as after a bad checksum.
func (s *Scheduler) Forget(r Read) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.core.Forget(r)
}

// An Ahead is best-effort read-ahead. It holds its blocks until Drop, unless
// memory runs short.
type Ahead struct {
	scheduler *Scheduler
	ahead     *core.Ahead
}

// Prefetch reads r into the cache as ordinary I/O, if there is memory for it.
func (s *Scheduler) Prefetch(r Read) *Ahead {
	s.enter()
	defer s.leave()
	return &Ahead{s, s.core.Prefetch(r)}
}

// Drop cancels what has not been read, and lets the rest go. It may be repeated.
func (a *Ahead) Drop() {
	a.scheduler.mu.Lock()
	defer a.scheduler.mu.Unlock()
	a.scheduler.core.DropAhead(a.ahead)
}

// Spend is Drop for blocks that the reader has passed. They do not linger, so a
// long read goes round in little memory.
func (a *Ahead) Spend() {
	a.scheduler.mu.Lock()
	defer a.scheduler.mu.Unlock()
	a.scheduler.core.SpendAhead(a.ahead)
}
