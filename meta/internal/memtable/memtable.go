// Package memtable holds the changes that the tree on the disks lacks, in an
// ordered table whose old versions stay readable. Readers need no lock, and a
// transaction is undone by forgetting its version.
package memtable

import (
	"bytes"
	"slices"

	"mrvfs/meta/internal/keys"
)

const (
	// fanout trades the depth of a search against the cost of copying a path.
	fanout = 24
	// itemOverhead is the memory of an item besides its key and value.
	itemOverhead = 96
	// framing is the most that the journal adds to a key and value.
	framing = 4
)

// A Version orders the states of a table.
type Version uint64

type item struct {
	keys.Change
	version Version
}

// A node is a leaf or, if it has children, holds the first item of each.
// No item below it is newer than its version, and only a table of that very
// version changes it in place.
type node struct {
	version  Version
	items    []*item
	children []*node
}

// A Table is one version of the changes. The zero Table is empty. A copy stays
// as it is provided that Fork is called before the next Put.
type Table struct {
	root    *node
	version Version
	count   int64
	size    int64
}

// Fork returns the next version, which can be changed without affecting t.
func (t Table) Fork() Table {
	t.version++
	return t
}

// Version returns the table's version.
func (t Table) Version() Version { return t.version }

// Empty reports whether the table holds no change.
func (t Table) Empty() bool { return t.count == 0 }

// Encoded bounds the size of all changes in the journal.
func (t Table) Encoded() int64 { return t.size + t.count*framing }

// Memory estimates the size of the table in memory.
func (t Table) Memory() int64 { return t.size + t.count*itemOverhead }

// floor returns the last item at or before key, or -1.
func (n *node) floor(key []byte) (i int, exact bool) {
	lo, hi := 0, len(n.items)
	for lo < hi {
		mid := (lo + hi) / 2
		switch c := bytes.Compare(n.items[mid].Key, key); {
		case c == 0:
			return mid, true
		case c < 0:
			lo = mid + 1
		default:
			hi = mid
		}
	}
	return lo - 1, false
}

// Get returns the latest change of key, if any. Its value is nil for a deletion.
func (t Table) Get(key []byte) (value []byte, changed bool) {
	for n := t.root; n != nil; {
		i, exact := n.floor(key)
		if exact {
			return n.items[i].Value, true
		}
		if i < 0 || n.children == nil {
			break
		}
		n = n.children[i]
	}
	return nil, false
}

// Put records a change. The table keeps its slices.
func (t *Table) Put(c keys.Change) { t.insert(&item{c, t.version}) }

func (t *Table) insert(it *item) {
	if t.root == nil {
		t.root = &node{version: t.version}
	}
	left, right := t.insertBelow(t.root, it)
	if right != nil {
		left = &node{t.version, []*item{left.items[0], right.items[0]}, []*node{left, right}}
	}
	t.root = left
}

// insertBelow returns what replaces n: one node, or two after a split.
func (t *Table) insertBelow(n *node, it *item) (left, right *node) {
	if n.version != t.version {
		n = &node{t.version, append(make([]*item, 0, len(n.items)+1), n.items...), slices.Clone(n.children)}
	}
	i, exact := n.floor(it.Key)
	switch {
	case n.children != nil:
		i = max(i, 0)
		child, sibling := t.insertBelow(n.children[i], it)
		n.items[i], n.children[i] = child.items[0], child
		if sibling != nil {
			n.items = slices.Insert(n.items, i+1, sibling.items[0])
			n.children = slices.Insert(n.children, i+1, sibling)
		}
	case exact:
		t.size += int64(len(it.Value) - len(n.items[i].Value))
		n.items[i] = it
	default:
		t.size += int64(len(it.Key) + len(it.Value))
		t.count++
		n.items = slices.Insert(n.items, i+1, it)
	}
	if len(n.items) <= fanout {
		return n, nil
	}
	const half = fanout / 2
	right = &node{version: t.version, items: slices.Clone(n.items[half:])}
	n.items = slices.Delete(n.items, half, len(n.items))
	if n.children != nil {
		right.children = slices.Clone(n.children[half:])
		n.children = slices.Delete(n.children, half, len(n.children))
	}
	return n, right
}

// newer visits the items after version v in key order.
func (n *node) newer(v Version, visit func(*item)) {
	if n == nil || n.version <= v {
		return
	}
	for i, it := range n.items {
		if n.children != nil {
			n.children[i].newer(v, visit)
		} else if it.version > v {
			visit(it)
		}
	}
}

// Changes returns the latest change of each key changed after v, in key order.
func (t Table) Changes(v Version) []keys.Change {
	var changes []keys.Change
	t.root.newer(v, func(it *item) { changes = append(changes, it.Change) })
	return changes
}

// Since returns the same version of the table without the changes up to v.
func (t Table) Since(v Version) Table {
	rest := Table{version: t.version}
	t.root.newer(v, rest.insert)
	return rest
}
