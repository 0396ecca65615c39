package volume

import (
	"slices"
	"sync"
	"time"

	"mrvfs/sched"
)

const (
	// nearby is how far from the last a read can be and still continue it. The
	// kernel sends neighbouring reads in any order.
	nearby = 4 << 20
	// aheadTime is how much of a reader's future is read ahead.
	aheadTime = 2 * time.Second
	// aheadAfter is how much is read in sequence before any is read ahead, and
	// aheadGrowth how many times that much at most. A probe stays cheap.
	aheadAfter, aheadGrowth = 256 << 10, 256
)

// readAhead keeps the disks working for a reader that has no reservation and
// goes through its content in order.
type readAhead struct {
	mu        sync.Mutex
	next      int64 // the end of the furthest read of the sequence
	consumed  int64 // bytes read in sequence
	since     time.Time
	fromStart bool
	frontier  int64 // reads have been asked for up to here
	pending   []pendingRead
}

type pendingRead struct {
	sched.Read
	until int64
	ahead *sched.Ahead
}

// advance notes a read of [off, off+n), and asks for what will follow it.
func (a *readAhead) advance(c *content, off, n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if off < a.next-nearby || off > a.next+nearby || a.consumed == 0 {
		a.drop()
		a.next, a.frontier, a.consumed, a.since, a.fromStart = off, off, 0, time.Now(), off == 0
	}
	before := a.consumed
	a.consumed += min(n, max(off+n-a.next, 1))
	a.next = max(a.next, off+n)
	a.pass(off - nearby)
	// Whoever goes on from the very start is most likely copying, and gets every
	// disk at once, until the rate shows otherwise.
	elapsed := time.Since(a.since)
	copying := a.fromStart && elapsed < aheadTime/2
	if before < aheadAfter && (!copying || a.consumed < aheadAfter) {
		return
	}
	f := c.source.f
	most := 2 * f.policy.SegmentSize * int64(f.v.disks.count.Load())
	least := f.policy.SegmentSize / 2
	if copying {
		least = most
	}
	window := max(int64(min(float64(a.consumed)*aheadTime.Seconds()/elapsed.Seconds(), float64(most))), least)
	window = min(window, a.consumed*aheadGrowth, f.v.options.Memory/4)
	a.frontier = max(a.frontier, off)
	if size := c.size(); a.frontier < min(a.next+window, size) {
		a.extend(c, min(a.next+window, size))
	}
}

// extend asks for the reads up to at least the given offset.
func (a *readAhead) extend(c *content, to int64) {
	f := c.source.f
	list := f.newNeedList()
	reached, err := c.addNeeds(list, a.frontier, to)
	if err != nil {
		return // the read itself will report it
	}
	a.frontier = reached
	for _, need := range activeNeeds(list.needs(), list.down) {
		if i := slices.IndexFunc(a.pending, func(p pendingRead) bool { return p.Read == need.Read }); i >= 0 {
			a.pending[i].until = max(a.pending[i].until, need.To)
		} else {
			a.pending = append(a.pending, pendingRead{need.Read, need.To, f.v.sched.Prefetch(need.Read)})
		}
	}
}

// pass gives up what was read for offsets before off.
func (a *readAhead) pass(off int64) {
	a.pending = slices.DeleteFunc(a.pending, func(p pendingRead) bool {
		if p.until <= off {
			p.ahead.Spend()
		}
		return p.until <= off
	})
}

func (a *readAhead) drop() {
	for _, p := range a.pending {
		p.ahead.Drop()
	}
	a.pending = nil
}

// stop drops what has been read ahead.
func (a *readAhead) stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.drop()
	a.consumed = 0
}
