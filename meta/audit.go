package meta

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mrvfs/layout"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/keys"
)

// A stage groups the problems that are mended together. What an audit says
// about one stage is reliable only once the earlier ones are sound.
type stage uint8

const (
	spaceStage  stage = iota // bitmaps and counters, on which all allocation rests
	recordStage              // records that are malformed, or lack their twin
	inodeStage               // lost inodes that can be made anew
	nameStage                // names and other records that refer to nothing
	parentStage              // inodes without a way to the root
	countStage               // fields of inodes
	stageCount
)

// A fix mends one problem.
type fix = func(*Tx) error

// facts are what an audit learns about one inode.
type facts struct {
	// As the inode has them:
	kind, links   uint32
	parent, index InodeID
	size, stored  int64
	hidden        bool
	// As the other records have them:
	orphan         bool
	occupied       bool // it has entries
	names, subdirs uint32
	dir            InodeID // holds its first name, or owns it as an index
	name           string
	end, used      int64 // of its mappings
}

// An audit is one pass over all records.
type audit struct {
	store *Store
	tx    *Tx
	// mending collects fixes.
	mending bool

	problems []Problem
	found    int
	fixes    [stageCount][]fix
	damaged  map[InodeID]bool
	vanished []string // paths whose inodes are gone for good

	inodes map[InodeID]*facts
	// ghosts are lost inodes that will be made anew.
	ghosts  map[InodeID]*facts
	indexes map[InodeID]InodeID // the owner of each index
	// highest is, for each group of IDs, the highest that any record names.
	highest map[InodeID]InodeID
	models  [layout.MaxDisks]bitmap.Model
}

func newAudit(s *Store) *audit {
	return &audit{
		store: s, damaged: make(map[InodeID]bool),
		inodes: make(map[InodeID]*facts), ghosts: make(map[InodeID]*facts),
		indexes: make(map[InodeID]InodeID), highest: make(map[InodeID]InodeID),
	}
}

// note records a problem that needs no fix of its own.
func (a *audit) note(format string, args ...any) {
	if a.found++; len(a.problems) < maxProblems {
		a.problems = append(a.problems, Problem{Text: fmt.Sprintf(format, args...)})
	}
}

func (a *audit) plan(st stage, f fix) {
	if a.mending {
		a.fixes[st] = append(a.fixes[st], f)
	}
}

// flag records a problem and its fix.
func (a *audit) flag(st stage, f fix, format string, args ...any) {
	a.note(format, args...)
	a.plan(st, f)
}

func setRecord(key, value []byte) fix {
	key, value = bytes.Clone(key), bytes.Clone(value)
	return func(tx *Tx) error { return tx.set(key, value) }
}

func editInode(id InodeID, change func(*Inode)) fix {
	return func(tx *Tx) error {
		n, err := tx.Inode(id)
		if err != nil {
			return err
		}
		change(&n)
		return tx.PutInode(n)
	}
}

// each visits the records of one kind. One that visit finds malformed is flagged.
func (a *audit) each(kind keys.Kind, visit func(key, value []byte) (wellFormed bool, err error)) error {
	return a.tx.scanPrefix(kind.Prefix(), func(key, value []byte) (bool, error) {
		ok := len(key) >= keys.Short
		var err error
		if ok {
			ok, err = visit(key, value)
		}
		if !ok && err == nil {
			a.flag(recordStage, setRecord(key, nil), "record %x is malformed", key)
		}
		return true, err
	})
}

func (a *audit) checkRecords(tx *Tx) error {
	a.tx = tx
	for _, step := range []func() error{
		a.readInodes, a.checkMappings, a.checkBitmaps, a.checkEntries, a.checkLists, a.checkXattrs, a.checkCounters,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	for _, id := range slices.Sorted(maps.Keys(a.ghosts)) {
		n := salvagedInode(id, a.ghosts[id].kind)
		n.Size, n.Stored = a.ghosts[id].end, a.ghosts[id].used
		if n.Size > 0 {
			b := a.store.block.Load()
			n.Layout, n.SegmentSize, n.Parity, n.IndexState = b.Layout, b.SegmentSize, uint8(b.Parity), IndexStale
		}
		a.damaged[id] = true
		a.flag(inodeStage, func(tx *Tx) error { return tx.PutInode(n) }, "%s has lost its inode", a.path(id))
	}
	ids := slices.Sorted(maps.Keys(a.inodes))
	a.checkAncestry(ids)
	for _, id := range ids {
		a.checkLinks(id, a.inodes[id])
		a.checkContent(id, a.inodes[id])
	}
	return nil
}

func (a *audit) see(id InodeID) { a.highest[id>>groupBits] = max(a.highest[id>>groupBits], id) }

// lookUp returns what is known of an inode, lost or not, or nil.
func (a *audit) lookUp(id InodeID) *facts {
	if f := a.inodes[id]; f != nil {
		return f
	}
	return a.ghosts[id]
}

// presume returns what is known of an inode, and makes it a ghost if it is lost.
func (a *audit) presume(id InodeID, kind uint32) *facts {
	if a.lookUp(id) == nil {
		a.see(id)
		a.ghosts[id] = &facts{kind: kind}
	}
	return a.lookUp(id)
}

func (a *audit) readInodes() error {
	err := a.each(keys.Inode, func(key, value []byte) (bool, error) {
		n, err := decodeInode(key, value)
		if err != nil {
			return false, nil //nolint:nilerr // false says it
		}
		a.see(n.ID)
		a.inodes[n.ID] = &facts{
			kind: n.Mode & modeType, links: n.Links, parent: n.Parent, index: n.Index,
			size: n.Size, stored: n.Stored, hidden: n.Flags&Hidden != 0,
		}
		if n.Index != 0 && a.indexes[n.Index] == 0 {
			a.see(min(n.Index, maxInodeID))
			a.indexes[n.Index] = n.ID
		}
		return true, nil
	})
	if root := a.presume(Root, modeDirectory); root.kind != modeDirectory || root.hidden {
		root.kind, root.hidden = modeDirectory, false
		a.flag(recordStage, editInode(Root, func(n *Inode) { n.Mode, n.Flags = modeDirectory|n.Mode&^modeType, 0 }),
			"the root is not a directory")
	}
	return err
}

func (a *audit) checkLists() error {
	return a.each(keys.List, func(key, _ []byte) (bool, error) {
		if len(key) != keys.Long {
			return false, nil
		}
		id := InodeID(keys.Second(key))
		if f := a.lookUp(id); f == nil {
			a.flag(nameStage, setRecord(key, nil), "list %d names inode %d, which does not exist", keys.First(key), id)
		} else if keys.First(key) == uint64(Orphans) {
			f.orphan = true
		}
		return true, nil
	})
}

func (a *audit) checkXattrs() error {
	var last []byte
	return a.each(keys.Xattr, func(key, _ []byte) (bool, error) {
		name, _, err := decodeXattrKey(key)
		if err != nil {
			return false, nil //nolint:nilerr // false says it
		}
		id := InodeID(keys.First(key))
		prefix := xattrPrefix(id, name)
		if bytes.Equal(prefix, last) {
			return true, nil
		}
		last = prefix
		drop := func(tx *Tx) error {
			_, err := tx.deletePrefix(prefix)
			return err
		}
		if a.lookUp(id) == nil {
			a.flag(nameStage, drop, "attribute %q is of inode %d, which does not exist", name, id)
		} else if _, err := a.tx.Xattr(id, name); err != nil {
			a.damaged[id] = true
			a.flag(recordStage, drop, "attribute %q of %s is incomplete", name, a.path(id))
		}
		return true, nil
	})
}

// checkCounters makes sure, above all, that no ID in use can be given out again.
func (a *audit) checkCounters() error {
	err := a.each(keys.NextID, func(key, _ []byte) (bool, error) {
		n, err := a.tx.number(key)
		next, dir := InodeID(n), InodeID(keys.First(key))
		switch {
		case err != nil || next == 0 || next-1 > maxInodeID:
			a.flag(spaceStage, setRecord(key, nil), "record %x is malformed", key)
		case dir != 0 && a.lookUp(dir) == nil:
			a.flag(nameStage, setRecord(key, nil), "inode numbers are kept for directory %d, which does not exist", dir)
		case next%(1<<groupBits) != 0 && a.highest[next>>groupBits] >= next:
			a.flag(spaceStage, setRecord(key, nil), "inode number %d is next to be given out, but is in use", next)
		default:
			a.see(next - 1)
		}
		return true, nil
	})
	if err != nil {
		return err
	}
	groups := uint64(slices.Max(slices.Collect(maps.Keys(a.highest))))
	if n, err := a.tx.counter(keys.GroupCount); err != nil || n < groups {
		a.flag(spaceStage, func(tx *Tx) error { return tx.setCounter(keys.GroupCount, groups) },
			"%d groups of inode numbers are in use, but %d are counted", groups, n)
	}
	inodes := uint64(len(a.inodes))
	if n, err := a.tx.counter(keys.InodeCount); err != nil || n != inodes {
		a.flag(spaceStage, func(tx *Tx) error { return tx.setCounter(keys.InodeCount, inodes) },
			"there are %d inodes, but %d are counted", inodes, n)
	}
	return nil
}

// path returns the path of an inode, as far as names lead to the root.
func (a *audit) path(id InodeID) string {
	const maxDepth = 2048 // also ends a loop
	var names []string
	for id != Root && len(names) < maxDepth {
		f := a.lookUp(id)
		if f == nil || f.names == 0 {
			break
		}
		names, id = append(names, f.name), f.dir
	}
	if id == Root {
		names = append(names, "")
	} else {
		names = append(names, fmt.Sprintf("inode %d", id))
	}
	if slices.Reverse(names); len(names) == 1 && id == Root {
		return "/"
	}
	return strings.Join(names, "/")
}

// damagedPaths leaves out indexes, which are made anew, and files that were deleted.
func (a *audit) damagedPaths() []string {
	paths := slices.Clone(a.vanished)
	for id := range a.damaged {
		if f := a.lookUp(id); f != nil && !f.hidden && (f.names > 0 || !f.orphan) {
			paths = append(paths, a.path(id))
		}
	}
	slices.Sort(paths)
	return paths
}
