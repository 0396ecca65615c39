package tree

import (
	"sync"

	"mrvfs/meta/internal/pool"
)

// recentUses is how many uses of the cache ago a node still counts as just read.
const recentUses = 128

// A cache keeps the nodes used last. An evicted node is left to the garbage
// collector, so a reader may go on using it.
type cache struct {
	limit int

	mu      sync.Mutex // guards the rest
	lent    int        // nodes that it may hold beyond the limit
	entries map[pool.Slot]*entry
	ring    entry // ring.next is the newest, ring.prev the oldest
	uses    uint64
}

type entry struct {
	ptr        pool.Pointer
	node       node
	usedAt     uint64 // 0 until the node is asked for
	prev, next *entry
}

func newCache(limit int) *cache {
	c := &cache{limit: limit, entries: make(map[pool.Slot]*entry), uses: recentUses}
	c.ring.prev, c.ring.next = &c.ring, &c.ring
	return c
}

func (e *entry) unlink() { e.prev.next, e.next.prev = e.next, e.prev }

func (c *cache) pushFront(e *entry) {
	e.prev, e.next = &c.ring, c.ring.next
	e.prev.next, e.next.prev = e, e
}

func (c *cache) get(ptr pool.Pointer) node {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[ptr.Slot]
	if e == nil || e.ptr != ptr {
		return nil
	}
	c.uses++
	e.usedAt = c.uses
	e.unlink()
	c.pushFront(e)
	return e.node
}

// peek reports whether a node is cached and whether it was just read.
func (c *cache) peek(ptr pool.Pointer) (cached, recent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[ptr.Slot]
	cached = e != nil && e.ptr == ptr
	return cached, cached && c.uses-e.usedAt < recentUses
}

// put adds a node; used says that a reader is waiting for it.
func (c *cache) put(ptr pool.Pointer, n node, used bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(ptr.Slot)
	c.shrinkTo(c.limit + c.lent - 1)
	e := &entry{ptr: ptr, node: n}
	if used {
		c.uses++
		e.usedAt = c.uses
	}
	c.entries[ptr.Slot] = e
	c.pushFront(e)
}

func (c *cache) lend(nodes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lent = nodes
	c.shrinkTo(c.limit + nodes)
}

func (c *cache) shrinkTo(nodes int) {
	for len(c.entries) > nodes {
		c.remove(c.ring.prev.ptr.Slot)
	}
}

func (c *cache) forget(slots []pool.Slot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range slots {
		c.remove(s)
	}
}

func (c *cache) remove(s pool.Slot) {
	if e := c.entries[s]; e != nil {
		e.unlink()
		delete(c.entries, s)
	}
}
