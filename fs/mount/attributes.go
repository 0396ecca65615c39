package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/volume"
)

func (f *filesystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	a, err := f.volume.Stat(f.ctx, f.node(in.NodeId))
	if err == nil {
		fillAttrOut(out, &a)
	}
	return nodeStatus(err)
}

func (f *filesystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	node, change := f.node(in.NodeId), requestedChange(in)
	if in.Valid&fuse.FATTR_KILL_SUIDGID != 0 && change.Mode == nil {
		a, err := f.volume.Stat(f.ctx, node)
		if err != nil {
			return nodeStatus(err)
		}
		if mode := withoutPrivileges(a.Mode); mode != a.Mode {
			change.Mode = new(mode & 0o7777)
		}
	}
	a, err := f.volume.SetAttr(f.ctx, node, change)
	if err == nil && change.Mode != nil {
		err = f.chmodACL(node, a.Mode)
	}
	if err == nil {
		fillAttrOut(out, &a)
	}
	return nodeStatus(err)
}

func requestedChange(in *fuse.SetAttrIn) volume.Change {
	var c volume.Change
	if mode, ok := in.GetMode(); ok {
		c.Mode = &mode
	}
	if uid, ok := in.GetUID(); ok {
		c.UID = &uid
	}
	if gid, ok := in.GetGID(); ok {
		c.GID = &gid
	}
	if size, ok := in.GetSize(); ok {
		c.Size = new(int64(size))
	}
	if t, ok := in.GetATime(); ok {
		c.Accessed = &t
	}
	if t, ok := in.GetMTime(); ok {
		c.Modified = &t
	}
	return c
}

// withoutPrivileges returns the mode that a file has after someone else could
// have changed what it runs. Set-group-ID without group execute grants nothing.
func withoutPrivileges(mode uint32) uint32 {
	if mode&syscall.S_IXGRP != 0 {
		mode &^= syscall.S_ISGID
	}
	return mode &^ syscall.S_ISUID
}

// dropPrivileges clears the set-ID bits of a file that is about to be changed.
func (f *filesystem) dropPrivileges(id uint64) error {
	node := f.node(id)
	a, err := f.volume.Stat(f.ctx, node)
	mode := withoutPrivileges(a.Mode)
	if err != nil || mode == a.Mode {
		return err
	}
	if _, err := f.volume.SetAttr(f.ctx, node, volume.Change{Mode: new(mode & 0o7777)}); err != nil {
		return err
	}
	// A negative offset spares the pages, which the request may have locked.
	f.kernel.InodeNotify(id, -1, 0)
	return nil
}
