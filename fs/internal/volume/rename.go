package volume

import (
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mrvfs/meta"
)

// RenameFlags are those of renameat2(2).
type RenameFlags uint32

const (
	// NoReplace fails if the new name exists.
	NoReplace RenameFlags = unix.RENAME_NOREPLACE
	// Exchange swaps two names.
	Exchange RenameFlags = unix.RENAME_EXCHANGE
)

// Rename moves a name, atomically. The bytes of a file are stored before its
// new name is, so a crash never leaves that name with part of them.
func (v *Volume) Rename(dir Node, name string, newDir Node, newName string, flags RenameFlags) error {
	if !dir.isReal() || !newDir.isReal() {
		return errView
	}
	if flags != 0 && flags != NoReplace && flags != Exchange {
		return syscall.EINVAL
	}
	if err := errors.Join(checkName(name), checkName(newName), v.drainEntry(dir, name)); err != nil {
		return err
	}
	if flags == Exchange {
		if err := v.drainEntry(newDir, newName); err != nil {
			return err
		}
	}
	var orphan meta.InodeID
	err := v.update(func(tx *meta.Tx) (err error) {
		orphan, err = rename(tx, dir.Inode, name, newDir.Inode, newName, flags)
		return err
	})
	if err != nil {
		return v.explainMissing(err, dir, name)
	}
	v.discard(orphan)
	return nil
}

// drainEntry stores what is buffered of the file that has this name, if any has.
func (v *Volume) drainEntry(dir Node, name string) error {
	if e, err := v.entry(dir.Inode, name); err == nil {
		if f, _ := v.find(e.Inode, false); f != nil {
			defer f.release()
			return f.drain()
		}
	}
	return nil
}

func rename(tx *meta.Tx, dir meta.InodeID, name string, newDir meta.InodeID, newName string, flags RenameFlags) (orphan meta.InodeID, err error) {
	from, err := tx.Entry(dir, name)
	if err != nil {
		return 0, err
	}
	to, err := tx.Entry(newDir, newName)
	exists := err == nil
	switch {
	case !exists && (flags == Exchange || !errors.Is(err, meta.ErrNotFound)):
		return 0, err
	case exists && flags == NoReplace:
		return 0, syscall.EEXIST
	case exists && to.Inode == from.Inode:
		return 0, nil
	}
	if err := reparent(tx, from, dir, newDir); err != nil {
		return 0, err
	}
	if flags == Exchange {
		if err := reparent(tx, to, newDir, dir); err != nil {
			return 0, err
		}
		from.Name, to.Name = newName, name
		return 0, errors.Join(tx.PutEntry(newDir, from), tx.PutEntry(dir, to))
	}
	if exists {
		if orphan, err = removeEntry(tx, newDir, to, isDir(from.Type)); err != nil {
			return 0, err
		}
	}
	from.Name = newName
	return orphan, errors.Join(tx.DeleteEntry(dir, name), tx.PutEntry(newDir, from))
}

// reparent changes the inodes for a move of e between two directories.
func reparent(tx *meta.Tx, e meta.Entry, from, to meta.InodeID) error {
	target, err := liveDir(tx, to)
	if err != nil {
		return err
	}
	if isDir(e.Type) && from != to {
		inside := false
		if err := ancestry(tx, target, func(n meta.Inode) bool { inside = n.ID == e.Inode; return !inside }); err != nil {
			return err
		}
		if inside {
			return syscall.EINVAL
		}
	}
	_, err = changeInode(tx, e.Inode, func(n *meta.Inode) error {
		n.Parent, n.Changed = to, time.Now()
		return nil
	})
	if err != nil {
		return err
	}
	return errors.Join(touchDir(tx, to, subdirs(e.Type)), touchDir(tx, from, -subdirs(e.Type)))
}
