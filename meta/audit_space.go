package meta

import (
	"bytes"

	"mrvfs/layout"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/keys"
)

// checkMappings checks the mappings and builds the bitmaps that they call for.
// A first pass finds the space that several stripes name, so that the second can
// let the data decide.
func (a *audit) checkMappings() error {
	var contested, seen [layout.MaxDisks]bitmap.Model
	var stamps map[uint64]bool
	var file InodeID
	err := a.tx.scanPrefix(keys.Mapping.Prefix(), func(key, value []byte) (bool, error) {
		m, err := decodeMapping(key, value)
		if err != nil || !a.plausible(m) {
			return true, nil //nolint:nilerr // the second pass reports it
		}
		if id := InodeID(keys.First(key)); id != file || stamps == nil {
			file, stamps = id, make(map[uint64]bool)
		}
		if !stamps[m.Stripe.Stamp] {
			stamps[m.Stripe.Stamp] = true
			for e := range m.Stripe.Extents() {
				if seen[e.Disk].Overlaps(bitmap.RunOf(e)) {
					contested[e.Disk].Add(bitmap.RunOf(e))
				}
				seen[e.Disk].Add(bitmap.RunOf(e))
			}
		}
		return true, nil
	})
	if err != nil {
		return err
	}
	return a.placeMappings(&contested)
}

// plausible reports whether a mapping lies in its stripe, and that in the data area.
func (a *audit) plausible(m Mapping) bool {
	for e := range m.Stripe.Extents() {
		if a.store.checkExtent(e) != nil || !a.store.allocator(e.Disk).MayHoldData(bitmap.RunOf(e)) {
			return false
		}
	}
	return m.Offset >= m.Stripe.Offset && m.Offset+m.Length <= m.Stripe.End()
}

func (a *audit) placeMappings(contested *[layout.MaxDisks]bitmap.Model) error {
	var placed map[uint64]bool // by stamp, for the current file
	var file InodeID
	return a.each(keys.Mapping, func(key, value []byte) (bool, error) {
		id := InodeID(keys.First(key))
		if id != file || placed == nil {
			file, placed = id, make(map[uint64]bool)
		}
		m, err := decodeMapping(key, value)
		why := "is malformed"
		if err == nil && checkID(id) == nil {
			why = a.placeMapping(id, m, placed, contested)
		}
		if why != "" {
			a.damaged[id] = true
			a.flag(spaceStage, setRecord(key, nil), "the mapping of inode %d at offset %d %s", id, m.Offset, why)
		}
		return true, nil
	})
}

// placeMapping enters a mapping in the models, or says why it must go.
func (a *audit) placeMapping(id InodeID, m Mapping, placed map[uint64]bool, contested *[layout.MaxDisks]bitmap.Model) string {
	switch {
	case !a.plausible(m):
		return "lies outside its stripe or the data area"
	case a.inodes[id] == nil && a.indexes[id] != 0:
		return "is of an index that is lost"
	}
	f := a.presume(id, modeFile)
	switch {
	case f.kind != modeFile:
		return "is not of a regular file"
	case m.Offset < f.end:
		return "overlaps the one before"
	case placed[m.Stripe.Stamp]:
	case !a.holdsItsData(m.Stripe, contested):
		return "names space that another stripe has"
	default:
		placed[m.Stripe.Stamp] = true
		for e := range m.Stripe.Extents() {
			a.models[e.Disk].Add(bitmap.RunOf(e))
			f.used += e.Length
		}
	}
	f.end = m.Offset + m.Length
	return ""
}

// holdsItsData reports whether a stripe may keep its space: no stripe placed
// before has any of it, and where another claims it, the blocks there are its own.
func (a *audit) holdsItsData(s *layout.Stripe, contested *[layout.MaxDisks]bitmap.Model) bool {
	disputed := false
	for e := range s.Extents() {
		if a.models[e.Disk].Overlaps(bitmap.RunOf(e)) {
			return false
		}
		disputed = disputed || contested[e.Disk].Overlaps(bitmap.RunOf(e))
	}
	if !disputed {
		return true
	}
	buf := layout.Buffer(layout.BlockSize)
	for i, p := range s.Pieces {
		for b := range s.Blocks(i, 0, p.Bytes()) {
			if contested[b.Disk].Overlaps(bitmap.RunOf(b.Extent)) &&
				a.store.disks.Read(b.Disk, b.Offset, buf[:b.Length]) == nil && !s.Verify(b, buf[:b.Length]) {
				return false
			}
		}
	}
	return true
}

// checkBitmaps compares the bitmaps, their summaries and totals with the models.
func (a *audit) checkBitmaps() error {
	want := make(map[string][]byte)
	for i := range a.models {
		a.models[i].Records(layout.DiskIndex(i), func(c keys.Change) { want[string(c.Key)] = c.Value })
	}
	var wrong [layout.MaxDisks + 1]int // the last is for disks that cannot exist
	differs := func(key, value []byte) {
		a.plan(spaceStage, setRecord(key, value))
		wrong[min(keys.First(key), layout.MaxDisks)]++
	}
	for _, kind := range []keys.Kind{keys.Used, keys.Summary, keys.Page} {
		err := a.each(kind, func(key, value []byte) (bool, error) {
			if right := want[string(key)]; right == nil || !bytes.Equal(value, right) {
				differs(key, right)
			}
			delete(want, string(key))
			return true, nil
		})
		if err != nil {
			return err
		}
	}
	for key, value := range want {
		differs([]byte(key), value)
	}
	for i, n := range wrong {
		if n > 0 {
			a.note("the bitmap of disk %d disagrees with the stripes in %d records", i, n)
		}
	}
	return nil
}

// checkContent checks an inode against its mappings and its index.
func (a *audit) checkContent(id InodeID, f *facts) {
	if f.stored != f.used {
		if f.used < f.stored {
			a.damaged[id] = true
		}
		a.flag(countStage, editInode(id, func(n *Inode) { n.Stored = f.used }),
			"%s has %d bytes on the disks, but counts %d", a.path(id), f.used, f.stored)
	}
	// A truncation that is under way keeps the file among the orphans.
	if f.end > f.size && !f.orphan {
		a.flag(countStage, editInode(id, func(n *Inode) { n.Size = f.end }),
			"%s has data up to %d, past its size of %d", a.path(id), f.end, f.size)
	}
	if f.index == 0 {
		return
	}
	index := a.inodes[f.index]
	if index == nil || !index.hidden || a.indexes[f.index] != id || index.used < index.stored || f.used < f.stored {
		a.flag(countStage, editInode(id, func(n *Inode) {
			n.Index, n.IndexState, n.LevelSizes, n.Summary = 0, IndexStale, nil, nil
		}), "the index of %s is lost or no longer fits", a.path(id))
	}
}
