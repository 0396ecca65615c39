package meta

import (
	"fmt"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/super"
)

func dataBounds(size int64) bitmap.Run {
	return bitmap.RunOf(layout.Extent{Offset: super.DataStart, Length: int64(super.DataEnd(size) - super.DataStart)})
}

func (s *Store) allocator(i layout.DiskIndex) *bitmap.Allocator { return s.allocators[i].Load() }

func (s *Store) addAllocator(i layout.DiskIndex, size int64) {
	s.allocators[i].Store(bitmap.NewAllocator(i, dataBounds(size), func(fn func(bitmap.Reader) error) error {
		return s.view(func(tx *Tx) error { return fn(records{tx}) })
	}))
}

// working returns the members that can take metadata: Rebuilding ones too.
func (s *Store) working() array.Mask { return s.block.Load().Working() & s.disks.Present() }

func (s *Store) checkIndex(i layout.DiskIndex) error {
	if n := len(s.block.Load().Members); int(i) >= n {
		return fmt.Errorf("%w: there is no disk %d; the volume has disks 0 to %d", ErrInvalid, i, n-1)
	}
	return nil
}

// checkExtent refuses what is not whole sectors in the data area of a member.
func (s *Store) checkExtent(e layout.Extent) error {
	if err := s.checkIndex(e.Disk); err != nil {
		return err
	}
	end := super.DataEnd(s.block.Load().Members[e.Disk].Size)
	if e.Length <= 0 || (int64(e.Offset)|e.Length)%layout.SectorSize != 0 ||
		e.Offset < super.DataStart || e.Length > int64(end-e.Offset) {
		return fmt.Errorf("%w: extent %+v is not whole sectors of the data area", ErrInvalid, e)
	}
	return nil
}

// Allocate holds length contiguous bytes of a disk, rounded up to sectors.
// Unless whole is set it may return less: the longest piece that there is.
// It returns [ErrNoSpace] if there is none, or if the disk is not Active.
//
// The space is held in memory only, until [Tx.Claim] or [Store.Unallocate].
// Successive extents are adjacent where possible. Those under 256 KiB are packed
// at the far end of the disk, so that deleting large files leaves large holes.
func (s *Store) Allocate(disk layout.DiskIndex, length int64, whole bool) (layout.Extent, error) {
	if err := s.usable(); err != nil {
		return layout.Extent{}, err
	}
	if err := s.checkIndex(disk); err != nil {
		return layout.Extent{}, err
	}
	if length <= 0 {
		return layout.Extent{}, fmt.Errorf("%w: allocating %d bytes", ErrInvalid, length)
	}
	if !s.disks.Has(disk) || s.block.Load().Members[disk].State != super.Active {
		return layout.Extent{}, fmt.Errorf("disk %d is not active: %w", disk, ErrNoSpace)
	}
	run, err := s.allocator(disk).Allocate((length-1)/layout.SectorSize+1, whole)
	if err != nil {
		return layout.Extent{}, err
	}
	return run.On(disk), nil
}

// Unallocate gives back space from Allocate, or part of it, that was never claimed.
func (s *Store) Unallocate(e layout.Extent) {
	if s.checkExtent(e) == nil {
		s.allocator(e.Disk).Unallocate(bitmap.RunOf(e))
	}
}

// Space returns the room on each disk. It does no I/O and never waits.
func (s *Store) Space() []DiskSpace {
	members := s.block.Load().Members
	space := make([]DiskSpace, len(members))
	for n, m := range members {
		i := layout.DiskIndex(n)
		c := s.allocator(i).Counts()
		space[i].Total, space[i].Used = c.Total*layout.SectorSize, c.Used*layout.SectorSize
		if m.State == super.Active && s.disks.Has(i) {
			space[i].Free, space[i].Freeing = c.Free*layout.SectorSize, c.Freeing*layout.SectorSize
		}
	}
	return space
}

// Claim marks allocated space as used. Its data must have been written: the
// commit of this transaction flushes the disk.
func (tx *Tx) Claim(e layout.Extent) error {
	if err := tx.mark(e, true); err != nil {
		return err
	}
	tx.claimed |= array.Only(e.Disk)
	tx.written |= array.Only(e.Disk)
	return nil
}

// Free marks used space as free. It is not allocated again until this
// transaction is durable.
func (tx *Tx) Free(e layout.Extent) error {
	if err := tx.mark(e, false); err != nil {
		return err
	}
	tx.freed = true
	return nil
}

func (tx *Tx) mark(e layout.Extent, used bool) error {
	if !tx.writable {
		return ErrReadOnly
	}
	if err := tx.store.checkExtent(e); err != nil {
		return err
	}
	run := bitmap.RunOf(e)
	if !tx.store.allocator(e.Disk).MayHoldData(run) {
		return fmt.Errorf("%w: extent %+v overlaps the metadata", ErrInvalid, e)
	}
	switch ok, err := bitmap.Mark(records{tx}, e.Disk, run, used); {
	case err != nil:
		return err
	case !ok && used:
		return fmt.Errorf("%w: extent %+v is in use already", ErrInvalid, e)
	case !ok:
		return fmt.Errorf("%w: extent %+v is free already", ErrInvalid, e)
	}
	tx.edits = append(tx.edits, bitmap.Edit{Disk: e.Disk, Run: run, Used: used})
	return nil
}
