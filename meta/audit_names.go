package meta

import (
	"bytes"
	"errors"
	"path"

	"mrvfs/meta/internal/keys"
)

// checkEntries checks that the two records of each entry agree, and counts names.
func (a *audit) checkEntries() error {
	type link struct {
		dir InodeID
		Entry
	}
	// Names of lost inodes wait until it is known which of those are directories.
	var doubtful []link
	visit := func(key, value []byte) (bool, error) {
		dir := InodeID(keys.First(key))
		e, err := decodeEntry(key, value)
		if err != nil || checkID(dir) != nil {
			return false, nil //nolint:nilerr // false says it
		}
		counts, err := a.checkTwin(dir, e, keys.Kind(key[0]))
		if a.presume(dir, modeDirectory); counts && a.inodes[e.Inode] == nil {
			doubtful = append(doubtful, link{dir, e})
		} else if counts {
			a.countName(dir, e)
		}
		return true, err
	}
	if err := errors.Join(a.each(keys.Name, visit), a.each(keys.Cookie, visit)); err != nil {
		return err
	}
	for _, l := range doubtful {
		if a.see(l.Inode); l.Type == modeDirectory {
			a.presume(l.Inode, modeDirectory)
		}
		if a.lookUp(l.Inode) != nil {
			a.countName(l.dir, l.Entry)
		}
	}
	for _, l := range doubtful {
		if a.lookUp(l.Inode) == nil {
			a.vanished = append(a.vanished, path.Join(a.path(l.dir), l.Name))
			a.dropName(l.dir, l.Entry, "names an inode that does not exist")
		}
	}
	return nil
}

// checkTwin compares one record of an entry with the other, and reports whether
// to count the entry now. Where they differ, the record under the name wins.
func (a *audit) checkTwin(dir InodeID, e Entry, kind keys.Kind) (counts bool, err error) {
	own, twin := e.records(dir)
	if kind == keys.Cookie {
		own, twin = twin, own
	}
	value, err := a.tx.get(twin.Key)
	switch {
	case err != nil:
		return false, err
	case bytes.Equal(value, twin.Value):
		return kind == keys.Name, nil
	case value == nil:
		a.flag(recordStage, setRecord(twin.Key, twin.Value), "entry %q of directory %d lacks one of its records", e.Name, dir)
		return true, nil
	}
	a.flag(recordStage, func(tx *Tx) error {
		if err := tx.set(own.Key, nil); err != nil || kind == keys.Cookie {
			return err
		}
		return tx.PutEntry(dir, e)
	}, "the records of entry %q of directory %d differ", e.Name, dir)
	return kind == keys.Name, nil
}

func (a *audit) dropName(dir InodeID, e Entry, why string) {
	a.flag(nameStage, func(tx *Tx) error { return tx.eraseEntry(dir, e) }, "%q %s", path.Join(a.path(dir), e.Name), why)
}

func (a *audit) countName(dir InodeID, e Entry) {
	parent, f := a.lookUp(dir), a.lookUp(e.Inode)
	switch {
	case parent.kind != modeDirectory || parent.hidden:
		a.dropName(dir, e, "is in something that is not a directory")
		return
	case f.hidden:
		a.dropName(dir, e, "names a hidden inode")
		return
	case f.kind == modeDirectory && (f.names > 0 || e.Inode == Root):
		a.dropName(dir, e, "is a second name of a directory")
		return
	case f.kind != e.Type:
		right := e
		right.Type = f.kind
		a.flag(nameStage, func(tx *Tx) error { return tx.writeEntry(dir, right) },
			"%q is listed with the wrong type", path.Join(a.path(dir), e.Name))
	}
	if f.names++; f.names == 1 {
		f.dir, f.name = dir, e.Name
	}
	if f.kind == modeDirectory {
		parent.subdirs++
	}
	parent.occupied = true
}

// checkAncestry finds the inodes that have lost their name, and loops of directories.
func (a *audit) checkAncestry(ids []InodeID) {
	walk := make(map[InodeID]InodeID) // the directory from which each was first reached
	for _, id := range ids {
		f := a.inodes[id]
		deleted := f.links == 0 && !f.occupied
		if f.names == 0 && id != Root && !f.hidden && !deleted {
			a.flag(parentStage, func(tx *Tx) error { return tx.adopt(id, f.kind) }, "inode %d has no name", id)
		}
		if f.kind != modeDirectory {
			continue
		}
		at := id
		for ; walk[at] == 0 && a.lookUp(at).names > 0; at = a.lookUp(at).dir {
			walk[at] = id
		}
		if member := a.lookUp(at); walk[at] == id {
			a.flag(parentStage, func(tx *Tx) error {
				return errors.Join(tx.DeleteEntry(member.dir, member.name), tx.adopt(at, modeDirectory))
			}, "directory %d is inside itself", at)
		}
	}
}

// checkLinks checks an inode's link count and parent against its names.
func (a *audit) checkLinks(id InodeID, f *facts) {
	links, parent := f.names, f.parent
	switch owner := a.indexes[id]; {
	case f.hidden && owner != 0:
		links, parent = 1, owner
	case id == Root:
		links, parent = 2+f.subdirs, Root
	case f.kind == modeDirectory && f.names > 0:
		links, parent = 2+f.subdirs, f.dir
	case f.names == 0 && f.links > 0 && !f.hidden:
		return // reported as nameless
	}
	if f.links != links {
		a.flag(countStage, editInode(id, func(n *Inode) { n.Links = links }), "%s has %d links, but counts %d", a.path(id), links, f.links)
	}
	if f.parent != parent {
		a.flag(countStage, editInode(id, func(n *Inode) { n.Parent = parent }), "%s has parent %d, but names %d", a.path(id), parent, f.parent)
	}
	if links == 0 && !f.orphan {
		a.flag(countStage, func(tx *Tx) error { return tx.Enlist(Orphans, id) }, "inode %d is deleted, but is not on the list of orphans", id)
	}
}
