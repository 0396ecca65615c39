package fs

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"

	"mrvfs/fs/internal/volume"
	"mrvfs/fs/internal/walk"
)

// Version returns a text that, within one volume, is different for each file
// and changes with its bytes and its time of modification. It is empty for a
// file that is open for writing, and for one that is not of a volume.
func Version(info fs.FileInfo) string {
	s, ok := info.(fileStat)
	if !ok {
		return ""
	}
	return s.attr.Version()
}

// RemoveVersion removes a file only if it still has that [Version]. Otherwise
// the error matches syscall.ESTALE.
func (v *Volume) RemoveVersion(name, version string) error {
	return v.entry("remove", name, func(p walk.Place) error {
		if p.Missing != nil {
			return p.Missing
		}
		return v.core().UnlinkVersion(p.Dir, p.Name, p.Node.Inode, version)
	})
}

// A Draft fills a new file that has no name yet.
type Draft struct {
	// Write gets the file empty, and open for reading and writing.
	Write func(*File) error
	// Xattrs, if set, returns the extended attributes for the [Version] that
	// the written file has.
	Xattrs func(version string) map[string][]byte
}

// CreateWhole makes a file that appears complete or not at all, whatever fails.
// It never replaces one: if the name is taken, the error matches fs.ErrExist.
func (v *Volume) CreateWhole(ctx context.Context, name string, perm fs.FileMode, d Draft) error {
	return v.entry("create", name, func(p walk.Place) error {
		if p.Missing == nil {
			return syscall.EEXIST
		}
		attr, err := v.core().Make(p.Dir, "", volume.NewNode{Mode: syscall.S_IFREG | unixPermissions(perm), Caller: self()})
		if err != nil {
			return err
		}
		defer v.core().Unpin(attr.Node.Inode)
		if err := v.fill(ctx, name, attr, d); err != nil {
			return err
		}
		_, err = v.core().Link(attr.Node, p.Dir, p.Name)
		return err
	})
}

func (v *Volume) fill(ctx context.Context, name string, attr volume.Attr, d Draft) error {
	f, err := v.openNode(ctx, name, attr, os.O_RDWR)
	if err != nil {
		return err
	}
	if err := errors.Join(d.Write(f), f.Close()); err != nil || d.Xattrs == nil {
		return err
	}
	if attr, err = v.core().Stat(ctx, attr.Node); err != nil {
		return err
	}
	for name, value := range d.Xattrs(attr.Version()) {
		if err := v.core().SetXattr(attr.Node, name, value, 0); err != nil {
			return err
		}
	}
	return nil
}
