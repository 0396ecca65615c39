package meta

import (
	"context"
	"fmt"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/super"
)

// Fail drops a disk for good: it is never read or written again, and the next
// commit records that before it counts. Fail does no I/O and never waits.
func (s *Store) Fail(i layout.DiskIndex, cause error) {
	if s.checkIndex(i) == nil && s.disks.Drop(i) {
		s.log.Error("a disk has been dropped", "disk", i, "cause", cause)
	}
}

// upkeep runs fn as the only piece of upkeep.
func (s *Store) upkeep(fn func() error) error {
	s.upkeepMu.Lock()
	defer s.upkeepMu.Unlock()
	if err := s.Writable(); err != nil {
		return err
	}
	return fn()
}

// SetCalibration stores a new calibration of a disk.
func (s *Store) SetCalibration(i layout.DiskIndex, c layout.Calibration) error {
	if err := s.checkIndex(i); err != nil {
		return err
	}
	if !super.Plausible(c) {
		return fmt.Errorf("%w: calibration %+v", ErrInvalid, c)
	}
	s.commitMu.Lock() // keeps Close from freeing the claim meanwhile
	defer s.commitMu.Unlock()
	if err := s.Writable(); err != nil {
		return err
	}
	return s.writeSuper(func(b *super.Block) { b.Members[i].Calibration = c })
}

// vet checks that d may become disk i.
func (s *Store) vet(i layout.DiskIndex, d layout.Disk, c layout.Calibration, least int64) error {
	if err := checkNewDisk(d, c, least); err != nil {
		return err
	}
	b := s.block.Load()
	found, err := readSuper(d)
	if err != nil || found.Volume != b.Volume {
		return checkUnclaimed(d)
	}
	if j := found.Index; s.working().Has(j) && b.Members[j].UUID == found.Member().UUID &&
		(j != i || b.Members[j].State == super.Active && !s.dispensable(i)) {
		return fmt.Errorf("%w: disk %s is disk %d of this volume already", ErrInvalid, d.Name(), j)
	}
	return nil
}

// join attaches d at index i under a new UUID, and claims it.
func (s *Store) join(i layout.DiskIndex, d layout.Disk, c layout.Calibration) (super.Member, error) {
	m := super.Member{UUID: newUUID(), Size: d.Size(), Calibration: c}
	if !s.lease.Adopt(i, m.UUID, s.through(i, d)) {
		return m, fmt.Errorf("disk %s cannot be written", d.Name())
	}
	return m, nil
}

// Replace puts d in the place of disk i, which is dropped if it still works.
// d must be no smaller. Whatever data it holds is left as it is, so it may be
// the old disk itself, or a copy that the caller has made. It is Rebuilding: the
// same offsets stay in use, for the caller to fill before [Store.Rebuilt], and
// no new data is allocated on it.
func (s *Store) Replace(i layout.DiskIndex, d layout.Disk, c layout.Calibration) error {
	return s.upkeep(func() error {
		if err := s.checkIndex(i); err != nil {
			return err
		}
		if err := s.vet(i, d, c, s.block.Load().Members[i].Size); err != nil {
			return err
		}
		// What the old disk was given last must not count as lost with it.
		if err := s.commitAndMerge(); err != nil {
			return err
		}
		dispensable := s.dispensable(i)
		if dispensable {
			if err := s.retire(i); err != nil {
				return err
			}
		}
		// Until the superblocks have the new row, the disk must get no journal
		// record and no node: nothing would say that it holds them.
		s.commitMu.Lock()
		defer s.commitMu.Unlock()
		s.checkpointMu.Lock()
		defer s.checkpointMu.Unlock()
		if err := s.prepare(i, d, dispensable); err != nil {
			return err
		}
		m, err := s.join(i, d, c)
		if err != nil {
			return err
		}
		m.State = super.Rebuilding
		s.allocator(i).Resize(dataBounds(m.Size))
		if err := s.writeSuper(func(b *super.Block) { b.Members[i] = m }); err != nil {
			return err
		}
		return s.checkPresent(i)
	})
}

// dispensable reports whether all metadata has a copy elsewhere than on disk i.
func (s *Store) dispensable(i layout.DiskIndex) bool {
	b := s.block.Load().Clone()
	b.Chunks = s.pool.Chunks()
	return b.Survives(s.disks.Present() &^ array.Only(i))
}

// retire records disk i as failed, and its copies of the metadata as partial.
func (s *Store) retire(i layout.DiskIndex) error {
	only := array.Only(i)
	s.disks.Drop(i)
	s.spared.And(^uint64(only))
	for _, c := range s.pool.Chunks() {
		s.pool.EditMirror(c.ID, func(m array.Mirror) array.Mirror { return m.WithPartial(only, true) })
	}
	return s.settle(func(b *super.Block) { b.Journal.Mirror = b.Journal.WithPartial(only, true) })
}

// prepare clears what lies outside the data area of d, the successor of disk i.
// If there is metadata that only disk i has, it copies that too.
func (s *Store) prepare(i layout.DiskIndex, d layout.Disk, dispensable bool) error {
	if err := wipe(d, int64(super.DataStart), super.Area); err != nil || dispensable {
		return err
	}
	const piece = 1 << 20
	buf := layout.Buffer(piece)
	for _, e := range s.block.Load().Extents() {
		for off := e.Offset; e.Disk == i && off < e.End(); off += piece {
			p := buf[:min(piece, e.End()-off)]
			if err := s.fence(); err != nil {
				return err
			}
			if err := s.disks.Read(i, off, p); err != nil {
				return fmt.Errorf("%s has the only copy of some metadata: %w", s.disks.Name(i), err)
			}
			if err := d.Write([][]byte{p}, off); err != nil {
				return fmt.Errorf("disk %s: %w", d.Name(), err)
			}
		}
	}
	if err := d.Flush(); err != nil {
		return fmt.Errorf("disk %s: %w", d.Name(), err)
	}
	return nil
}

func (s *Store) checkPresent(i layout.DiskIndex) error {
	if !s.disks.Has(i) {
		return fmt.Errorf("%w: disk %d has failed", ErrDegraded, i)
	}
	return nil
}

// Rebuilt makes a Rebuilding disk Active. It first restores the disk's share of
// the metadata, and flushes what the caller has written to it.
func (s *Store) Rebuilt(i layout.DiskIndex) error {
	return s.upkeep(func() error {
		if err := s.checkIndex(i); err != nil {
			return err
		}
		if err := s.checkPresent(i); err != nil {
			return err
		}
		if s.block.Load().Members[i].State != super.Rebuilding {
			return fmt.Errorf("%w: disk %d is not being rebuilt", ErrInvalid, i)
		}
		if err := s.restoreCopies(); err != nil {
			return err
		}
		s.lease.Stamp(array.Only(i))
		err := s.writeSuper(func(b *super.Block) {
			if s.disks.Has(i) {
				b.Members[i].State = super.Active
			}
		})
		if err != nil {
			return err
		}
		return s.checkPresent(i)
	})
}

// Grow adds an empty disk and returns its index. If the metadata has fewer
// copies than it should, the disk gets one.
func (s *Store) Grow(d layout.Disk, c layout.Calibration) (layout.DiskIndex, error) {
	var i layout.DiskIndex
	err := s.upkeep(func() error {
		if i = layout.DiskIndex(len(s.block.Load().Members)); i == layout.MaxDisks {
			return fmt.Errorf("%w: a volume has at most %d disks", ErrTooLarge, layout.MaxDisks)
		}
		if err := s.vet(i, d, c, layout.MinDiskSize); err != nil {
			return err
		}
		if err := wipe(d, wipeSize, wipeSize); err != nil {
			return err
		}
		m, err := s.join(i, d, c)
		if err != nil {
			return err
		}
		s.addAllocator(i, m.Size)
		s.spared.Store(0)
		if err := s.writeSuper(func(b *super.Block) { b.Members = append(b.Members, m) }); err != nil {
			return err
		}
		if err := s.checkPresent(i); err != nil {
			return err
		}
		return s.restoreCopies()
	})
	return i, err
}

// restoreCopies scrubs if some metadata lacks a copy that it could have.
func (s *Store) restoreCopies() error {
	b := s.block.Load()
	present := s.disks.Present()
	want := min(copiesFor(b.Parity), present.Len())
	lacking := (b.Journal.Whole() & present).Len() < want
	for _, c := range s.pool.Chunks() {
		lacking = lacking || (c.Whole()&present).Len() < want
	}
	if !lacking {
		return nil
	}
	_, err := s.scrub(context.Background())
	return err
}
