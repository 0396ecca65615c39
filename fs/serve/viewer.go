package serve

import (
	"context"
	"errors"
	"fmt"
	"os/user"
	"strconv"
	"syscall"

	"mrvfs/fs/internal/acl"
	"mrvfs/fs/internal/volume"
	"mrvfs/fs/internal/walk"
)

const mayRead, maySearch = 4, 1

// A viewer is a volume as one user may see it.
type viewer struct {
	v    *volume.Volume
	user acl.User
}

// lookUpUser takes a name, or a number that need not be in the user database.
func lookUpUser(name string) (acl.User, error) {
	const nobody = 65534
	uid, notNumber := strconv.ParseUint(name, 10, 32)
	find := user.LookupId
	if notNumber != nil {
		find = user.Lookup
	}
	found, err := find(name)
	switch {
	case err != nil && notNumber == nil:
		return acl.User{UID: uint32(uid)}, nil
	case err != nil && name == DefaultUser:
		return acl.User{UID: nobody}, nil
	case err != nil:
		return acl.User{}, fmt.Errorf("the user for HTTP: %w", err)
	}
	groups, _ := found.GroupIds() // fewer groups only show less
	var u acl.User
	for i, text := range append([]string{found.Uid, found.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return u, fmt.Errorf("user %s: %w", name, err)
		}
		if i == 0 {
			u.UID = uint32(id)
		} else {
			u.Groups = append(u.Groups, uint32(id))
		}
	}
	return u, nil
}

// may returns EACCES unless the user has the wanted permissions.
func (w viewer) may(a volume.Attr, want uint16) error {
	list := acl.OfMode(a.Mode)
	value, err := w.v.Xattr(a.Node, "system.posix_acl_access")
	if err == nil {
		list, err = acl.Parse(value)
	}
	if err != nil && !errors.Is(err, syscall.ENODATA) {
		return err
	}
	if !list.Allows(w.user, a.UID, a.GID, want) {
		return syscall.EACCES
	}
	return nil
}

// file finds a regular file or a view that the user may read.
func (w viewer) file(ctx context.Context, path string) (volume.Attr, error) {
	search := func(dir volume.Attr) error { return w.may(dir, maySearch) }
	p, err := walk.Existing(ctx, w.v, path, walk.Options{Follow: true, Search: search})
	if err != nil {
		return volume.Attr{}, err
	}
	if p.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return volume.Attr{}, syscall.ENOENT
	}
	return p.Attr, w.may(p.Attr, mayRead)
}
