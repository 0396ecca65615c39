package mount

import (
	"syscall"

	"mrvfs/fs/internal/acl"
	"mrvfs/fs/internal/volume"
)

// The kernel enforces ACLs, but leaves it to the filesystem to hand them down
// and to keep them in step with the mode.
const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

// A heritage is what a new node gets from its directory.
type heritage struct {
	mode             uint32
	access, defaults acl.List // nil for none
}

func (f *filesystem) readACL(node volume.Node, name string) (acl.List, error) {
	value, err := f.optionalXattr(node, name)
	if value == nil {
		return nil, err
	}
	return acl.Parse(value)
}

func (f *filesystem) inherit(dir volume.Node, mode, umask uint32) (heritage, error) {
	if mode&syscall.S_IFMT == syscall.S_IFLNK {
		return heritage{mode: mode}, nil
	}
	defaults, err := f.readACL(dir, defaultACL)
	if defaults == nil {
		return heritage{mode: mode &^ umask}, err
	}
	h := heritage{mode: mode &^ (0o777 &^ defaults.Permissions())}
	if defaults.Extended() {
		h.access = defaults.WithPermissions(h.mode)
	}
	if isDir(mode) {
		h.defaults = defaults
	}
	return h, nil
}

func (f *filesystem) bequeath(node volume.Node, h heritage) error {
	if h.access != nil {
		if err := f.volume.SetXattr(node, accessACL, h.access.Bytes(), 0); err != nil {
			return err
		}
	}
	if h.defaults != nil {
		return f.volume.SetXattr(node, defaultACL, h.defaults.Bytes(), 0)
	}
	return nil
}

// setAccessACL stores an ACL and the mode that it implies. One that says no
// more than a mode is not stored.
func (f *filesystem) setAccessACL(node volume.Node, value []byte, clearSetGID bool) error {
	list, err := acl.Parse(value)
	if err != nil {
		return err
	}
	a, err := f.volume.Stat(f.ctx, node)
	if err != nil {
		return err
	}
	if list.Extended() {
		err = f.volume.SetXattr(node, accessACL, value, 0)
	} else {
		err = f.discardXattr(node, accessACL)
	}
	if err != nil {
		return err
	}
	mode := a.Mode&0o7000 | list.Permissions()
	if clearSetGID {
		mode &^= syscall.S_ISGID
	}
	_, err = f.volume.SetAttr(f.ctx, node, volume.Change{Mode: &mode})
	return err
}

// chmodACL brings a node's ACL, if it has one, into step with its new mode.
func (f *filesystem) chmodACL(node volume.Node, mode uint32) error {
	list, err := f.readACL(node, accessACL)
	if list == nil {
		return err
	}
	return f.volume.SetXattr(node, accessACL, list.WithPermissions(mode).Bytes(), 0)
}
