package core

import (
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/profile"
)

type fetchState uint8

const (
	pending fetchState = iota // queued
	begun                     // holds its blocks, loaded or loading
	over                      // holds nothing and never will
)

// A fetch is one reading of a job, for a stream or as best-effort read-ahead.
type fetch struct {
	deadline time.Duration
	span     layout.Extent
	cost     time.Duration
	size     int64 // of its memory
	state    fetchState
	booked   bool // its cost is in the timeline
	level    uint8
	promised bool // the reader was told its level, which can no longer fall
	// keptUntil is the first time at which it may be put back again. What is put
	// back in vain can be begun again from the cache, with no time passing, and
	// the two must not take turns for ever.
	keptUntil time.Duration

	job    *profile.Job
	stream *Stream // nil for best effort
	// blocks has a place for each block of the levels that are read, in order,
	// and nil for those that it does not hold.
	blocks []*cache.Block
	entry  entry // best effort only
}

func (c *Core) setLevel(f *fetch, level uint8) {
	f.level, f.span = level, f.job.Span(level)
	f.cost, f.size = c.model.Cost(f.job, level), f.job.Footprint(level, c.config.BlockSize)
}

// covers reports whether the fetch reads all of r.
func (f *fetch) covers(r cache.Read) bool {
	if r.Disk != f.span.Disk || r.Offset < f.span.Offset || r.End() > f.span.End() {
		return false
	}
	for i := range f.job.Parts {
		if p := &f.job.Parts[i]; p.Level <= f.level && p.Stamp == r.Stamp && p.Offset <= r.Offset && r.End() <= p.End() {
			return true
		}
	}
	return false
}

// places yields each block that the fetch reads, with its index in blocks.
func (c *Core) places(f *fetch, yield func(int, cache.Read) bool) bool {
	i := 0
	for k := range f.job.Parts {
		if p := &f.job.Parts[k]; p.Level <= f.level {
			for place := range c.cache.Blocks(p.Read) {
				if !yield(i, place) {
					return false
				}
				i++
			}
		}
	}
	return true
}

// present returns the block for a place if it is read or being read.
func (c *Core) present(place cache.Read) *cache.Block {
	if b := c.cache.Find(place); b != nil && !c.wanted(b) {
		return b
	}
	return nil
}

func (c *Core) allPresent(f *fetch) bool {
	return c.places(f, func(_ int, place cache.Read) bool { return c.present(place) != nil })
}

// claim holds those of the fetch's blocks that are present.
func (c *Core) claim(f *fetch) {
	if f.blocks == nil {
		f.blocks = make([]*cache.Block, f.size/c.config.BlockSize)
	}
	c.places(f, func(i int, place cache.Read) bool {
		if f.blocks[i] == nil {
			if f.blocks[i] = c.present(place); f.blocks[i] != nil {
				c.cache.Hold(f.blocks[i])
			}
		}
		return true
	})
}

// adopt makes do with what is present, and reads nothing.
func (c *Core) adopt(f *fetch) {
	c.dequeue(f)
	f.state = begun
	c.claim(f)
}

// begin gives the disk what a pending fetch lacks.
func (c *Core) begin(f *fetch, planned bool) {
	d := c.disks[f.span.Disk]
	// What is present is held first, or making room for the rest could evict it.
	c.adopt(f)
	c.serial++
	c.places(f, func(i int, place cache.Read) bool {
		if f.blocks[i] != nil {
			return true
		}
		b := c.cache.Find(place)
		if b == nil {
			b = c.cache.Want(place)
		} else {
			c.cache.Hold(b)
		}
		if f.blocks[i] = b; c.wanted(b) {
			c.load(d, b, planned)
		}
		return true
	})
	if f.stream == nil {
		c.aheads = append(c.aheads, f)
	}
	c.dropDemands(d)
}

// dequeue takes a fetch out of its queue and the timeline.
func (c *Core) dequeue(f *fetch) {
	f.entry.leave()
	if f.stream != nil && f.state == pending && f.cost > 0 {
		c.unbookFetch(f)
		d := c.disks[f.span.Disk]
		d.pending = remove(d.pending, f)
	}
}

// end cancels a fetch, or lets its blocks go.
func (c *Core) end(f *fetch, keep bool) {
	c.dequeue(f)
	if f.stream == nil && f.state == begun {
		c.aheads = remove(c.aheads, f)
	}
	for _, b := range f.blocks {
		if b != nil {
			c.letGo(b, keep)
		}
	}
	f.state, f.blocks = over, nil
}

func (c *Core) letGo(b *cache.Block, keep bool) {
	if keep {
		c.cache.Keep(b)
	}
	c.cache.Release(b)
}

// arrived reports whether the fetch has nothing left to wait for.
func (c *Core) arrived(f *fetch) bool {
	for i := len(f.blocks) - 1; i >= 0; i-- {
		if b := f.blocks[i]; b != nil && !c.settled(b) {
			return false
		}
	}
	return f.state != pending
}

// An Ahead is best-effort read-ahead.
type Ahead struct {
	fetch fetch
	job   profile.Job
	part  [1]profile.Part
}

// Prefetch queues r as ordinary I/O.
func (c *Core) Prefetch(r cache.Read) *Ahead {
	a := &Ahead{part: [1]profile.Part{{Read: r, Level: 1}}}
	a.job.Parts = a.part[:]
	f := &a.fetch
	if f.job = &a.job; r.Length <= 0 || !c.disk(r.Disk).attached {
		f.state = over
		return a
	}
	c.setLevel(f, 1)
	f.entry = entry{Extent: r.Extent, ahead: f}
	if c.allPresent(f) {
		c.begin(f, false)
	} else {
		c.enqueue(Ordinary, &f.entry)
	}
	return a
}

// DropAhead cancels read-ahead, or lets its blocks go.
func (c *Core) DropAhead(a *Ahead) { c.end(&a.fetch, false) }

// SpendAhead is DropAhead for read-ahead that its reader has passed.
func (c *Core) SpendAhead(a *Ahead) {
	for _, b := range a.fetch.blocks {
		c.cache.Spend(b)
	}
	a.fetch.blocks = nil
	c.DropAhead(a)
}

// makeRoom frees memory until so many bytes are unheld, and reports whether it
// got there. Streams' jobs that are due beyond the comfort go first; then
// best-effort read-ahead; then jobs that are due after the given time.
func (c *Core) makeRoom(bytes int64, after time.Duration) bool {
	if c.reclaim(bytes, max(after, c.now+c.comfort)) {
		return true
	}
	for c.cache.Room() < bytes && len(c.aheads) > 0 {
		c.end(c.aheads[len(c.aheads)-1], false)
	}
	return c.reclaim(bytes, after)
}

// reclaim is makeRoom with only streams' jobs to give up, the furthest first.
func (c *Core) reclaim(bytes int64, after time.Duration) bool {
	for c.cache.Room() < bytes {
		f := c.furthest(after)
		if f == nil {
			return false
		}
		c.putBack(f)
	}
	return true
}

// furthest returns the job in memory that is due last, after the given time,
// and can be read again.
func (c *Core) furthest(after time.Duration) *fetch {
	var last *fetch
	for _, st := range c.streams {
		for i := len(st.window) - 1; i >= 0 && !st.pins; i-- {
			f := st.window[i]
			if f.deadline <= after || f.job.From <= st.position {
				break
			}
			if f.state == begun && f.cost > 0 && c.now >= f.keptUntil && (st.state != starting || !st.startsWith(f)) {
				last, after = f, f.deadline
			}
		}
	}
	return last
}

// putBack gives up a job that was read ahead, and queues it again.
func (c *Core) putBack(f *fetch) {
	c.end(f, false)
	c.history.reclaimed += f.size
	f.keptUntil = c.now + 1
	c.queueFetch(f)
	if f.stream.booked {
		c.bookFetch(f)
	}
}

func (c *Core) queueFetch(f *fetch) {
	d := c.disks[f.span.Disk]
	f.state, d.pending = pending, append(d.pending, f)
	c.stir(d)
}
