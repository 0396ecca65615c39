package tree

import (
	"bytes"
	"sort"

	"mrvfs/layout"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/wire"
)

// A node is one page, used as it lies on the disk and never changed:
//
//	0   checksum u32
//	4   "NODE"
//	8   slot u32
//	12  level u16, 0 for a leaf
//	14  count u16, at least 1
//	16  count+1 offsets u16: where each record starts, and where the last ends
//	    records in rising key order: key length u16, key, value
//
// Above the leaves a record is the first key of a child and the pointer to it.
type node []byte

const (
	nodeMagic      = "NODE"
	nodeHeader     = 16
	recordOverhead = 4
	pointerSize    = 8
	// Capacity is the room for records in a node.
	Capacity = pool.PageSize - nodeHeader - 2
	// maxLevel is far above any real tree; it bounds recursion on a forged one.
	maxLevel = 15
	// anyLevel is expected of a root.
	anyLevel = -1
)

type record = keys.Change

func recordSize(r record) int { return recordOverhead + len(r.Key) + len(r.Value) }

func (n node) u16(at int) int   { return int(wire.Order.Uint16(n[at:])) }
func (n node) level() int       { return n.u16(12) }
func (n node) count() int       { return n.u16(14) }
func (n node) offset(i int) int { return n.u16(nodeHeader + 2*i) }

func (n node) key(i int) []byte {
	at := n.offset(i)
	end := at + 2 + n.u16(at)
	return n[at+2 : end : end]
}

func (n node) value(i int) []byte {
	at, end := n.offset(i), n.offset(i+1)
	return n[at+2+n.u16(at) : end : end]
}

func (n node) child(i int) pool.Pointer { return decodePointer(n.value(i)) }

func decodePointer(b []byte) pool.Pointer {
	return pool.Pointer{Slot: pool.Slot(wire.Order.Uint32(b)), Sum: wire.Order.Uint32(b[4:])}
}

// reference returns the record that a parent keeps of a child.
func reference(firstKey []byte, ptr pool.Pointer) record {
	b := append(make([]byte, 0, len(firstKey)+pointerSize), firstKey...)
	b = wire.Order.AppendUint32(wire.Order.AppendUint32(b, uint32(ptr.Slot)), ptr.Sum)
	return record{Key: b[:len(firstKey)], Value: b[len(firstKey):]}
}

// floor returns the last record whose key is not above key, or -1.
func (n node) floor(key []byte) int {
	return sort.Search(n.count(), func(i int) bool { return bytes.Compare(n.key(i), key) > 0 }) - 1
}

// encodeNode lays out records, which must fit.
func encodeNode(slot pool.Slot, level int, records []record) pool.Page {
	n := layout.Buffer(pool.PageSize)
	copy(n[4:], nodeMagic)
	wire.Order.PutUint32(n[8:], uint32(slot))
	wire.Order.PutUint16(n[12:], uint16(level))
	wire.Order.PutUint16(n[14:], uint16(len(records)))
	at := nodeHeader + 2*(len(records)+1)
	for i, r := range records {
		wire.Order.PutUint16(n[nodeHeader+2*i:], uint16(at))
		wire.Order.PutUint16(n[at:], uint16(len(r.Key)))
		at += 2 + copy(n[at+2:], r.Key)
		at += copy(n[at:], r.Value)
	}
	wire.Order.PutUint16(n[nodeHeader+2*len(records):], uint16(at))
	return pool.Seal(slot, n)
}

// parseNode checks everything that the methods of node rely on.
func parseNode(slot pool.Slot, page []byte) (node, error) {
	if n := node(page); n.wellFormed() && wire.Order.Uint32(n[8:]) == uint32(slot) {
		return n, nil
	}
	return nil, fault.Damaged("page %v is not a well-formed node", slot)
}

func (n node) wellFormed() bool {
	if len(n) != pool.PageSize || string(n[4:8]) != nodeMagic || n.level() > maxLevel {
		return false
	}
	at := nodeHeader + 2*(n.count()+1)
	if n.count() == 0 || at > len(n) || n.offset(0) != at {
		return false
	}
	var previous []byte
	for i := range n.count() {
		end := n.offset(i + 1)
		if end > len(n) || at+2 > end {
			return false
		}
		keyLen := n.u16(at)
		valueLen := end - at - 2 - keyLen
		if keyLen > keys.MaxKey || valueLen < 0 || valueLen > keys.MaxValue || n.level() > 0 && valueLen != pointerSize {
			return false
		}
		key := n[at+2 : at+2+keyLen]
		if bytes.Compare(previous, key) >= 0 {
			return false
		}
		previous, at = key, end
	}
	return true
}
