package memtable

import "mrvfs/meta/internal/keys"

// A Cursor steps through a table in key order.
type Cursor struct {
	// path leads from the root to the current item. It is empty at the end.
	path []step
}

type step struct {
	node *node
	at   int
}

// Seek returns a cursor at the first change whose key is not below key.
func (t Table) Seek(key []byte) Cursor {
	c := Cursor{path: make([]step, 0, 6)}
	for n := t.root; n != nil; {
		i, exact := n.floor(key)
		c.path = append(c.path, step{n, max(i, 0)})
		if n.children == nil {
			if i >= 0 && !exact {
				c.Next()
			}
			break
		}
		n = n.children[max(i, 0)]
	}
	return c
}

// Change returns the current change, or nil at the end.
func (c *Cursor) Change() *keys.Change {
	if len(c.path) == 0 {
		return nil
	}
	last := c.path[len(c.path)-1]
	return &last.node.items[last.at].Change
}

// Next moves to the following change.
func (c *Cursor) Next() {
	for len(c.path) > 0 {
		last := &c.path[len(c.path)-1]
		if last.at++; last.at == len(last.node.items) {
			c.path = c.path[:len(c.path)-1]
			continue
		}
		for s := *last; s.node.children != nil; {
			s = step{node: s.node.children[s.at]}
			c.path = append(c.path, s)
		}
		return
	}
}
