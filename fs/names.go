package fs

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/fs/internal/walk"
)

var (
	follow   = walk.Options{Follow: true}
	noFollow = walk.Options{}
)

// pathError wraps err, if it is not nil, so that it matches its errno and so
// the errors of package io/fs.
func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if errno := volume.Errno(err); !errors.Is(err, errno) && !errors.Is(err, fs.ErrInvalid) {
		err = classified{err, errno}
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// classified is an error with the errno that a mount would give for it.
type classified struct {
	error
	errno syscall.Errno
}

func (e classified) Unwrap() []error { return []error{e.error, e.errno} }

// at runs fn on the place of a file that exists.
func at[T any](v *Volume, op, name string, o walk.Options, fn func(walk.Place) (T, error)) (result T, err error) {
	p, err := walk.Existing(context.Background(), v.core(), name, o)
	if err == nil {
		result, err = fn(p)
	}
	return result, pathError(op, name, err)
}

// entry runs fn on a name in a directory, whether or not it exists.
func (v *Volume) entry(op, name string, fn func(walk.Place) error) error {
	p, err := walk.Resolve(context.Background(), v.core(), name, noFollow)
	if err == nil && p.Name == "" {
		err = syscall.EBUSY
	}
	if err == nil {
		err = fn(p)
	}
	return pathError(op, name, err)
}

// Stat describes a file or a view, following symbolic links.
func (v *Volume) Stat(name string) (fs.FileInfo, error) { return v.stat("stat", name, follow) }

// Lstat is like Stat, but describes a symbolic link itself.
func (v *Volume) Lstat(name string) (fs.FileInfo, error) { return v.stat("lstat", name, noFollow) }

func (v *Volume) stat(op, name string, o walk.Options) (fs.FileInfo, error) {
	return at(v, op, name, o, func(p walk.Place) (fs.FileInfo, error) { return fileStat{path.Base(name), p.Attr}, nil })
}

// Info says how a file is coded and where it lies, or why it has no views.
func (v *Volume) Info(name string) (FileInfo, error) {
	return at(v, "info", name, follow, func(p walk.Place) (FileInfo, error) { return v.core().Info(context.Background(), p.Node) })
}

// ReadLink returns the target of a symbolic link.
func (v *Volume) ReadLink(name string) (string, error) {
	return at(v, "readlink", name, noFollow, func(p walk.Place) (string, error) { return v.core().Readlink(p.Node) })
}

// ReadDir lists a directory in order of name. Views are not listed.
func (v *Volume) ReadDir(name string) ([]fs.DirEntry, error) {
	return at(v, "readdir", name, follow, func(p walk.Place) ([]fs.DirEntry, error) {
		entries, err := (&listing{v: v.core(), dir: p.Attr}).next(context.Background(), 0)
		slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
		return entries, err
	})
}

// Mkdir makes a directory. No umask applies.
func (v *Volume) Mkdir(name string, perm fs.FileMode) error {
	if name == "." {
		return pathError("mkdir", name, syscall.EEXIST)
	}
	return v.make("mkdir", name, volume.NewNode{Mode: syscall.S_IFDIR | unixPermissions(perm)})
}

// Symlink makes name a symbolic link to target.
func (v *Volume) Symlink(target, name string) error {
	return v.make("symlink", name, volume.NewNode{Mode: syscall.S_IFLNK | 0o777, Target: target})
}

func (v *Volume) make(op, name string, n volume.NewNode) error {
	n.Caller = self()
	return v.entry(op, name, func(p walk.Place) error {
		_, err := v.core().Make(p.Dir, p.Name, n)
		return err
	})
}

func self() volume.Caller { return volume.Caller{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())} }

// Link gives a file a further name.
func (v *Volume) Link(oldName, newName string) error {
	from, err := walk.Existing(context.Background(), v.core(), oldName, noFollow)
	if err != nil {
		return pathError("link", oldName, err)
	}
	return v.entry("link", newName, func(to walk.Place) error {
		_, err := v.core().Link(from.Node, to.Dir, to.Name)
		return err
	})
}

// Rename moves a file or a directory, atomically replacing what has the new name.
func (v *Volume) Rename(oldName, newName string) error {
	var from walk.Place
	if err := v.entry("rename", oldName, func(p walk.Place) error { from = p; return p.Missing }); err != nil {
		return err
	}
	return v.entry("rename "+oldName+" to", newName, func(to walk.Place) error {
		return v.core().Rename(from.Dir, from.Name, to.Dir, to.Name, 0)
	})
}

// Remove removes a file or an empty directory.
func (v *Volume) Remove(name string) error {
	return v.entry("remove", name, func(p walk.Place) error {
		if p.Missing == nil && isDir(p.Attr) {
			return v.core().Rmdir(p.Dir, p.Name)
		}
		return v.core().Unlink(p.Dir, p.Name)
	})
}

// Chmod sets the permissions of a file.
func (v *Volume) Chmod(name string, perm fs.FileMode) error {
	mode := unixPermissions(perm)
	return v.change("chmod", name, volume.Change{Mode: &mode})
}

// Chown sets the owner and the group of a file.
func (v *Volume) Chown(name string, uid, gid uint32) error {
	return v.change("chown", name, volume.Change{UID: &uid, GID: &gid})
}

// Chtimes sets the times of a file. A zero time stays as it is.
func (v *Volume) Chtimes(name string, accessed, modified time.Time) error {
	var c volume.Change
	if !accessed.IsZero() {
		c.Accessed = &accessed
	}
	if !modified.IsZero() {
		c.Modified = &modified
	}
	return v.change("chtimes", name, c)
}

func (v *Volume) change(op, name string, c volume.Change) error {
	_, err := at(v, op, name, follow, func(p walk.Place) (volume.Attr, error) { return v.core().SetAttr(context.Background(), p.Node, c) })
	return err
}

// Xattr returns an extended attribute of a file.
func (v *Volume) Xattr(name, attribute string) ([]byte, error) {
	return at(v, "getxattr", name, follow, func(p walk.Place) ([]byte, error) { return v.core().Xattr(p.Node, attribute) })
}

// SetXattr sets an extended attribute, such as user.mrvfs.layout or user.mrvfs.rt.
func (v *Volume) SetXattr(name, attribute string, value []byte) error {
	_, err := at(v, "setxattr", name, follow, func(p walk.Place) (struct{}, error) {
		return struct{}{}, v.core().SetXattr(p.Node, attribute, value, 0)
	})
	return err
}
