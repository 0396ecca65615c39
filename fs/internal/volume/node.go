package volume

import (
	"context"
	"errors"
	"syscall"
	"time"

	"mrvfs/fs/internal/tokens"
	"mrvfs/meta"
)

// A Node is what a name leads to: an inode or, with tokens, a view of a file or
// a mirror of a directory.
type Node struct {
	Inode  meta.InodeID
	Tokens tokens.Set
}

// Root is the top directory.
var Root = Node{Inode: meta.Root}

func (n Node) isReal() bool { return n.Tokens == tokens.Set{} }

// Attr is what stat reports.
type Attr struct {
	Node                  Node
	Mode, UID, GID, Links uint32
	Device                uint64
	// Stored counts bytes on the disks. For a view it is its size, because
	// programs take a file with no blocks for one big hole.
	Size, Stored                int64
	Accessed, Modified, Changed time.Time
	// Revision changes with the bytes of the original.
	Revision uint64
	// Growing is set while the original is open for writing.
	Growing bool
}

// A Caller is the user on whose behalf something is done.
type Caller struct{ UID, GID uint32 }

func isDir(mode uint32) bool     { return mode&syscall.S_IFMT == syscall.S_IFDIR }
func isRegular(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFREG }

func attrOf(n meta.Inode) Attr {
	a := Attr{
		Node: Node{Inode: n.ID}, Mode: n.Mode, UID: n.UID, GID: n.GID, Links: n.Links, Device: n.Device,
		Size: n.Size, Stored: n.Stored + n.Preallocated,
		Accessed: n.Accessed, Modified: n.Modified, Changed: n.Changed, Revision: n.Revision,
	}
	if n.Target != "" {
		a.Size = int64(len(n.Target))
	}
	return a
}

// current returns an inode as it is now, with what its file has not yet saved.
func (v *Volume) current(id meta.InodeID) (n meta.Inode, growing bool, err error) {
	// The file first: once it is out of use, the record has everything.
	f, err := v.find(id, false)
	if err != nil {
		return n, false, err
	}
	if f != nil {
		defer f.release()
	}
	if n, err = v.inode(id); err != nil || f == nil || !isRegular(n.Mode) {
		return n, false, err
	}
	f.describe(&n)
	f.mu.Lock()
	defer f.mu.Unlock()
	n.Size = f.size
	for _, s := range f.buffer.spans {
		n.Stored += int64(len(s.data))
	}
	return n, f.writers > 0, nil
}

// Stat returns the attributes of a node. For a view it waits for indexing.
func (v *Volume) Stat(ctx context.Context, node Node) (Attr, error) {
	n, growing, err := v.current(node.Inode)
	if err != nil {
		return Attr{}, err
	}
	if n.Flags&meta.Hidden != 0 {
		return Attr{}, syscall.ENOENT
	}
	a := attrOf(n)
	a.Node, a.Growing = node, growing
	if !isRegular(n.Mode) || !node.Tokens.NeedsVideo() {
		return a, nil
	}
	size, err := v.viewSize(ctx, n, node.Tokens)
	switch {
	case err == nil:
		a.Size, a.Stored = size, size
	case !node.Tokens.Mirrored || Errno(err) != syscall.ENOENT:
		return Attr{}, err
	}
	return a, nil
}

// Lookup finds a name in a directory: a real one, or else that of a view or of
// a directory of tokens.
func (v *Volume) Lookup(ctx context.Context, dir Node, name string) (Attr, error) {
	if len(name) > meta.MaxName {
		// A view's name is longer than its original's, which may be of full length.
		if node, err := v.findView(dir, name); err == nil {
			return v.Stat(ctx, node)
		}
		return Attr{}, syscall.ENAMETOOLONG
	}
	e, err := v.entry(dir.Inode, name)
	node := Node{Inode: e.Inode, Tokens: dir.Tokens}
	if errors.Is(err, meta.ErrNotFound) {
		node, err = v.findView(dir, name)
	}
	if err != nil {
		return Attr{}, err
	}
	return v.Stat(ctx, node)
}

func (v *Volume) entry(dir meta.InodeID, name string) (e meta.Entry, err error) {
	if checkName(name) != nil {
		return e, meta.ErrNotFound
	}
	err = v.store.View(func(tx *meta.Tx) error {
		e, err = tx.Entry(dir, name)
		return err
	})
	return e, err
}

// findView reads name as tokens, without asking whether the file has that view.
func (v *Volume) findView(dir Node, name string) (Node, error) {
	for _, r := range tokens.Split(name) {
		set, ok := dir.Tokens.With(r.Tokens)
		if !ok {
			continue
		}
		if set.Mirrored = r.Original == ""; set.Mirrored {
			if dir.isReal() { // a mirror in a mirror would make the tree endless
				return Node{Inode: dir.Inode, Tokens: set}, nil
			}
			continue
		}
		e, err := v.entry(dir.Inode, r.Original)
		if err == nil && isRegular(e.Type) {
			return Node{Inode: e.Inode, Tokens: set}, nil
		}
		if err != nil && !errors.Is(err, meta.ErrNotFound) {
			return Node{}, err
		}
	}
	return Node{}, syscall.ENOENT
}

// ReadDir returns up to limit entries that follow the cookie, which is 0 at
// first. Views are not listed, nor are "." and "..".
func (v *Volume) ReadDir(_ context.Context, dir Node, after meta.Cookie, limit int) (list []meta.Entry, err error) {
	err = v.store.View(func(tx *meta.Tx) error {
		if n, err := tx.Inode(dir.Inode); err != nil {
			return err
		} else if !isDir(n.Mode) {
			return syscall.ENOTDIR
		}
		return tx.Entries(dir.Inode, after, func(e meta.Entry) bool {
			list = append(list, e)
			return len(list) != limit
		})
	})
	return list, err
}

// Parent returns the directory that holds dir. That of the root is the root.
func (v *Volume) Parent(dir Node) (Node, error) {
	if dir.Inode == meta.Root {
		return Root, nil
	}
	n, err := v.inode(dir.Inode)
	return Node{Inode: n.Parent, Tokens: dir.Tokens}, err
}

// Readlink returns the target of a symbolic link.
func (v *Volume) Readlink(node Node) (string, error) {
	n, err := v.inode(node.Inode)
	if err == nil && n.Mode&syscall.S_IFMT != syscall.S_IFLNK {
		err = syscall.EINVAL
	}
	return n.Target, err
}

// A Change lists the attributes to set. The others are nil.
type Change struct {
	Mode, UID, GID     *uint32
	Size               *int64
	Accessed, Modified *time.Time
}

// SetAttr changes the attributes of a node.
func (v *Volume) SetAttr(ctx context.Context, node Node, c Change) (Attr, error) {
	if !node.isReal() {
		return Attr{}, errView
	}
	n, err := v.inode(node.Inode)
	switch {
	case err != nil:
	case isRegular(n.Mode):
		err = v.changeFile(n.ID, c)
	case c.Size != nil && isDir(n.Mode):
		err = syscall.EISDIR
	case c.Size != nil:
		err = syscall.EINVAL
	default:
		err = v.update(func(tx *meta.Tx) error {
			_, err := changeInode(tx, n.ID, c.apply)
			return err
		})
	}
	if err != nil {
		return Attr{}, err
	}
	return v.Stat(ctx, node)
}

func (v *Volume) changeFile(id meta.InodeID, c Change) error {
	f, err := v.acquire(id)
	if err != nil {
		return err
	}
	defer f.release()
	if c.Size != nil {
		if err := f.truncate(*c.Size); err != nil {
			return err
		}
	}
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	return f.save(func(_ *meta.Tx, n *meta.Inode) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		assign(&f.modified, c.Modified)
		return c.apply(n)
	})
}

func (c Change) apply(n *meta.Inode) error {
	if c.Mode != nil {
		n.Mode = n.Mode&syscall.S_IFMT | *c.Mode&^syscall.S_IFMT
	}
	assign(&n.UID, c.UID)
	assign(&n.GID, c.GID)
	assign(&n.Accessed, c.Accessed)
	assign(&n.Modified, c.Modified)
	n.Changed = time.Now()
	return nil
}

func assign[T any](to, from *T) {
	if from != nil {
		*to = *from
	}
}
