package volume

import (
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"mrvfs/layout"
	"mrvfs/sched"
)

// A chunk is a block that holds written bytes. It is only ever appended to, so
// readers and jobs can use its bytes without a lock.
type chunk struct {
	block *sched.Block
	quota *quota
	used  int // guarded by file.mu
	refs  atomic.Int32
}

func (c *chunk) hold() *chunk {
	c.refs.Add(1)
	return c
}

func (c *chunk) release() {
	if c.refs.Add(-1) == 0 {
		c.quota.giveBack(c)
	}
}

// A span is a range of a file that lies in a chunk, and holds a reference to it.
type span struct {
	off     int64
	data    []byte
	chunk   *chunk
	written time.Time
	// job is storing the span. It is nil while the span is idle.
	job *job
}

func (s span) end() int64 { return s.off + int64(len(s.data)) }

// part returns what s has of [from, to), with a reference of its own.
func (s span) part(from, to int64) span {
	from, to = max(from, s.off), min(to, s.end())
	s.off, s.data = from, s.data[from-s.off:to-s.off]
	s.chunk.hold()
	return s
}

// A buffer holds what was written to a file and is not yet in its mappings.
type buffer struct {
	spans []span // in order, and disjoint
	// tail is the chunk being filled, if it has room. It holds no reference, and
	// is valid only while a span is in it.
	tail *chunk
}

// search returns the first span that ends after off.
func (b *buffer) search(off int64) int {
	return sort.Search(len(b.spans), func(i int) bool { return b.spans[i].end() > off })
}

// overlap returns the spans that reach into [from, to), as indices.
func (b *buffer) overlap(from, to int64) (i, j int) {
	i = b.search(from)
	for j = i; j < len(b.spans) && b.spans[j].off < to && from < to; j++ {
	}
	return i, j
}

// read appends what the buffer has of [from, to). The caller releases it.
func (b *buffer) read(dst []span, from, to int64) []span {
	i, j := b.overlap(from, to)
	for _, s := range b.spans[i:j] {
		dst = append(dst, s.part(from, to))
	}
	return dst
}

// split makes off the border between two spans, if it lies inside one.
func (b *buffer) split(off int64) {
	if i := b.search(off); i < len(b.spans) && b.spans[i].off < off {
		s := b.spans[i]
		b.spans[i].data = s.data[:off-s.off]
		b.spans = slices.Insert(b.spans, i+1, s.part(off, s.end()))
	}
}

// isolate returns exactly the spans of [from, to), as indices.
func (b *buffer) isolate(from, to int64) (i, j int) {
	b.split(from)
	b.split(to)
	return b.overlap(from, to)
}

// remove drops the spans of [from, to) that match.
func (b *buffer) remove(from, to int64, match func(span) bool) {
	i, j := b.isolate(from, to)
	kept := i
	for _, s := range b.spans[i:j] {
		if !match(s) {
			b.spans[kept] = s
			kept++
			continue
		}
		if s.chunk == b.tail {
			b.tail = nil
		}
		s.chunk.release()
	}
	b.spans = slices.Delete(b.spans, kept, j)
}

func (b *buffer) cut(from, to int64) { b.remove(from, to, func(span) bool { return true }) }

// write copies as much of p as fits into fresh, whose reference it takes over,
// or into the tail if fresh is nil. It returns how much that was.
func (b *buffer) write(p []byte, off int64, fresh *chunk, now time.Time) int {
	c := fresh
	if c == nil {
		if c = b.tail; c == nil {
			return 0
		}
		c.hold()
	}
	// A write that does not continue the last may become a stripe of its own.
	// It starts a sector, so that chunks measure the disk space that is needed.
	before := b.search(off - 1)
	continues := before < len(b.spans) && b.spans[before].continues(c, off)
	if !continues {
		c.used = (c.used + layout.SectorSize - 1) &^ (layout.SectorSize - 1)
	}
	room := c.block.Bytes()[c.used:layout.BlockSize]
	n := copy(room, p)
	c.used += n
	b.cut(off, off+int64(n))
	if b.tail = c; c.used == layout.BlockSize {
		b.tail = nil
	}
	if continues || n == 0 {
		if n > 0 {
			s := &b.spans[before]
			s.data = s.data[:len(s.data)+n]
		}
		c.release()
		return n
	}
	b.spans = slices.Insert(b.spans, b.search(off), span{off: off, data: room[:n], chunk: c, written: now})
	return n
}

// continues reports whether the next bytes of c can simply lengthen s.
func (s span) continues(c *chunk, off int64) bool {
	return s.chunk == c && s.job == nil && s.end() == off && cap(s.data)-len(s.data) == layout.BlockSize-c.used
}

// idleRun returns the first contiguous range of idle spans within [from, to).
func (b *buffer) idleRun(from, to int64) (start, end int64) {
	i := b.search(from)
	for i < len(b.spans) && b.spans[i].off < to && b.spans[i].job != nil {
		i++
	}
	if i == len(b.spans) || b.spans[i].off >= to {
		return to, to
	}
	start = max(b.spans[i].off, from)
	for end = b.spans[i].off; i < len(b.spans) && end < to && b.spans[i].off == end && b.spans[i].job == nil; i++ {
		end = b.spans[i].end()
	}
	return start, min(end, to)
}

// idle returns about how many chunks the idle spans hold, and when the oldest
// of them was written.
func (b *buffer) idle() (chunks int64, oldest time.Time) {
	var last *chunk
	for _, s := range b.spans {
		if s.job != nil {
			continue
		}
		if s.chunk != last {
			chunks, last = chunks+1, s.chunk
		}
		if oldest.IsZero() || s.written.Before(oldest) {
			oldest = s.written
		}
	}
	return chunks, oldest
}
