package meta

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/claim"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/journal"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

const (
	defaultCache = 64 << 20
	minCache     = 1 << 20
)

// Options say how to open a volume.
type Options struct {
	// ReadOnly writes nothing, not even the claim.
	ReadOnly bool
	// CacheBytes bounds the memory for nodes of the tree and for changes not yet
	// merged into it. 0 means 64 MiB; the least is 1 MiB.
	CacheBytes int64
	// Log may be nil.
	Log *slog.Logger
	// Through, if set, wraps each disk, also those that join later. All I/O of
	// the open store goes to what it returns.
	Through func(layout.DiskIndex, layout.Disk) layout.Disk
	// OnFail, if set, is called in a goroutine of its own when the store drops a
	// disk because a write or a flush has failed.
	OnFail func(layout.DiskIndex, error)
}

func (o Options) logger() *slog.Logger { return cmp.Or(o.Log, slog.New(slog.DiscardHandler)) }

// Open claims a volume and replays its journal. It returns [ErrClaimed] if
// another writer has it. If that writer is on another host and has fallen
// silent, Open watches its heartbeat for 45 s before it takes over.
func Open(set *Set, o Options) (*Store, error) {
	set, err := set.refreshed(o)
	if err != nil {
		return nil, err
	}
	if err := set.checkEnough(); err != nil {
		return nil, err
	}
	if set.log.Damaged() && !o.ReadOnly {
		return nil, fault.Damaged("part of the journal is lost in every copy; run fsck --repair, or mount read-only")
	}
	if set.block.Repairing && !o.ReadOnly {
		return nil, fault.Damaged("a repair was not finished; run fsck --repair, or mount read-only")
	}
	s := set.load(o)
	if !o.ReadOnly {
		if err := s.takeOver(set); err != nil {
			return nil, err
		}
		err = s.pool.LoadMap(set.block.SlotMap)
	}
	if err == nil {
		err = s.loadCounts()
	}
	if err != nil {
		s.release()
		return nil, fmt.Errorf("%w; run fsck --repair", err)
	}
	if !o.ReadOnly && s.limits.fill(s.state.table) >= due {
		s.startCheckpoint()
	}
	return s, nil
}

func (s *Set) checkEnough() error {
	if s.block.Survives(s.present()) {
		return nil
	}
	return fmt.Errorf("%w: too few disks are left to hold its metadata: %w", ErrDegraded, errors.Join(s.absences...))
}

func newStore(disks *array.Array, b *super.Block, o Options) *Store {
	cacheBytes := max(cmp.Or(o.CacheBytes, defaultCache), minCache)
	s := &Store{
		log: o.logger(), disks: disks, through: o.Through,
		limits: newLimits(b.Journal.Length, cacheBytes),
		state:  state{tree: &version{root: b.Root}},
	}
	if s.through == nil {
		s.through = func(_ layout.DiskIndex, d layout.Disk) layout.Disk { return d }
	}
	s.idle = sync.NewCond(&s.stateMu)
	s.block.Store(b)
	s.pool = pool.New(disks, b.Chunks, s.log, func() bool { return s.lease != nil && s.fence() == nil })
	s.forest = tree.New(s.pool, cacheBytes-s.limits.memory)
	for i, m := range b.Members {
		s.addAllocator(layout.DiskIndex(i), m.Size)
	}
	for _, e := range b.Extents() {
		s.allocator(e.Disk).SetReserved(bitmap.RunOf(e), true)
	}
	return s
}

// load returns a read-only store with the journal's changes. It does no I/O.
func (s *Set) load(o Options) *Store {
	store := newStore(new(array.Array), s.block, o)
	store.disks.OnDrop = func(i layout.DiskIndex, err error) {
		store.log.Error("a disk has failed", "disk", i, "cause", err)
		if o.OnFail != nil {
			go o.OnFail(i, err)
		}
	}
	for i := range s.present().All() {
		store.disks.Attach(i, store.through(i, s.disks[i]))
		store.weaker[i] = s.found[i].Weaker
	}
	store.head = s.log.End
	store.replay(s.log.Records)
	return store
}

// replay applies commits. Their changes are final values, so it reads nothing,
// and it does not matter if the tree has some of them already.
func (s *Store) replay(records []journal.Record) {
	for _, r := range records {
		s.state.table = s.state.table.Fork()
		for _, c := range r.Changes {
			// A copy, or one small survivor would keep a whole record in memory.
			s.state.table.Put(keys.Change{Key: slices.Clone(c.Key), Value: slices.Clone(c.Value)})
			if c.Value != nil {
				s.state.growth.add(len(c.Key) + len(c.Value))
			}
		}
	}
	s.committed = committed{s.state.table, s.state.growth, s.head}
}

// takeOver makes a loaded store writable. Before anything is reused, every
// disk gets the superblock and the journal that were chosen here; so whichever
// disks survive the next crash agree with what follows.
func (s *Store) takeOver(set *Set) error {
	b := set.block
	if err := b.Features.CheckWritable(); err != nil {
		return err
	}
	ids := make([][16]byte, len(b.Members))
	for i, m := range b.Members {
		ids[i] = m.UUID
	}
	lease, err := claim.Acquire(s.disks, set.disks, ids, set.pulses, set.highestMark(), s.log)
	if err != nil {
		return err
	}
	s.lease = lease
	if b.Clean {
		s.spared.Store(uint64(set.missing))
	}
	set.log.Heal(s.disks, b.Journal)
	err = s.writeSuper(func(b *super.Block) {
		b.Clean = false
		b.Generation++ // passes an update that reached only a disk now absent
	})
	if err != nil {
		s.release()
	}
	return err
}

// loadCounts reads the totals that are kept in memory.
func (s *Store) loadCounts() error {
	return s.view(func(tx *Tx) error {
		inodes, err := tx.counter(keys.InodeCount)
		if err != nil {
			return err
		}
		s.inodes.Store(int64(inodes))
		for n := range s.block.Load().Members {
			i := layout.DiskIndex(n)
			used, err := bitmap.Used(records{tx}, i)
			if err != nil {
				return err
			}
			s.allocator(i).Load(used)
		}
		return nil
	})
}

// Close commits, merges the journal into the tree and frees the claim. It does
// not close the disks. Its error is that of the last Commit.
func (s *Store) Close() error {
	if !s.shut() || s.lease == nil {
		return nil
	}
	defer s.release()
	s.upkeepMu.Lock()
	defer s.upkeepMu.Unlock()
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	if err := s.commit(); err != nil {
		return err
	}
	if err := s.checkpoint(); err != nil {
		// All is in the journal, unless the disks have failed.
		s.log.Warn("the journal stays for the next mount", "cause", err)
		return cmp.Or(s.fence(), s.loss())
	}
	// The new mark tells the disks from copies taken while they were mounted.
	if err := s.fence(); err != nil {
		return err
	}
	s.lease.Stamp(s.disks.Present())
	return cmp.Or(s.writeSuper(func(b *super.Block) { b.Clean = true }), s.loss())
}

// Abandon ends the store without writing, as if the process had been killed.
func (s *Store) Abandon() {
	if s.lease != nil {
		s.lease.Abandon()
	}
	s.shut()
}

// shut refuses new work and waits for what is under way. It reports whether
// the store was open.
func (s *Store) shut() bool {
	s.writeMu.Lock()
	was := s.closed.Swap(true)
	s.writeMu.Unlock()
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	for s.merging {
		s.idle.Wait()
	}
	return !was
}

func (s *Store) release() {
	if s.lease != nil {
		s.lease.Release()
	}
}
