package mount

import (
	"encoding/binary"
	"hash/fnv"
	"sync"

	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
)

// A nodeID is the kernel's name for a volume.Node. It holds the inode number,
// which is never reused, so the mount keeps nothing for each file that the
// kernel has looked up.
//
// A real file's nodeID is its inode number. That of a view or a mirror has the
// top bit set, then the number of its family, then the low half of the inode
// number.
type nodeID uint64

const (
	derivedBit  nodeID = 1 << 63
	familyShift        = 32
	maxFamily          = 1<<31 - 1
)

// derived reports whether id is a view or a mirror.
func (id nodeID) derived() bool { return id&derivedBit != 0 }

func (id nodeID) family() uint32 { return uint32((id &^ derivedBit) >> familyShift) }

// An origin is the token directory through which a mirror was reached. The
// kernel allows a directory only one place in the tree, so @low/a and a/@low
// need different nodeIDs though they are the same volume.Node.
type origin struct {
	parent nodeID
	name   string
}

// A family is what many views or mirrors have in common.
type family struct {
	tokens    tokens.Set
	inodeHigh uint32
	origin    origin
}

type familyRecord struct {
	family
	number uint32
	// lookups sums the kernel's references to all members.
	lookups uint64
}

// A nodeTable holds the families that the kernel has members of.
type nodeTable struct {
	mu       sync.RWMutex // guards all below, and each record's lookups
	byKey    map[family]*familyRecord
	byNumber map[uint32]*familyRecord
	last     uint32
}

func newNodeTable() *nodeTable {
	return &nodeTable{byKey: map[family]*familyRecord{}, byNumber: map[uint32]*familyRecord{}}
}

// node returns what id stands for. An id that the kernel has forgotten gives
// inode 0, which does not exist.
func (t *nodeTable) node(id nodeID) volume.Node {
	if !id.derived() {
		return volume.Node{Inode: meta.InodeID(id)}
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.nodeLocked(id)
}

func (t *nodeTable) nodeLocked(id nodeID) volume.Node {
	if !id.derived() {
		return volume.Node{Inode: meta.InodeID(id)}
	}
	r := t.byNumber[id.family()]
	if r == nil {
		return volume.Node{}
	}
	return volume.Node{Inode: meta.InodeID(r.inodeHigh)<<familyShift | meta.InodeID(uint32(id)), Tokens: r.tokens}
}

// remember counts one reference of the kernel to n, which it found as name in parent.
func (t *nodeTable) remember(n volume.Node, isDir bool, parent nodeID, name string) nodeID {
	if isReal(n) && !nodeID(n.Inode).derived() {
		return nodeID(n.Inode)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	key := family{tokens: n.Tokens, inodeHigh: uint32(n.Inode >> familyShift)}
	if isDir && !isReal(n) {
		if t.nodeLocked(parent).Inode == n.Inode {
			key.origin = origin{parent, name}
		} else if above := t.byNumber[parent.family()]; above != nil && parent.derived() {
			key.origin = above.origin
		}
	}
	r := t.byKey[key]
	if r == nil {
		r = &familyRecord{family: key, number: t.unusedNumber()}
		t.byKey[key], t.byNumber[r.number] = r, r
	}
	r.lookups++
	return derivedBit | nodeID(r.number)<<familyShift | nodeID(uint32(n.Inode))
}

// unusedNumber stays below maxFamily, since go-fuse keeps the highest nodeID for itself.
func (t *nodeTable) unusedNumber() uint32 {
	for {
		t.last = (t.last + 1) % maxFamily
		if t.byNumber[t.last] == nil {
			return t.last
		}
	}
}

// forget takes back references that remember counted.
func (t *nodeTable) forget(id nodeID, lookups uint64) {
	if !id.derived() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.byNumber[id.family()]
	if r == nil {
		return
	}
	if r.lookups -= min(lookups, r.lookups); r.lookups == 0 {
		delete(t.byKey, r.family)
		delete(t.byNumber, r.number)
	}
}

func isReal(n volume.Node) bool { return n.Tokens == tokens.Set{} }

// inodeNumber returns st_ino. A view needs its own, or cp and mv would take it
// for its original, and the same one on every mount, for the sake of clients
// that keep it.
func inodeNumber(n volume.Node) uint64 {
	if isReal(n) {
		return uint64(n.Inode)
	}
	h := fnv.New64a()
	h.Write(binary.LittleEndian.AppendUint64([]byte(n.Tokens.String()), uint64(n.Inode)))
	// Some programs keep st_ino in a signed integer.
	return h.Sum64()>>2 | 1<<62
}
