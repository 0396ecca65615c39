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
	dir := f.node(in.NodeId)
	return f.removeName(dir, name, func() error { return f.volume.Unlink(dir, name) })
}

func (f *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	dir := f.node(in.NodeId)
	return f.removeName(dir, name, func() error { return f.volume.Rmdir(dir, name) })
}

// removeName runs a change that takes name from its inode, and keeps the inode
// for the kernel if that was its last.
func (f *filesystem) removeName(dir volume.Node, name string, change func() error) fuse.Status {
	a, err := f.volume.Lookup(f.ctx, dir, name)
	if err != nil || !isReal(a.Node) || a.Links > 1 && !isDir(a.Mode) || f.volume.Pin(a.Node.Inode) != nil {
		return status(change())
	}
	if err := change(); err != nil {
		f.volume.Unpin(a.Node.Inode)
		return status(err)
	}
	f.removed.keep(a.Node.Inode)
	return fuse.OK
}

func (f *filesystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	dir, newDir := f.node(in.NodeId), f.node(in.Newdir)
	rename := func(flags volume.RenameFlags) error { return f.volume.Rename(dir, name, newDir, newName, flags) }
	switch in.Flags {
	case 0:
		return f.removeName(newDir, newName, func() error { return rename(0) })
	case unix.RENAME_NOREPLACE:
		return status(rename(volume.NoReplace))
	case unix.RENAME_EXCHANGE:
		return status(rename(volume.Exchange))
	}
	return fuse.EINVAL
}

func (f *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := f.volume.Readlink(f.node(in.NodeId))
	return []byte(target), nodeStatus(err)
}
