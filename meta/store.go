package meta

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/claim"
	"mrvfs/meta/internal/memtable"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

// A Store is an open volume. It is safe for concurrent use.
//
// Its locks are taken in the order in which they are declared. The allocators'
// own come between writeMu and stateMu.
type Store struct {
	log    *slog.Logger
	disks  *array.Array
	pool   *pool.Pool
	forest *tree.Forest
	lease  *claim.Lease // nil if read-only
	// through wraps a disk that joins later.
	through    func(layout.DiskIndex, layout.Disk) layout.Disk
	limits     limits
	allocators [layout.MaxDisks]atomic.Pointer[bitmap.Allocator]

	block  atomic.Pointer[super.Block] // as last written; never changed in place
	inodes atomic.Int64
	// spared are disks that were missing at the start and are not yet recorded
	// as failed. They can come back until the first change is committed.
	spared atomic.Uint64
	// broken stops all writing. lost is only reported, by every later Commit.
	broken, lost atomic.Pointer[error]
	closed       atomic.Bool
	// repairing means that the bitmap cannot be trusted yet.
	repairing atomic.Bool

	// upkeepMu lets one Scrub, Replace, Rebuilt or Grow run at a time.
	upkeepMu sync.Mutex

	// commitMu is held while a commit is written. It guards head.
	commitMu sync.Mutex
	head     int64 // the journal's next position

	// checkpointMu is held while the tree is merged. It guards merged.
	checkpointMu sync.Mutex
	merged       memtable.Version // the tree on the disks has all changes up to this

	// superMu is held while superblocks are written. It guards weaker.
	superMu sync.Mutex
	weaker  [layout.MaxDisks]super.End

	// writeMu is held by Update, and for any change of state. It guards the rest
	// of this group.
	writeMu sync.Mutex
	// written are the disks that the next commit must flush; claimed, those
	// of them that got new data.
	written, claimed array.Mask
	// mergedGrowth is the part of state.growth that the tree already has.
	mergedGrowth growth

	// stateMu guards the rest, and is never held during I/O.
	stateMu   sync.Mutex
	state     state
	committed committed
	retired   []*version // oldest first
	merging   bool       // a checkpoint runs in the background
	idle      *sync.Cond // signals the end of that
}

// A state is the content of the volume at one moment: a tree, and changes
// that override it.
type state struct {
	tree   *version
	table  memtable.Table
	growth growth
}

// committed is what the journal holds, and where that ends.
type committed struct {
	table  memtable.Table
	growth growth
	end    int64
}

// A version is a tree that may have readers.
type version struct {
	root    pool.Pointer
	readers int
	// dropped are its nodes that the next version lacks. Older versions may
	// share them, so they are released oldest first.
	dropped []pool.Slot
}

// pin returns the newest state and keeps its tree's slots from being reused.
func (s *Store) pin() state {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	s.state.tree.readers++
	return s.state
}

func (s *Store) unpin(st state) {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	st.tree.readers--
	s.reclaim()
}

// reclaim frees the nodes that no reader can reach. The caller holds stateMu.
func (s *Store) reclaim() {
	for len(s.retired) > 0 && s.retired[0].readers == 0 {
		s.forest.Release(s.retired[0].dropped)
		s.retired = s.retired[1:]
	}
}

// View calls fn with the volume as it is now; later changes do not show.
// It never waits for a commit or for another transaction.
func (s *Store) View(fn func(*Tx) error) error {
	if s.closed.Load() {
		return ErrClosed
	}
	return s.view(fn)
}

func (s *Store) view(fn func(*Tx) error) error {
	st := s.pin()
	defer s.unpin(st)
	return fn(&Tx{store: s, state: st})
}

// Update calls fn once and applies its changes as one, unless it fails. They
// are visible at once, and durable after the next [Store.Commit]. Updates run
// one at a time: fn must not call Update, Commit or the upkeep methods.
//
// Update returns [ErrNoSpace] if the changes enlarge the metadata and that has
// no room. Changes that free space or shrink the metadata are never refused.
func (s *Store) Update(fn func(*Tx) error) error {
	if err := s.usable(); err != nil {
		return err
	}
	s.writeMu.Lock()
	crowded := s.crowded()
	if crowded {
		s.writeMu.Unlock()
		// If this fails, deleting may still work; the table's size is checked below.
		err := s.relieve()
		s.writeMu.Lock()
		if err != nil && s.limits.fill(s.state.table) >= overfull {
			s.writeMu.Unlock()
			return err
		}
	}
	defer s.writeMu.Unlock()
	if err := s.usable(); err != nil {
		return err
	}
	tx := s.begin(s.state)
	if err := fn(tx); err != nil {
		return err
	}
	if tx.size == 0 {
		return nil
	}
	if err := s.admit(tx); err != nil {
		return err
	}
	s.publish(tx)
	return nil
}

// publish makes a transaction visible. The caller holds writeMu.
func (s *Store) publish(tx *Tx) {
	bitmap.Publish(tx.edits, s.allocator, func() {
		s.stateMu.Lock()
		defer s.stateMu.Unlock()
		s.state = tx.state
	})
	s.written |= tx.written
	s.claimed |= tx.claimed
	s.inodes.Add(tx.inodes)
	if s.limits.fill(tx.table) >= due {
		s.startCheckpoint()
	}
}

// usable returns nil if the store accepts changes.
func (s *Store) usable() error {
	switch {
	case s.closed.Load():
		return ErrClosed
	case s.lease == nil:
		return ErrReadOnly
	}
	if err := s.broken.Load(); err != nil {
		return *err
	}
	return nil
}

// Writable returns nil if the caller may begin a write to the disks now. It is
// the fence against a second writer, and costs no I/O while the heartbeat is on
// time. If that is late, it waits until the claim is renewed or lost.
func (s *Store) Writable() error {
	if err := s.usable(); err != nil {
		return err
	}
	return s.fence()
}

// fence is Writable for the store's own writes, which go on while it closes.
func (s *Store) fence() error {
	if err := s.broken.Load(); err != nil {
		return *err
	}
	if s.lease == nil {
		return nil // Format has no claim yet
	}
	return s.lease.Check()
}

// breakDown stops all further writing, and returns the first reason for that.
func (s *Store) breakDown(err error) error {
	if s.broken.CompareAndSwap(nil, &err) {
		s.log.Error("the volume can no longer be written", "cause", err)
	}
	return *s.broken.Load()
}

// Volume describes the volume as it is now.
func (s *Store) Volume() VolumeInfo { return describe(s.block.Load(), s.disks.Present()) }

// LendCache sets how many bytes the cache may hold beyond Options.CacheBytes.
// Whatever it has past that is let go at once.
func (s *Store) LendCache(bytes int64) { s.forest.Lend(bytes) }

// InodeCount returns the number of inodes, hidden ones included.
func (s *Store) InodeCount() int64 { return s.inodes.Load() }
