package mount

import (
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/rpc"
	"mrvfs/fs/internal/volume"
)

const (
	capabilitiesAttribute = "security.capability"
	labelAttribute        = "security.selinux"
)

func (f *filesystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	var value []byte
	var err error
	if name == rpc.InfoAttribute {
		value, err = encode(f.volume.Info(f.ctx, f.node(in.NodeId)))
	} else {
		value, err = f.volume.Xattr(f.node(in.NodeId), name)
	}
	// The volume keeps a label that is copied in, but gives files none of its own.
	// Told so, ls -l stops asking for each file.
	if name == labelAttribute && volume.Errno(err) == syscall.ENODATA {
		return 0, fuse.ENOTSUP
	}
	if err != nil {
		return 0, nodeStatus(err)
	}
	return fit(dest, value)
}

func (f *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	names, err := f.volume.XattrNames(f.node(in.NodeId))
	if err != nil {
		return 0, nodeStatus(err)
	}
	var list []byte
	for _, name := range names {
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			list = append(append(list, name...), 0)
		}
	}
	return fit(dest, list)
}

// fit copies value to dest if there is room, and tells its size either way.
func fit(dest, value []byte) (uint32, fuse.Status) {
	if len(value) > len(dest) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(dest, value)), fuse.OK
}

func (f *filesystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	node := f.node(in.NodeId)
	space, _, _ := strings.Cut(name, ".")
	switch {
	case name == rpc.InfoAttribute:
		return fuse.EPERM
	case name == accessACL:
		return nodeStatus(f.setAccessACL(node, value, in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0))
	case name == defaultACL, space == "user", space == "trusted", space == "security":
		return nodeStatus(f.volume.SetXattr(node, name, value, int(in.Flags)))
	}
	// The kernel leaves the rights to other names unchecked.
	return fuse.ENOTSUP
}

func (f *filesystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if name == accessACL || name == defaultACL {
		return nodeStatus(f.discardXattr(f.node(in.NodeId), name))
	}
	return nodeStatus(f.volume.RemoveXattr(f.node(in.NodeId), name))
}

// optionalXattr returns nil for an attribute that is not set.
func (f *filesystem) optionalXattr(node volume.Node, name string) ([]byte, error) {
	value, err := f.volume.Xattr(node, name)
	if err != nil && volume.Errno(err) == syscall.ENODATA {
		return nil, nil
	}
	return value, err
}

// discardXattr removes an attribute if it is set. Looking first is cheaper than
// a transaction.
func (f *filesystem) discardXattr(node volume.Node, name string) error {
	if value, err := f.optionalXattr(node, name); value == nil {
		return err
	}
	if err := f.volume.RemoveXattr(node, name); err != nil && volume.Errno(err) != syscall.ENODATA {
		return err
	}
	return nil
}

// dropCapabilities takes its file capabilities from a program that is being changed.
func (f *filesystem) dropCapabilities(node volume.Node) error {
	return f.discardXattr(node, capabilitiesAttribute)
}
