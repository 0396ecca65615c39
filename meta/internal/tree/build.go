package tree

import (
	"fmt"

	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/pool"
)

const (
	// minFill is the least that a node is written with if it has a right-hand
	// neighbour to join.
	minFill = Capacity / 3
	// writeBatch is how many nodes are written together.
	writeBatch = 64
)

// Space is what a builder asks of its owner.
type Space interface {
	// Take returns a free slot.
	Take() (pool.Slot, bool)
	// Write stores pages. An error ends the work.
	Write([]pool.Page) error
}

// A builder makes a tree bottom-up from records and whole subtrees, given in
// key order. It holds at most about two nodes of records a level. After its
// first error it does nothing.
type builder struct {
	forest  *Forest
	space   Space
	levels  [maxLevel + 2]pending
	batch   []pool.Page
	written []pool.Slot
	err     error
}

// pending are the records for the next nodes of one level. They follow all
// that is pending at higher levels.
type pending struct {
	records []record
	size    int
}

func (b *builder) add(level int, r record) {
	p := &b.levels[level]
	p.records = append(p.records, r)
	p.size += recordSize(r)
	if p.size > 2*Capacity {
		b.emit(level, Capacity)
	}
}

// emit writes a node of the first pending records, about target bytes of them.
func (b *builder) emit(level, target int) {
	p := &b.levels[level]
	n, size := 0, 0
	for n < len(p.records) && size < target && size+recordSize(p.records[n]) <= Capacity {
		size += recordSize(p.records[n])
		n++
	}
	ref := reference(p.records[0].Key, b.write(level, p.records[:n]))
	p.records = p.records[:copy(p.records, p.records[n:])]
	p.size -= size
	if b.err == nil {
		b.add(level+1, ref)
	}
}

func (b *builder) write(level int, records []record) pool.Pointer {
	if b.err == nil && level > maxLevel {
		b.err = fault.Damaged("the tree has more than %d levels", maxLevel)
	}
	if b.err != nil {
		return pool.Pointer{}
	}
	slot, ok := b.space.Take()
	if !ok {
		b.err = fmt.Errorf("no room for a node of metadata: %w", fault.ErrNoSpace)
		return pool.Pointer{}
	}
	page := encodeNode(slot, level, records)
	b.written = append(b.written, slot)
	b.forest.cache.put(page.Pointer, page.Data, false)
	if b.batch = append(b.batch, page); len(b.batch) == writeBatch {
		b.writeBatch()
	}
	return page.Pointer
}

func (b *builder) writeBatch() {
	if b.err == nil {
		b.err = b.space.Write(b.batch)
	}
	b.batch = b.batch[:0]
}

// drain writes all that is pending at a level, in nodes of equal size.
func (b *builder) drain(level int) {
	for p := &b.levels[level]; p.size > 0; {
		b.emit(level, p.size/((p.size+Capacity-1)/Capacity))
	}
}

// ready writes what is pending up to a level, and reports false instead of
// writing a node that is too small.
func (b *builder) ready(level int) bool {
	for l := 0; l <= level; l++ {
		if size := b.levels[l].size; size > 0 && size < minFill {
			return false
		}
		b.drain(l)
	}
	return true
}

// graft adds an existing subtree whose root is at the given level.
func (b *builder) graft(level int, ref record) {
	for l := 0; l <= level; l++ {
		b.drain(l)
	}
	b.add(level+1, ref)
}

// finish writes what is left and returns the root. After an error it frees
// all that it wrote.
func (b *builder) finish() (pool.Pointer, error) {
	var root pool.Pointer
	for level := range b.levels {
		above := 0
		for _, p := range b.levels[level+1:] {
			above += p.size
		}
		if records := b.levels[level].records; level > 0 && len(records) == 1 && above == 0 {
			root = decodePointer(records[0].Value)
			break
		}
		b.drain(level)
	}
	if b.writeBatch(); b.err != nil {
		b.forest.Release(b.written)
		return pool.Pointer{}, b.err
	}
	return root, nil
}
