// Package tree is a copy-on-write B+tree in the pages of a pool. A tree is
// named by the pointer to its root, and never changes: Merge builds the next
// one, which shares the nodes that it leaves alone.
package tree

import (
	"bytes"

	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/pool"
)

const (
	minCachedNodes = 16
	// A reader that walks from one leaf into the next gets shortAhead leaves
	// in one go, and longAhead once it has used those.
	shortAhead = 8
	longAhead  = 64
)

// A Forest reads and writes the trees of one pool. It is safe for concurrent
// use; the caller keeps the slots of a tree busy while it is read.
type Forest struct {
	// SkipLost makes readers treat a lost node as empty, so that a check can
	// see the rest. It is set only while nothing else runs.
	SkipLost bool

	pool  *pool.Pool
	cache *cache
}

// New returns a forest that caches about cacheBytes of nodes.
func New(p *pool.Pool, cacheBytes int64) *Forest {
	return &Forest{pool: p, cache: newCache(int(max(cacheBytes/pool.PageSize, minCachedNodes)))}
}

// Lend sets how many bytes the cache may hold beyond those given to New.
func (f *Forest) Lend(bytes int64) { f.cache.lend(int(max(bytes, 0) / pool.PageSize)) }

// Release frees the slots of nodes that nobody can reach any more.
func (f *Forest) Release(slots []pool.Slot) {
	f.cache.forget(slots)
	f.pool.Release(slots)
}

func (f *Forest) load(ptr pool.Pointer, level int) (node, error) {
	n := f.cache.get(ptr)
	if n == nil {
		page, err := f.pool.Read(ptr)
		if err != nil {
			return nil, err
		}
		if n, err = parseNode(ptr.Slot, page); err != nil {
			return nil, err
		}
		f.cache.put(ptr, n, true)
	}
	if level != anyLevel && n.level() != level {
		return nil, fault.Damaged("node %v is at level %d, not %d", ptr.Slot, n.level(), level)
	}
	return n, nil
}

// loadChild loads a child for a reader, and reads ahead if the reader comes
// from the child before it. That serves scans, and also runs of lookups in key
// order such as those of "ls -l".
func (f *Forest) loadChild(parent node, i int) (node, error) {
	ptr, level := parent.child(i), parent.level()-1
	if n := f.cache.get(ptr); n != nil && n.level() == level {
		return n, nil
	}
	if i > 0 {
		if _, recent := f.cache.peek(parent.child(i - 1)); recent {
			ahead := longAhead
			for j := max(i-shortAhead, 0); j < i; j++ {
				if cached, _ := f.cache.peek(parent.child(j)); !cached {
					ahead = shortAhead
				}
			}
			var ptrs []pool.Pointer
			for j := i; j < min(i+ahead, parent.count()); j++ {
				ptrs = append(ptrs, parent.child(j))
			}
			f.prefetch(ptrs)
		}
	}
	return f.load(ptr, level)
}

// prefetchLimit keeps read-ahead from pushing itself out of the cache.
func (f *Forest) prefetchLimit() int { return min(f.cache.limit/4, longAhead) }

// prefetch brings the first few of ptrs into the cache.
func (f *Forest) prefetch(ptrs []pool.Pointer) {
	var missing []pool.Pointer
	for _, ptr := range ptrs[:min(len(ptrs), f.prefetchLimit())] {
		if cached, _ := f.cache.peek(ptr); !cached {
			missing = append(missing, ptr)
		}
	}
	if len(missing) < 2 {
		return
	}
	for _, page := range f.pool.ReadMany(missing) {
		if n, err := parseNode(page.Slot, page.Data); err == nil {
			f.cache.put(page.Pointer, n, false)
		}
	}
}

func (f *Forest) unlessSkipped(err error) error {
	if f.SkipLost {
		return nil
	}
	return err
}

// Get returns the value of key, or nil. The caller must not change it.
func (f *Forest) Get(root pool.Pointer, key []byte) ([]byte, error) {
	if root == (pool.Pointer{}) {
		return nil, nil
	}
	n, err := f.load(root, anyLevel)
	for err == nil {
		i := n.floor(key)
		if i < 0 || n.level() == 0 && !bytes.Equal(n.key(i), key) {
			return nil, nil
		}
		if n.level() == 0 {
			return n.value(i), nil
		}
		n, err = f.loadChild(n, i)
	}
	return nil, f.unlessSkipped(err)
}

// Scan yields the records from key from up to but without to, in order, until
// yield returns false. A nil to means no limit.
func (f *Forest) Scan(root pool.Pointer, from, to []byte, yield func(key, value []byte) bool) error {
	if root == (pool.Pointer{}) {
		return nil
	}
	n, err := f.load(root, anyLevel)
	if err == nil {
		_, err = f.scan(n, from, to, yield)
	}
	return f.unlessSkipped(err)
}

func (f *Forest) scan(n node, from, to []byte, yield func(key, value []byte) bool) (more bool, err error) {
	first := max(n.floor(from), 0)
	if n.level() == 0 && bytes.Compare(n.key(first), from) < 0 {
		first++
	}
	for i := first; i < n.count(); i++ {
		if to != nil && bytes.Compare(n.key(i), to) >= 0 {
			return false, nil
		}
		if n.level() == 0 {
			if !yield(n.key(i), n.value(i)) {
				return false, nil
			}
			continue
		}
		child, err := f.loadChild(n, i)
		if err != nil {
			if f.SkipLost {
				continue
			}
			return false, err
		}
		if more, err := f.scan(child, from, to, yield); !more {
			return false, err
		}
	}
	return true, nil
}
