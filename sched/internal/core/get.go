package core

import (
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
)

// grace is the lateness that no player notices.
const grace = 100 * time.Millisecond

// A Waiter is a reader that waits for blocks.
type Waiter struct {
	Blocks []*cache.Block
	// Wake must be set before the next call on the core. It is called once,
	// when every block is Valid or Failed.
	Wake func()

	stream   *Stream
	since    time.Duration
	due      time.Duration
	urgent   bool   // its stream is within its lead
	reserved bool   // being late is a missed deadline
	cover    *fetch // the queued read that has its first missing block
	entry    entry
}

// Get appends the blocks of r to dst, each held once. If some have yet to be
// read it also returns a Waiter. The stream is nil for best effort.
func (c *Core) Get(st *Stream, r cache.Read, dst []*cache.Block) ([]*cache.Block, *Waiter) {
	first, ready := len(dst), true
	for place := range c.cache.Blocks(r) {
		b := c.cache.Find(place)
		if b != nil {
			c.cache.Hold(b)
		} else {
			c.roomForOne()
			b = c.cache.Want(place)
		}
		if !c.disk(r.Disk).attached {
			c.cache.Settle(b, ErrDropped) // unless it has been read
		}
		dst, ready = append(dst, b), ready && c.settled(b)
	}
	if ready {
		return dst, nil
	}
	d := c.disks[r.Disk]
	w := &Waiter{Blocks: slices.Clone(dst[first:]), since: c.now}
	if st != nil && st.state == playing {
		w.stream, w.due = st, st.clock+st.readAt
		w.urgent, w.reserved = w.due <= c.now+MaxLead, !st.rereads
	}
	d.waiters = append(d.waiters, w)
	if i := slices.IndexFunc(w.Blocks, c.wanted); i >= 0 {
		w.entry = entry{Extent: r.Extent, waiter: w}
		if w.cover = c.covering(d, c.cache.Place(w.Blocks[i])); w.cover != nil {
			w.entry.Extent = w.cover.span
		}
		c.enqueue(demand, &w.entry)
	}
	return dst, w
}

func (c *Core) wanted(b *cache.Block) bool { return c.cache.State(b) == cache.Wanted }

func (c *Core) settled(b *cache.Block) bool {
	state := c.cache.State(b)
	return state == cache.Valid || state == cache.Failed
}

// covering returns the queued read that includes a block, or nil.
func (c *Core) covering(d *disk, block cache.Read) *fetch {
	for _, f := range d.pending {
		if f.covers(block) {
			return f
		}
	}
	for _, e := range d.queues.classes[Ordinary].entries {
		if e.ahead != nil && e.ahead.covers(block) {
			return e.ahead
		}
	}
	return nil
}

// beginDemand reads what a waiter lacks: all of the queued read that has it, if
// there is memory for that, since the rest is wanted soon.
func (c *Core) beginDemand(d *disk, w *Waiter) {
	if f := w.cover; f != nil && f.state == pending && c.makeRoom(f.size, c.now+c.comfort) && f.state == pending {
		c.begin(f, f.stream != nil)
	}
	c.serial++
	for _, b := range w.Blocks {
		if c.wanted(b) {
			c.load(d, b, false)
		}
	}
	c.dropDemands(d)
}

// dropDemands takes the waiters whose blocks are all on their way off the queue.
func (c *Core) dropDemands(d *disk) {
	q := &d.queues.classes[demand]
	q.entries = slices.DeleteFunc(q.entries, func(e *entry) bool {
		if !slices.ContainsFunc(e.waiter.Blocks, c.wanted) {
			e.queue = nil
		}
		return e.queue == nil
	})
}

func (c *Core) wake(d *disk) {
	d.waiters = slices.DeleteFunc(d.waiters, func(w *Waiter) bool {
		for _, b := range w.Blocks {
			if !c.settled(b) {
				return false
			}
		}
		w.entry.leave()
		if late := c.now - max(w.due, w.since); w.reserved && w.stream.booked && late > grace {
			c.miss(w.stream, int(d.index), late)
		}
		w.Wake()
		return true
	})
}

// Cancel ends a wait. The caller still holds the blocks.
func (c *Core) Cancel(w *Waiter, disk layout.DiskIndex) {
	d := c.disks[disk]
	d.waiters = remove(d.waiters, w)
	w.entry.leave()
}

// Forget drops the blocks of r from the cache.
func (c *Core) Forget(r cache.Read) {
	for place := range c.cache.Blocks(r) {
		if b := c.cache.Find(place); b != nil {
			c.cache.Forget(b)
		}
	}
}

// Take returns a blank block. It takes memory from read-ahead if it must, and
// goes past the limit rather than take what is about to be played.
func (c *Core) Take() *cache.Block {
	c.roomForOne()
	return c.cache.Take()
}

func (c *Core) roomForOne() { c.makeRoom(c.config.BlockSize, c.now+Round) }

func (c *Core) failed(b *cache.Block) bool { return b != nil && c.cache.State(b) == cache.Failed }
