package meta

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/claim"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
)

// wipeSize is how much of each end of a new disk is zeroed. That is where other
// filesystems, RAID sets and partition tables keep their signatures.
const wipeSize = 1 << 20

// MaxLabel is the length of the longest label, in bytes.
const MaxLabel = super.MaxLabel

// Config describes a volume to be made.
type Config struct {
	Label       string
	Layout      layout.Kind
	Parity      int
	SegmentSize int64
	// Calibrations has one element for each disk, or none.
	Calibrations []layout.Calibration
	// Root gives the root directory its permissions, owner and times.
	// Times that are zero become the present.
	Root Inode
}

func (c Config) check(disks []layout.Disk) error {
	switch {
	case len(disks) == 0 || len(disks) > layout.MaxDisks:
		return fmt.Errorf("%w: a volume has 1 to %d disks, not %d", ErrInvalid, layout.MaxDisks, len(disks))
	case c.Parity < 0 || c.Parity > super.MaxParity:
		return fmt.Errorf("%w: parity is 0 to %d, not %d", ErrInvalid, super.MaxParity, c.Parity)
	case c.Parity >= len(disks):
		return fmt.Errorf("%w: parity %d needs at least %d disks", ErrInvalid, c.Parity, c.Parity+1)
	case len(c.Label) > MaxLabel:
		return fmt.Errorf("%w: the label has %d bytes; the limit is %d", ErrTooLarge, len(c.Label), MaxLabel)
	case c.SegmentSize < 0:
		return fmt.Errorf("%w: segment size %d", ErrInvalid, c.SegmentSize)
	case len(c.Calibrations) != 0 && len(c.Calibrations) != len(disks):
		return fmt.Errorf("%w: %d calibrations for %d disks", ErrInvalid, len(c.Calibrations), len(disks))
	}
	for i, d := range disks {
		if err := checkNewDisk(d, c.calibration(i), layout.MinDiskSize); err != nil {
			return err
		}
	}
	return nil
}

func (c Config) calibration(i int) layout.Calibration {
	if len(c.Calibrations) == 0 {
		return layout.Calibration{}
	}
	return c.Calibrations[i]
}

func checkNewDisk(d layout.Disk, c layout.Calibration, least int64) error {
	if d.Size() < least {
		return fmt.Errorf("%w: disk %s is too small: it has %d bytes and needs %d", ErrInvalid, d.Name(), d.Size(), least)
	}
	if !super.Plausible(c) {
		return fmt.Errorf("%w: calibration %+v of disk %s", ErrInvalid, c, d.Name())
	}
	return nil
}

// Unclaimed returns [ErrClaimed], with the writer's name, if one is using the disk.
func Unclaimed(d layout.Disk) error { return checkUnclaimed(d) }

// checkUnclaimed refuses disks that a writer is using.
func checkUnclaimed(disks ...layout.Disk) error {
	_, err := claim.Read(array.New(disks)).Check(disks)
	return err
}

// wipe zeroes the first head and the last tail bytes of a disk.
func wipe(d layout.Disk, head, tail int64) error {
	for _, e := range []layout.Extent{{Length: head}, {Offset: layout.DiskOffset(d.Size() - tail), Length: tail}} {
		if err := d.Write([][]byte{layout.Buffer(int(e.Length))}, e.Offset); err != nil {
			return fmt.Errorf("disk %s: %w", d.Name(), err)
		}
	}
	return nil
}

// Format makes an empty volume of the disks, whose order gives their indexes.
// It overwrites whatever they hold, unless a writer is using them.
func Format(disks []layout.Disk, c Config) error {
	if err := c.check(disks); err != nil {
		return err
	}
	if err := checkUnclaimed(disks...); err != nil {
		return err
	}
	errs := make([]error, len(disks))
	a := array.New(disks)
	a.OnDrop = func(i layout.DiskIndex, err error) { errs[i] = err }
	b := newBlock(disks, c)
	a.Present().Each(func(i layout.DiskIndex) {
		if errs[i] = wipe(disks[i], wipeSize, wipeSize); errs[i] == nil {
			claim.Init(a, i, b.Members[i].UUID)
		}
	})
	if err := errors.Join(errs...); err != nil {
		return err
	}
	s := newStore(a, b, Options{})
	if err := s.plantRoot(b, c.Root); err != nil {
		return err
	}
	a.Present().Each(func(i layout.DiskIndex) { a.Flush(i) })
	if err := errors.Join(errs...); err != nil {
		return err
	}
	a.Present().Each(func(i layout.DiskIndex) { b.Write(a, i, super.Front) })
	return errors.Join(errs...)
}

// newBlock puts the journal and the first chunk at the start of the largest disks.
func newBlock(disks []layout.Disk, c Config) *super.Block {
	b := &super.Block{
		Volume: newUUID(), Generation: 1, Label: c.Label,
		Layout: c.Layout, Parity: c.Parity, SegmentSize: c.SegmentSize, Clean: true,
	}
	var largest []layout.DiskIndex
	for i, d := range disks {
		b.Members = append(b.Members, super.Member{UUID: newUUID(), Size: d.Size(), Calibration: c.calibration(i)})
		largest = append(largest, layout.DiskIndex(i))
	}
	slices.SortStableFunc(largest, func(i, j layout.DiskIndex) int { return cmp.Compare(disks[j].Size(), disks[i].Size()) })
	largest = largest[:min(copiesFor(c.Parity), len(disks))]
	place := func(offset layout.DiskOffset, length int64) array.Mirror {
		m := array.Mirror{Length: length}
		for _, i := range largest {
			m.Copies = append(m.Copies, array.Copy{Disk: i, Offset: offset})
		}
		return m
	}
	size := disks[largest[len(largest)-1]].Size() / 128 / pool.Granule * pool.Granule
	size = min(max(size, super.MinJournal), super.MaxJournal)
	b.Journal = super.Journal{Mirror: place(super.DataStart, size), Nonce: rand.Uint64()}
	b.Chunks = []pool.Chunk{{ID: 1, Mirror: place(super.DataStart+layout.DiskOffset(size), firstChunk(size))}}
	return b
}

// plantRoot writes the first tree and enters it in b.
func (s *Store) plantRoot(b *super.Block, root Inode) error {
	root.ID, root.Parent, root.Links = Root, Root, 2
	root.Mode = modeDirectory | root.Mode&^modeType
	now := time.Now()
	for _, t := range []*time.Time{&root.Accessed, &root.Modified, &root.Changed} {
		if t.IsZero() {
			*t = now
		}
	}
	tx := s.begin(s.state)
	if err := tx.PutInode(root); err != nil {
		return err
	}
	if err := tx.setCounter(keys.GroupCount, 0); err != nil {
		return err
	}
	result, err := s.forest.Merge(pool.Pointer{}, tx.table.Changes(0), treeSpace{s}, unlimited)
	if err != nil {
		return err
	}
	s.pool.SetLive(result.Written, true)
	b.Root = result.Root
	b.SlotMap, err = s.pool.SaveMap()
	return err
}
