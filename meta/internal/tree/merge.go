package tree

import (
	"bytes"
	"sort"

	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
)

// A Result is a new tree. Its pages are written but not flushed.
type Result struct {
	Root pool.Pointer
	// Written are its new nodes; Dropped are the old ones that it lacks.
	Written, Dropped []pool.Slot
	// Applied counts the changes, from the first, that it includes.
	Applied int
}

type merger struct {
	builder
	budget  int
	applied int
	dropped []pool.Slot
}

// Merge applies changes, which are in key order, to the tree at root. Once it
// has written budget nodes it starts on no further leaf, so that a nearly full
// pool can take the changes in several steps. It always applies some.
func (f *Forest) Merge(root pool.Pointer, changes []keys.Change, space Space, budget int) (Result, error) {
	if len(changes) == 0 {
		return Result{Root: root}, nil
	}
	m := &merger{builder: builder{forest: f, space: space}, budget: budget}
	if root == (pool.Pointer{}) {
		m.mergeLeaf(nil, changes)
	} else {
		m.rewrite(root, anyLevel, changes)
	}
	root, err := m.finish()
	if err != nil {
		return Result{}, err
	}
	return Result{Root: root, Written: m.written, Dropped: m.dropped, Applied: m.applied}, nil
}

func (m *merger) spent() bool { return m.applied > 0 && len(m.written) >= m.budget }

// rewrite gives the builder the content of a node, with changes applied.
func (m *merger) rewrite(ptr pool.Pointer, level int, changes []keys.Change) {
	n, err := m.forest.load(ptr, level)
	if err != nil {
		m.err = err
		return
	}
	m.dropped = append(m.dropped, ptr.Slot)
	if n.level() == 0 {
		m.mergeLeaf(n, changes)
		return
	}
	shares, touched := distribute(n, changes)
	fetched := 0
	for i := 0; i < n.count() && m.err == nil; i++ {
		share := shares[i]
		if m.spent() {
			share = nil
		}
		if len(share) > 0 {
			if fetched%m.forest.prefetchLimit() == 0 {
				m.forest.prefetch(touched[fetched:])
			}
			fetched++
		} else if m.keep(n, i) {
			continue
		}
		m.rewrite(n.child(i), n.level()-1, share)
	}
}

// keep grafts child i of n, which has no changes, unless it should fill up the
// node before it. A child that cannot be read is kept, so as not to hold up the rest.
func (m *merger) keep(n node, i int) bool {
	level := n.level() - 1
	if !m.ready(level) {
		if _, err := m.forest.load(n.child(i), level); err == nil {
			return false
		}
	}
	m.graft(level, record{Key: n.key(i), Value: n.value(i)})
	return true
}

// distribute returns each child's share of changes, and the children with any.
func distribute(n node, changes []keys.Change) (shares [][]keys.Change, touched []pool.Pointer) {
	shares = make([][]keys.Change, n.count())
	for i := range shares {
		end := len(changes)
		if i+1 < n.count() {
			next := n.key(i + 1)
			end = sort.Search(end, func(j int) bool { return bytes.Compare(changes[j].Key, next) >= 0 })
		}
		if shares[i], changes = changes[:end], changes[end:]; end > 0 {
			touched = append(touched, n.child(i))
		}
	}
	return shares, touched
}

func (m *merger) mergeLeaf(n node, changes []keys.Change) {
	i, count := 0, 0
	if n != nil {
		count = n.count()
	}
	for _, c := range changes {
		for ; i < count && bytes.Compare(n.key(i), c.Key) <= 0; i++ {
			if !bytes.Equal(n.key(i), c.Key) {
				m.add(0, record{Key: n.key(i), Value: n.value(i)})
			}
		}
		if c.Value != nil {
			m.add(0, c)
		}
	}
	for ; i < count; i++ {
		m.add(0, record{Key: n.key(i), Value: n.value(i)})
	}
	m.applied += len(changes)
}
