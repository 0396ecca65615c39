package volume

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path"
	"strings"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

// maxDepth bounds how deep directories nest. It is twice what a path can reach.
const maxDepth = 4096

// A NewNode describes an inode to make. Mode includes its type.
type NewNode struct {
	Mode   uint32
	Device uint64
	Target string
	Caller
}

func checkName(name string) error {
	switch {
	case len(name) > meta.MaxName:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return fmt.Errorf("%q is not a file name: %w", name, syscall.EINVAL)
	}
	return nil
}

// Make creates a file, directory, symbolic link or special file. With an empty
// name it makes a file that has none, and pins it.
func (v *Volume) Make(dir Node, name string, spec NewNode) (Attr, error) {
	switch {
	case !dir.isReal():
		return Attr{}, errView
	case len(spec.Target) > meta.MaxTarget:
		return Attr{}, syscall.ENAMETOOLONG
	case spec.Mode&syscall.S_IFMT == 0:
		spec.Mode |= syscall.S_IFREG
	}
	if name == "" && isRegular(spec.Mode) {
		_, n, err := v.makeOrphan(func(tx *meta.Tx) (meta.Inode, error) { return v.newInode(tx, dir.Inode, spec) })
		return attrOf(n), err
	}
	var n meta.Inode
	err := v.update(func(tx *meta.Tx) (err error) {
		if n, err = v.newInode(tx, dir.Inode, spec); err != nil {
			return err
		}
		if n.Links = 1; isDir(n.Mode) {
			n.Links = 2
		}
		if err := addEntry(tx, dir.Inode, name, n); err != nil {
			return err
		}
		return tx.PutInode(n)
	})
	return attrOf(n), err
}

// makeOrphan stores a new inode that has no name, and returns its file.
func (v *Volume) makeOrphan(describe func(*meta.Tx) (meta.Inode, error)) (f *file, n meta.Inode, err error) {
	err = v.update(func(tx *meta.Tx) error {
		if n, err = describe(tx); err != nil {
			return err
		}
		// In use before it is listed, or the reaper of orphans could take it.
		f = &file{v: v, id: n.ID, refs: 1}
		v.filesMu.Lock()
		v.files[n.ID] = f
		v.filesMu.Unlock()
		return errors.Join(tx.PutInode(n), tx.Enlist(meta.Orphans, n.ID))
	})
	if err == nil {
		f.loadOnce.Do(f.load)
		err = f.loadErr
	}
	if err != nil && f != nil {
		f.release()
		f = nil
	}
	return f, n, err
}

func (v *Volume) newInode(tx *meta.Tx, dir meta.InodeID, spec NewNode) (meta.Inode, error) {
	now := time.Now()
	n := meta.Inode{
		Mode: spec.Mode, UID: spec.UID, GID: spec.GID, Device: spec.Device, Target: spec.Target,
		Accessed: now, Modified: now, Changed: now, Parent: dir,
	}
	parent, err := liveDir(tx, dir)
	if err != nil {
		return n, err
	}
	if parent.Mode&syscall.S_ISGID != 0 {
		if n.GID = parent.GID; isDir(n.Mode) {
			n.Mode |= syscall.S_ISGID
		}
	}
	kind := v.info.Layout
	if name, err := inherited(tx, parent, layoutXattr); err != nil {
		return n, err
	} else if chosen, err := layout.ParseKind(name); err == nil {
		kind = chosen
	}
	if isRegular(n.Mode) {
		v.setPolicy(&n, kind, v.info.Parity)
		emptyIndex.describe(&n)
	}
	n.ID, err = tx.NewInodeID(dir)
	return n, err
}

// setPolicy fixes how a new file is placed.
func (v *Volume) setPolicy(n *meta.Inode, kind layout.Kind, parity int) {
	disks := int(v.disks.count.Load())
	p := layout.Policy{Kind: kind, Parity: parity, SegmentSize: v.info.SegmentSize}
	n.Layout, n.Parity, n.SegmentSize = kind, uint8(parity), FileSegmentSize(p, disks, v.options.Memory)
	if n.Flags&meta.Hidden == 0 {
		n.Start = layout.DiskIndex(v.turn.Add(1) % uint32(disks))
	}
}

// liveDir returns a directory that can take new names.
func liveDir(tx *meta.Tx, id meta.InodeID) (meta.Inode, error) {
	n, err := tx.Inode(id)
	switch {
	case err != nil:
	case !isDir(n.Mode):
		err = syscall.ENOTDIR
	case n.Links == 0:
		err = syscall.ENOENT
	}
	return n, err
}

// touchDir notes that a directory's names have changed, and that it has gained
// or lost subdirectories.
func touchDir(tx *meta.Tx, id meta.InodeID, subdirs int) error {
	n, err := liveDir(tx, id)
	if err != nil {
		return err
	}
	n.Links = uint32(int(n.Links) + subdirs)
	n.Modified = time.Now()
	n.Changed = n.Modified
	return tx.PutInode(n)
}

// subdirs returns the links that an inode of this mode adds to its directory.
func subdirs(mode uint32) int {
	if isDir(mode) {
		return 1
	}
	return 0
}

func addEntry(tx *meta.Tx, dir meta.InodeID, name string, n meta.Inode) error {
	if err := checkName(name); err != nil {
		return err
	}
	if _, err := tx.Entry(dir, name); err == nil {
		return syscall.EEXIST
	} else if !errors.Is(err, meta.ErrNotFound) {
		return err
	}
	if err := touchDir(tx, dir, subdirs(n.Mode)); err != nil {
		return err
	}
	return tx.PutEntry(dir, meta.Entry{Name: name, Inode: n.ID, Type: n.Mode & syscall.S_IFMT})
}

// Link gives a file another name.
func (v *Volume) Link(target, dir Node, name string) (Attr, error) {
	if !target.isReal() || !dir.isReal() {
		return Attr{}, errView
	}
	f, err := v.acquire(target.Inode)
	if err != nil {
		return Attr{}, err
	}
	defer f.release()
	if f.orphan.Load() { // the name must not outlast a crash that the bytes do not
		if err := f.drain(); err != nil {
			return Attr{}, err
		}
	}
	err = v.update(func(tx *meta.Tx) error {
		n, err := changeInode(tx, f.id, func(n *meta.Inode) error {
			switch {
			case isDir(n.Mode) || f.hidden:
				return syscall.EPERM
			case n.Links == math.MaxInt32:
				return syscall.EMLINK
			}
			n.Links++
			n.Changed, n.Parent = time.Now(), dir.Inode
			return nil
		})
		if err != nil {
			return err
		}
		return addEntry(tx, dir.Inode, name, n)
	})
	if err != nil {
		return Attr{}, err
	}
	f.orphan.Store(false)
	return v.Stat(context.Background(), target)
}

// Unlink removes a name of anything but a directory.
func (v *Volume) Unlink(dir Node, name string) error { return v.remove(dir, name, false) }

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(dir Node, name string) error { return v.remove(dir, name, true) }

func (v *Volume) remove(dir Node, name string, wantDir bool) error {
	if !dir.isReal() {
		return errView
	}
	if err := checkName(name); err != nil {
		return err
	}
	var orphan meta.InodeID
	err := v.update(func(tx *meta.Tx) error {
		e, err := tx.Entry(dir.Inode, name)
		if err != nil {
			return err
		}
		orphan, err = removeEntry(tx, dir.Inode, e, wantDir)
		return err
	})
	if err != nil {
		return v.explainMissing(err, dir, name)
	}
	v.discard(orphan)
	return nil
}

// explainMissing turns the absence of a real name into EROFS if it is a view's.
func (v *Volume) explainMissing(err error, dir Node, name string) error {
	if errors.Is(err, meta.ErrNotFound) {
		if a, lookupErr := v.Lookup(v.life, dir, name); lookupErr == nil && !a.Node.isReal() {
			return errView
		}
	}
	return err
}

// removeEntry takes a name away, and returns its inode if that was its last.
func removeEntry(tx *meta.Tx, dir meta.InodeID, e meta.Entry, wantDir bool) (orphan meta.InodeID, err error) {
	switch {
	case isDir(e.Type) && !wantDir:
		return 0, syscall.EISDIR
	case !isDir(e.Type) && wantDir:
		return 0, syscall.ENOTDIR
	case wantDir:
		empty := true
		if err := tx.Entries(e.Inode, 0, func(meta.Entry) bool { empty = false; return false }); err != nil {
			return 0, err
		}
		if !empty {
			return 0, syscall.ENOTEMPTY
		}
	}
	n, err := changeInode(tx, e.Inode, func(n *meta.Inode) error {
		if n.Links--; wantDir {
			n.Links = 0
		}
		n.Changed = time.Now()
		return nil
	})
	if err != nil {
		return 0, err
	}
	if n.Links == 0 {
		orphan = n.ID
	}
	return orphan, errors.Join(tx.DeleteEntry(dir, e.Name), touchDir(tx, dir, -subdirs(e.Type)))
}

// ancestry visits n and then the directories above it, until visit returns false.
func ancestry(tx *meta.Tx, n meta.Inode, visit func(meta.Inode) bool) error {
	for range maxDepth {
		if !visit(n) || n.ID == meta.Root {
			return nil
		}
		var err error
		if n, err = tx.Inode(n.Parent); errors.Is(err, meta.ErrNotFound) {
			return nil // the file has outlived the directory of its last rename
		} else if err != nil {
			return err
		}
	}
	return fmt.Errorf("directories nest at most %d deep: %w", maxDepth, syscall.ENAMETOOLONG)
}

// pathOf finds a name of an inode for a message.
func (v *Volume) pathOf(id meta.InodeID) string {
	name := ""
	err := v.store.View(func(tx *meta.Tx) error {
		n, err := tx.Inode(id)
		if err != nil {
			return err
		}
		return ancestry(tx, n, func(n meta.Inode) bool {
			if n.ID == meta.Root || n.Flags&meta.Hidden != 0 {
				return true
			}
			part := fmt.Sprintf("(inode %d)", n.ID)
			if e, err := tx.EntryOf(n.Parent, n.ID); err == nil {
				part = e.Name
			}
			name = path.Join(part, name)
			return true
		})
	})
	if err != nil {
		return fmt.Sprintf("(inode %d)", id)
	}
	return "/" + name
}
