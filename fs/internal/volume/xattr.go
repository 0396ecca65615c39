package volume

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mrvfs/fs/internal/tokens"
	"mrvfs/layout"
	"mrvfs/meta"
)

// These attributes apply to all that lies below a directory, until another of
// the same name takes over.
const (
	// reserveXattr is "on", "off" or a rate. It makes plain opens reserve.
	reserveXattr = "user.mrvfs.rt"
	// layoutXattr picks the layout of new files.
	layoutXattr = "user.mrvfs.layout"

	// maxXattrNames is the longest list of names that the kernel passes on.
	maxXattrNames = 64 << 10
)

// Xattr returns an extended attribute. A view has those of its original.
func (v *Volume) Xattr(node Node, name string) (value []byte, err error) {
	err = v.store.View(func(tx *meta.Tx) error {
		value, err = getXattr(tx, node.Inode, name)
		return err
	})
	return value, err
}

func getXattr(tx *meta.Tx, id meta.InodeID, name string) ([]byte, error) {
	if name == "" || len(name) > meta.MaxName {
		return nil, syscall.ERANGE
	}
	if n, err := tx.Inode(id); err != nil {
		return nil, err
	} else if n.Flags&meta.HasXattrs == 0 {
		return nil, syscall.ENODATA
	}
	value, err := tx.Xattr(id, name)
	if errors.Is(err, meta.ErrNotFound) {
		err = syscall.ENODATA
	}
	return value, err
}

// XattrNames lists the extended attributes of a node.
func (v *Volume) XattrNames(node Node) (names []string, err error) {
	err = v.store.View(func(tx *meta.Tx) error {
		if n, err := tx.Inode(node.Inode); err != nil || n.Flags&meta.HasXattrs == 0 {
			return err
		}
		names, err = tx.XattrNames(node.Inode)
		return err
	})
	return names, err
}

// SetXattr is setxattr(2).
func (v *Volume) SetXattr(node Node, name string, value []byte, flags int) error {
	if err := checkSetting(name, settingOf(value)); err != nil {
		return fmt.Errorf("%s: %w: %w", name, err, syscall.EINVAL)
	}
	return v.changeXattr(node, name, func(tx *meta.Tx, exists bool) error {
		switch {
		case exists && flags&unix.XATTR_CREATE != 0:
			return syscall.EEXIST
		case !exists && flags&unix.XATTR_REPLACE != 0:
			return syscall.ENODATA
		}
		return tx.PutXattr(node.Inode, name, value)
	})
}

// RemoveXattr is removexattr(2).
func (v *Volume) RemoveXattr(node Node, name string) error {
	return v.changeXattr(node, name, func(tx *meta.Tx, exists bool) error {
		if !exists {
			return syscall.ENODATA
		}
		return tx.DeleteXattr(node.Inode, name)
	})
}

func (v *Volume) changeXattr(node Node, name string, change func(tx *meta.Tx, exists bool) error) error {
	if !node.isReal() {
		return errView
	}
	return v.update(func(tx *meta.Tx) error {
		_, err := getXattr(tx, node.Inode, name)
		if err != nil && !errors.Is(err, syscall.ENODATA) {
			return err
		}
		if err := change(tx, err == nil); err != nil {
			return err
		}
		names, err := tx.XattrNames(node.Inode)
		if err != nil {
			return err
		}
		if len(strings.Join(names, " ")) >= maxXattrNames {
			return fmt.Errorf("the file has too many attributes: %w", syscall.ENOSPC)
		}
		_, err = changeInode(tx, node.Inode, func(n *meta.Inode) error {
			setFlag(n, meta.HasXattrs, len(names) > 0)
			n.Changed = time.Now()
			return nil
		})
		return err
	})
}

// settingOf reads a value as people and C programs write it.
func settingOf(value []byte) string {
	return strings.ToLower(strings.Trim(string(value), " \t\r\n\x00"))
}

func checkSetting(name, setting string) (err error) {
	switch name {
	case layoutXattr:
		_, err = layout.ParseKind(setting)
	case reserveXattr:
		_, err = parseReservation(setting)
	}
	return err
}

func parseReservation(setting string) (tokens.Set, error) {
	if setting == "on" || setting == "off" {
		return tokens.Set{Reserve: setting == "on"}, nil
	}
	rate, err := tokens.ParseRate(setting)
	return tokens.Set{Reserve: err == nil, Rate: rate}, err
}

// inherited returns the setting of n or of the nearest directory above it that
// has one, or "".
func inherited(tx *meta.Tx, n meta.Inode, name string) (string, error) {
	var (
		value  []byte
		getErr error
	)
	err := ancestry(tx, n, func(n meta.Inode) bool {
		if n.Flags&meta.HasXattrs == 0 {
			return true
		}
		if value, getErr = tx.Xattr(n.ID, name); errors.Is(getErr, meta.ErrNotFound) {
			getErr = nil
			return true
		}
		return false
	})
	return settingOf(value), errors.Join(err, getErr)
}
