package mount

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mrvfs/fs/internal/volume"
)

// Lookup lets the kernel cache no absence: a view can appear under any name
// with an @ in it, and in a mirror under any name at all.
func (f *filesystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	a, err := f.volume.Lookup(f.ctx, f.node(in.NodeId), name)
	if err == nil {
		f.fillEntry(out, &a, in.NodeId, name)
	}
	return status(err)
}

func (f *filesystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.makeEntry(&in.InHeader, name, volume.NewNode{Mode: in.Mode, Device: uint64(in.Rdev)}, in.Umask, out)
}

func (f *filesystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.makeEntry(&in.InHeader, name, volume.NewNode{Mode: syscall.S_IFDIR | in.Mode&0o7777}, in.Umask, out)
}

func (f *filesystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.makeEntry(in, name, volume.NewNode{Mode: syscall.S_IFLNK | 0o777, Target: target}, 0, out)
}

func (f *filesystem) makeEntry(in *fuse.InHeader, name string, n volume.NewNode, umask uint32, out *fuse.EntryOut) fuse.Status {
	a, err := f.makeNode(in, name, n, umask)
	if err == nil {
		f.fillEntry(out, &a, in.NodeId, name)
	}
	return status(err)
}

// makeNode creates a node with the permissions that the directory's default ACL
// gives it, or else the umask.
func (f *filesystem) makeNode(in *fuse.InHeader, name string, n volume.NewNode, umask uint32) (volume.Attr, error) {
	dir := f.node(in.NodeId)
	heritage, err := f.inherit(dir, n.Mode, umask)
	if err != nil {
		return volume.Attr{}, err
	}
	n.Mode, n.Caller = heritage.mode, caller(in)
	a, err := f.volume.Make(dir, name, n)
	if err != nil {
		return a, err
	}
	if err := f.bequeath(a.Node, heritage); err != nil {
		return a, errors.Join(err, f.unmake(dir, name, &a))
	}
	return a, nil
}

// unmake takes back a node that the kernel has not been told of. The kernel has
// the directory locked, so the name is still that node's.
func (f *filesystem) unmake(dir volume.Node, name string, a *volume.Attr) error {
	switch {
	case name == "":
		f.volume.Unpin(a.Node.Inode)
		return nil
	case isDir(a.Mode):
		return f.volume.Rmdir(dir, name)
	}
	return f.volume.Unlink(dir, name)
}

func (f *filesystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	a, err := f.volume.Link(f.node(in.Oldnodeid), f.node(in.NodeId), name)
	if err == nil {
		f.fillEntry(out, &a, in.NodeId, name)
	}
	return status(err)
}

func (f *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return status(f.volume.Unlink(f.node(in.NodeId), name))
}

func (f *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return status(f.volume.Rmdir(f.node(in.NodeId), name))
}

func (f *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	var flags volume.RenameFlags
	switch in.Flags {
	case 0:
	case unix.RENAME_NOREPLACE:
		flags = volume.NoReplace
	case unix.RENAME_EXCHANGE:
		flags = volume.Exchange
	default:
		return fuse.EINVAL
	}
	return status(f.volume.Rename(f.node(in.NodeId), name, f.node(in.Newdir), newName, flags))
}

func (f *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := f.volume.Readlink(f.node(in.NodeId))
	return []byte(target), nodeStatus(err)
}
