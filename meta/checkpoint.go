package meta

import (
	"math"
	"time"

	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

const (
	unlimited = math.MaxInt
	// mergeMargin is the slots that a merge may need after its budget is spent,
	// to finish the nodes on its path.
	mergeMargin = 12
	// readerPatience is how long a merge that is out of slots waits for the
	// readers of older trees.
	readerPatience = time.Minute
)

// startCheckpoint begins a checkpoint in the background, unless one is running.
func (s *Store) startCheckpoint() {
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	if s.merging || s.closed.Load() {
		return
	}
	s.merging = true
	go func() {
		if err := s.commitAndMerge(); err != nil {
			s.log.Error("a checkpoint has failed", "cause", err)
		}
		s.stateMu.Lock()
		defer s.stateMu.Unlock()
		s.merging = false
		s.idle.Broadcast()
	}()
}

// relieve merges all changes so far into the tree, and waits for that.
func (s *Store) relieve() error {
	s.stateMu.Lock()
	for s.merging {
		s.idle.Wait()
	}
	s.stateMu.Unlock()
	s.writeMu.Lock()
	crowded := s.crowded()
	s.writeMu.Unlock()
	if !crowded {
		return nil
	}
	return s.commitAndMerge()
}

func (s *Store) commitAndMerge() error {
	s.commitMu.Lock()
	err := s.commit()
	s.commitMu.Unlock()
	if err != nil {
		return err
	}
	return s.checkpoint()
}

// checkpoint merges the committed changes into the tree and frees their part
// of the journal. Updates and commits go on meanwhile.
func (s *Store) checkpoint() error {
	s.checkpointMu.Lock()
	defer s.checkpointMu.Unlock()
	c := s.lastCommitted()
	if c.table.Version() == s.merged && c.end == s.block.Load().Journal.Start {
		return nil
	}
	return s.merge(c, true)
}

// merge brings the tree up to c. The caller holds checkpointMu.
//
// If c is journalled it may take several steps, each of which frees the nodes
// that it replaced: the journal covers a tree that is half way. So a pool with
// a few free slots can rewrite a tree of any size.
func (s *Store) merge(c committed, journalled bool) error {
	for changes := c.table.Changes(s.merged); ; {
		budget := unlimited
		if journalled {
			budget = s.pool.Usage().Free - s.pool.MapPages() - mergeMargin
		}
		result, err := s.forest.Merge(s.block.Load().Root, changes, treeSpace{s}, budget)
		if err != nil {
			return err
		}
		if changes = changes[result.Applied:]; len(changes) == 0 {
			return s.install(result, &c)
		}
		if err := s.install(result, nil); err != nil {
			return err
		}
	}
}

// install makes a new tree durable and then current. If upTo is set, the tree
// has all of it. The caller holds checkpointMu.
func (s *Store) install(result tree.Result, upTo *committed) error {
	s.pool.SetLive(result.Written, true)
	s.pool.SetLive(result.Dropped, false)
	slotMap, err := s.saveSlotMap()
	if err != nil {
		s.pool.SetLive(result.Dropped, true)
		s.pool.SetLive(result.Written, false)
		s.forest.Release(result.Written)
		return err
	}
	s.spared.Store(0)
	s.lease.Stamp(s.treeDisks())
	oldMap := s.block.Load().SlotMap
	err = s.writeSuper(func(b *super.Block) {
		b.Root, b.SlotMap = result.Root, slotMap
		if upTo != nil {
			b.Journal.Start = upTo.end
		}
	})
	if err != nil {
		return err
	}
	s.pool.Release(pool.Slots(oldMap))
	s.adopt(result, upTo)
	if upTo == nil {
		return nil
	}
	return s.shrinkPool()
}

func (s *Store) saveSlotMap() ([]pool.Pointer, error) {
	if err := s.fence(); err != nil {
		return nil, err
	}
	s.provide(s.pool.MapPages())
	return s.pool.SaveMap()
}

// adopt switches readers to a new tree, and forgets the changes that it has.
func (s *Store) adopt(result tree.Result, upTo *committed) {
	s.writeMu.Lock()
	defer s.writeMu.Unlock()
	table := s.state.table
	if upTo != nil {
		s.merged, s.mergedGrowth = upTo.table.Version(), upTo.growth
		table = table.Since(s.merged)
	}
	s.stateMu.Lock()
	defer s.stateMu.Unlock()
	if s.committed.table.Version() == table.Version() {
		s.committed.table = table
	}
	s.state.tree.dropped = result.Dropped
	s.retired = append(s.retired, s.state.tree)
	s.state.tree, s.state.table = &version{root: result.Root}, table
	s.reclaim()
}

// treeSpace is the pool as a merge sees it.
type treeSpace struct{ *Store }

var _ tree.Space = treeSpace{}

// Take implements tree.Space.
func (s treeSpace) Take() (pool.Slot, bool) {
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		s.stateMu.Lock()
		pinned := len(s.retired) > 0
		s.stateMu.Unlock()
		s.provide(1)
		if slot, ok := s.pool.Take(); ok || !pinned || time.Since(start) > readerPatience {
			return slot, ok
		}
	}
}

// Write implements tree.Space.
func (s treeSpace) Write(pages []pool.Page) error {
	if err := s.fence(); err != nil {
		return err
	}
	s.pool.Write(pages)
	return nil
}
