package tree

import (
	"bytes"
	"slices"

	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/pool"
)

// A Visit is what Survey found out about one node.
type Visit struct {
	pool.Finding
	Pointer pool.Pointer
	Leaf    bool
	// From and To bound the keys that the node stands for. Nil is no bound.
	From, To []byte
	// Lost is set if no copy is usable. What lies below is then not visited.
	Lost error
}

// Survey reads every copy of every node that stands for keys from from on,
// parents first, and checks the order of the tree. With heal it rewrites bad
// copies. It stops when visit returns false.
func (f *Forest) Survey(root pool.Pointer, from []byte, heal bool, visit func(Visit) bool) {
	if root != (pool.Pointer{}) {
		f.survey(Visit{Pointer: root}, anyLevel, from, heal, visit)
	}
}

func (f *Forest) survey(v Visit, level int, from []byte, heal bool, visit func(Visit) bool) bool {
	var page []byte
	var n node
	if page, v.Finding, v.Lost = f.pool.Verify(v.Pointer, heal); v.Lost == nil {
		n, v.Lost = parseNode(v.Pointer.Slot, page)
	}
	if v.Lost == nil && level != anyLevel && !n.fits(level, v.From, v.To) {
		v.Lost = fault.Damaged("node %v does not belong where its parent has it", v.Pointer.Slot)
	}
	if v.Leaf = v.Lost == nil && n.level() == 0; v.Leaf {
		v.From = n.key(0)
	}
	if more := visit(v); !more || v.Lost != nil || v.Leaf {
		return more
	}
	for i := max(n.floor(from), 0); i < n.count(); i++ {
		child := Visit{Pointer: n.child(i), From: n.key(i), To: v.To}
		if i+1 < n.count() {
			child.To = n.key(i + 1)
		}
		if !f.survey(child, n.level()-1, from, heal, visit) {
			return false
		}
	}
	return true
}

func (n node) fits(level int, first, limit []byte) bool {
	return n.level() == level && bytes.Equal(n.key(0), first) &&
		(limit == nil || bytes.Compare(n.key(n.count()-1), limit) < 0)
}

// A Leaf is a leaf that a rebuilt tree can use as it is.
type Leaf struct {
	Pointer pool.Pointer
	First   []byte
	last    []byte
}

// Strays returns the leaves among slots that lie wholly within the keys of
// one of the lost nodes, and clear of each other.
func (f *Forest) Strays(slots []pool.Slot, lost []Visit) []Leaf {
	var found []Leaf
	for _, s := range slots {
		page, ok := f.pool.Salvage(s)
		if !ok {
			continue
		}
		n, err := parseNode(s, page.Data)
		if err != nil || n.level() > 0 {
			continue
		}
		leaf := Leaf{page.Pointer, bytes.Clone(n.key(0)), bytes.Clone(n.key(n.count() - 1))}
		if slices.ContainsFunc(lost, func(v Visit) bool {
			return bytes.Compare(leaf.First, v.From) >= 0 && (v.To == nil || bytes.Compare(leaf.last, v.To) < 0)
		}) {
			found = append(found, leaf)
		}
	}
	sortLeaves(found)
	var apart []Leaf
	for _, leaf := range found {
		if len(apart) == 0 || bytes.Compare(apart[len(apart)-1].last, leaf.First) < 0 {
			apart = append(apart, leaf)
		}
	}
	return apart
}

func sortLeaves(leaves []Leaf) {
	slices.SortFunc(leaves, func(a, b Leaf) int { return bytes.Compare(a.First, b.First) })
}

// Rebuild writes new upper levels over leaves whose keys do not overlap.
func (f *Forest) Rebuild(leaves []Leaf, space Space) (Result, error) {
	sortLeaves(leaves)
	b := &builder{forest: f, space: space}
	for _, leaf := range leaves {
		b.add(1, reference(leaf.First, leaf.Pointer))
	}
	root, err := b.finish()
	return Result{Root: root, Written: b.written}, err
}
