package mount

import (
	"sync"
	"sync/atomic"

	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
)

// A caching says whether a handle's data passes through the kernel's page cache.
type caching uint8

const (
	// cached handles are ordinary ones on real files.
	cached caching = iota
	// direct handles are those of views, whose bytes change unseen by the
	// kernel, and reserved ones, whose readers the scheduler must follow.
	direct
	// directWriter is what write-only handles want, to save a copy of every
	// byte. It would leave stale pages to a cached reader, so a file never has
	// both kinds at once: whichever comes second gives way.
	directWriter
)

// A handle is an open file.
type handle struct {
	file  *volume.Handle
	node  volume.Node
	write bool
	// caching is set once, by handleTable.add.
	caching caching
	// written is set by the first write.
	written atomic.Bool
	// levelChanges counts those that are done or under way. After one, the
	// handle may give other bytes than its node.
	levelChanges atomic.Int64
}

// users counts the handles of one inode by their caching.
type users [3]int

// A handleTable holds the files that the kernel has open. The kernel releases nothing
// at an unmount, so the table must be able to.
type handleTable struct {
	mu    sync.RWMutex // guards all below
	last  uint64
	files map[uint64]*handle
	users map[meta.InodeID]users
}

func newHandleTable() *handleTable {
	return &handleTable{
		files: map[uint64]*handle{},
		users: map[meta.InodeID]users{},
	}
}

// add gives h a number, and the caching that is nearest to want.
func (t *handleTable) add(h *handle, want caching) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	u := t.users[h.node.Inode]
	switch {
	case want == directWriter && u[cached] > 0:
		h.caching = cached
	case want == cached && u[directWriter] > 0 && h.write:
		h.caching = directWriter
	case want == cached && u[directWriter] > 0:
		h.caching = direct
	default:
		h.caching = want
	}
	u[h.caching]++
	t.users[h.node.Inode] = u
	t.last++
	t.files[t.last] = h
	return t.last
}

// get returns nil for a number that is not open.
func (t *handleTable) get(number uint64) *handle {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.files[number]
}

func (t *handleTable) remove(number uint64) *handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.files[number]
	if h == nil {
		return nil
	}
	delete(t.files, number)
	u := t.users[h.node.Inode]
	if u[h.caching]--; u == (users{}) {
		delete(t.users, h.node.Inode)
	} else {
		t.users[h.node.Inode] = u
	}
	return h
}

// drain empties the table and returns what it held.
func (t *handleTable) drain() map[uint64]*handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	files := t.files
	t.files = map[uint64]*handle{}
	clear(t.users)
	return files
}
