// Package pool stores the pages of the tree. It divides mirrored chunks of
// disk space into slots of one page each. Pointers name slots, not places on
// disks, so a lost copy is made anew without rewriting the tree.
package pool

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/bits"
	"slices"
	"sync"

	"mrvfs/meta/internal/array"
)

const (
	// PageSize is the size of a slot.
	PageSize = 16 << 10
	// Granule is the unit of a chunk's size: one word of a slot bitmap.
	Granule = wordSlots * PageSize
	// MaxChunk is the size of the largest chunk.
	MaxChunk = 256 << 20
	// MaxChunks is how many chunks a superblock can list.
	MaxChunks = 1536

	wordSlots = 16
)

// A ChunkID names a chunk. It is never 0.
type ChunkID uint16

// A Slot is a chunk's ID in the upper half and a page number in the lower.
type Slot uint32

// Chunk returns the chunk that the slot is in.
func (s Slot) Chunk() ChunkID { return ChunkID(s >> 16) }

func (s Slot) page() int { return int(s & 0xffff) }

// String returns the chunk and the page number.
func (s Slot) String() string { return fmt.Sprintf("%d:%d", s.Chunk(), s.page()) }

// A Pointer names a page and its checksum, which exposes lost and misdirected
// writes too. The zero Pointer names nothing.
type Pointer struct {
	Slot Slot
	Sum  uint32
}

// A Chunk is a mirror that holds slots.
type Chunk struct {
	ID ChunkID
	array.Mirror
}

type bitset []uint16

func (b bitset) has(i int) bool { return b[i/wordSlots]>>(i%wordSlots)&1 != 0 }
func (b bitset) set(i int)      { b[i/wordSlots] |= 1 << (i % wordSlots) }
func (b bitset) clear(i int)    { b[i/wordSlots] &^= 1 << (i % wordSlots) }

func (b bitset) count() int {
	n := 0
	for _, w := range b {
		n += bits.OnesCount16(w)
	}
	return n
}

type chunk struct {
	Chunk
	// live slots are nodes of the newest tree. Busy slots are those, the slot
	// map, pages being written, and nodes of older trees that still have readers.
	live, busy bitset
}

func (c *chunk) slots() int      { return len(c.busy) * wordSlots }
func (c *chunk) slot(i int) Slot { return Slot(c.ID)<<16 | Slot(i) }

// A Pool is safe for concurrent use.
type Pool struct {
	disks *array.Array
	log   *slog.Logger
	// mayHeal says whether a reader may rewrite a bad copy now.
	mayHeal func() bool

	mu                sync.Mutex // guards the rest; never held during I/O
	chunks            []*chunk   // by ID
	total, busy, live int
	next              Slot // follows the slot taken last
	noRuns            bool // no word of any busy set is empty
}

// New returns a pool whose slots are all free.
func New(disks *array.Array, chunks []Chunk, log *slog.Logger, mayHeal func() bool) *Pool {
	p := &Pool{disks: disks, log: log, mayHeal: mayHeal}
	for _, c := range chunks {
		p.insert(c)
	}
	return p
}

func (p *Pool) search(id ChunkID) (int, bool) {
	return slices.BinarySearchFunc(p.chunks, id, func(c *chunk, id ChunkID) int { return cmp.Compare(c.ID, id) })
}

// holder returns the chunk of s, or nil if there is no such slot.
func (p *Pool) holder(s Slot) *chunk {
	if i, ok := p.search(s.Chunk()); ok && s.page() < p.chunks[i].slots() {
		return p.chunks[i]
	}
	return nil
}

func (p *Pool) insert(c Chunk) {
	words := c.Length / Granule
	i, _ := p.search(c.ID)
	p.chunks = slices.Insert(p.chunks, i, &chunk{c, make(bitset, words), make(bitset, words)})
	p.total += int(words) * wordSlots
	p.noRuns = false
}

// Add makes m a new chunk, unless there are MaxChunks already.
func (p *Pool) Add(m array.Mirror) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.chunks) == MaxChunks {
		return false
	}
	id := ChunkID(1)
	for _, c := range p.chunks {
		if c.ID == id {
			id++
		}
	}
	p.insert(Chunk{id, m})
	return true
}

// Shrink removes empty chunks as long as keep slots stay free, and returns them.
func (p *Pool) Shrink(keep int) []Chunk {
	p.mu.Lock()
	defer p.mu.Unlock()
	var removed []Chunk
	for i := len(p.chunks) - 1; i > 0; i-- {
		if c := p.chunks[i]; p.total-p.busy-c.slots() >= keep && c.busy.count() == 0 {
			removed = append(removed, c.Chunk)
			p.total -= c.slots()
			p.chunks = slices.Delete(p.chunks, i, i+1)
		}
	}
	return removed
}

// Chunks returns the chunks by rising ID.
func (p *Pool) Chunks() []Chunk {
	p.mu.Lock()
	defer p.mu.Unlock()
	chunks := make([]Chunk, len(p.chunks))
	for i, c := range p.chunks {
		chunks[i] = c.Chunk
	}
	return chunks
}

// EditMirror changes where a chunk is kept, if it still exists.
func (p *Pool) EditMirror(id ChunkID, edit func(array.Mirror) array.Mirror) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i, ok := p.search(id); ok {
		p.chunks[i].Mirror = edit(p.chunks[i].Mirror)
	}
}

// Usage counts slots.
type Usage struct{ Total, Free, Live int }

// Usage returns the current counts.
func (p *Pool) Usage() Usage {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Usage{Total: p.total, Free: p.total - p.busy, Live: p.live}
}

// Take makes a free slot busy. Successive slots are adjacent where possible,
// so that neighbours in the tree are written and read in one request.
func (p *Pool) Take() (Slot, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.busy == p.total {
		return 0, false
	}
	s := p.next
	if c := p.holder(s); c == nil || c.busy.has(s.page()) {
		s = p.findFree()
	}
	p.occupy(s)
	p.next = s + 1
	return s, true
}

// findFree prefers the lowest empty word, which lets high chunks drain.
// Failing that it takes the next free slot, going round.
func (p *Pool) findFree() Slot {
	if !p.noRuns {
		for _, c := range p.chunks {
			if w := slices.Index(c.busy, 0); w >= 0 {
				return c.slot(w * wordSlots)
			}
		}
		p.noRuns = true
	}
	first, _ := p.search(p.next.Chunk())
	for i := first; ; i++ {
		c := p.chunks[i%len(p.chunks)]
		for w, word := range c.busy {
			if word != 0xffff {
				return c.slot(w*wordSlots + bits.TrailingZeros16(^word))
			}
		}
	}
}

func (p *Pool) occupy(s Slot) {
	if c := p.holder(s); c != nil && !c.busy.has(s.page()) {
		c.busy.set(s.page())
		p.busy++
	}
}

// Release frees slots that no tree, reader or superblock refers to any more.
func (p *Pool) Release(slots []Slot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range slots {
		if c := p.holder(s); c != nil && c.busy.has(s.page()) {
			c.busy.clear(s.page())
			p.busy--
			p.noRuns = false
		}
	}
}

// SetLive says that slots are, or no longer are, nodes of the newest tree.
// Either way they are busy until released.
func (p *Pool) SetLive(slots []Slot, live bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range slots {
		p.occupy(s)
		switch c := p.holder(s); {
		case c == nil || c.live.has(s.page()) == live:
		case live:
			c.live.set(s.page())
			p.live++
		default:
			c.live.clear(s.page())
			p.live--
		}
	}
}

// Live returns the nodes of the newest tree, in rising order.
func (p *Pool) Live() []Slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	slots := make([]Slot, 0, p.live)
	for _, c := range p.chunks {
		for i := range c.slots() {
			if c.live.has(i) {
				slots = append(slots, c.slot(i))
			}
		}
	}
	return slots
}
