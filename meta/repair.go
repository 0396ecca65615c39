package meta

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

const (
	// maxRounds bounds the audits of one repair. Each mends one stage, and a
	// mend can uncover work for an earlier one.
	maxRounds     = 16
	lostAndFound  = "lost+found"
	salvagedPerms = 0o600
)

// repair mends a volume, and returns the paths of the files that were damaged.
func repair(set *Set, o Options) (damaged []string, err error) {
	s := set.load(o)
	s.repairing.Store(true)
	shape := newAudit(s).checkTree()
	if err := s.takeOver(set); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.shut()
			s.release()
		}
	}()
	if err := s.writeSuper(func(b *super.Block) { b.Repairing = true }); err != nil {
		return nil, err
	}
	if err := s.mendTree(shape); err != nil {
		return nil, err
	}
	if set.log.Damaged() {
		// Starting a whole turn further on leaves no old record where it would count.
		s.head += set.block.Journal.Length
		s.replay(set.log.Stranded)
		if err := s.checkpoint(); err != nil {
			return nil, err
		}
	}
	if damaged, err = s.mendRecords(); err != nil {
		return nil, err
	}
	if _, err := s.Scrub(context.Background()); err != nil {
		return nil, err
	}
	if err := s.writeSuper(func(b *super.Block) { b.Repairing = false }); err != nil {
		return nil, err
	}
	return damaged, s.Close()
}

// mendTree makes the tree whole and the slot map exact. A lost leaf is left out.
// The leaves below a lost interior node are found again through the slot map.
func (s *Store) mendTree(v survey) error {
	if len(v.lost) == 0 && len(v.strays) == 0 && !v.unmapped {
		return nil
	}
	leaves := slices.Concat(v.leaves, s.forest.Strays(v.strays, v.lost))
	unwanted := make(map[pool.Slot]bool)
	for _, slot := range slices.Concat(s.pool.Live(), v.interior) {
		unwanted[slot] = true
	}
	kept := make([]pool.Slot, len(leaves))
	for i, leaf := range leaves {
		kept[i] = leaf.Pointer.Slot
		delete(unwanted, kept[i])
	}
	s.pool.SetLive(slices.Concat(kept, v.interior), true)

	s.checkpointMu.Lock()
	defer s.checkpointMu.Unlock()
	result := tree.Result{Root: s.block.Load().Root}
	if len(v.lost) > 0 {
		var err error
		if result, err = s.forest.Rebuild(leaves, treeSpace{s}); err != nil {
			return err
		}
	} else {
		for _, slot := range v.interior {
			delete(unwanted, slot)
		}
	}
	for slot := range unwanted {
		result.Dropped = append(result.Dropped, slot)
	}
	return s.install(result, nil)
}

// mendRecords audits and mends in turns, until nothing is left to mend.
func (s *Store) mendRecords() (damaged []string, err error) {
	hurt := make(map[InodeID]bool)
	for range maxRounds {
		a := newAudit(s)
		a.mending, a.damaged = true, hurt
		if err := s.view(a.checkRecords); err != nil {
			return nil, err
		}
		if len(a.fixes[spaceStage]) == 0 && s.repairing.Load() {
			if err := s.loadCounts(); err != nil {
				return nil, err
			}
			s.repairing.Store(false)
		}
		next := slices.IndexFunc(a.fixes[:], func(fixes []fix) bool { return len(fixes) > 0 })
		if next < 0 {
			damaged = append(damaged, a.damagedPaths()...)
			slices.Sort(damaged)
			return slices.Compact(damaged), nil
		}
		if stage(next) == nameStage {
			damaged = append(damaged, a.vanished...)
		}
		if stage(next) == spaceStage {
			s.repairing.Store(true)
		}
		for _, f := range a.fixes[next] {
			// An earlier fix of the round may have removed what this one is about.
			if err := s.Update(f); err != nil && !errors.Is(err, ErrNotFound) {
				return nil, err
			}
		}
	}
	return nil, fmt.Errorf("%w: problems remain after %d rounds", ErrDamaged, maxRounds)
}

// salvagedInode stands in for one that is lost. Who may read the file is not
// known, so only root may.
func salvagedInode(id InodeID, kind uint32) Inode {
	now := time.Now()
	n := Inode{ID: id, Mode: kind | salvagedPerms, Links: 1, Parent: Root, Accessed: now, Modified: now, Changed: now}
	if n.isDirectory() {
		n.Mode, n.Links = n.Mode|0o100, 2
	}
	return n
}

// adopt gives an inode a name in /lost+found. The next round sets the counts.
func (tx *Tx) adopt(id InodeID, kind uint32) error {
	dir, err := tx.lostAndFound()
	if err != nil {
		return err
	}
	for name := fmt.Sprintf("#%d", id); ; name += "+" {
		if _, err := tx.Entry(dir, name); errors.Is(err, ErrNotFound) {
			return tx.PutEntry(dir, Entry{Name: name, Inode: id, Type: kind})
		} else if err != nil {
			return err
		}
	}
}

// lostAndFound finds or makes the directory. A file may have taken its name.
func (tx *Tx) lostAndFound() (InodeID, error) {
	for name := lostAndFound; ; name += "+" {
		e, err := tx.Entry(Root, name)
		if err == nil && e.Type != modeDirectory {
			continue
		}
		if !errors.Is(err, ErrNotFound) {
			return e.Inode, err
		}
		id, err := tx.NewInodeID(Root)
		if err != nil {
			return 0, err
		}
		return id, errors.Join(
			tx.PutInode(salvagedInode(id, modeDirectory)),
			tx.PutEntry(Root, Entry{Name: name, Inode: id, Type: modeDirectory}))
	}
}
