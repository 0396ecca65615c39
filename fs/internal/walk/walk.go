// Package walk turns paths into the nodes of a volume. No path and no symbolic
// link leads out of the volume.
package walk

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"mrvfs/fs/internal/volume"
)

const (
	// maxLinks bounds the symbolic links followed for one path, as in Linux.
	maxLinks = 40
	maxPath  = 64 << 10
)

// ErrEscapes is the error of a link that is absolute or climbs above the root.
var ErrEscapes = fmt.Errorf("symbolic link leads out of the volume: %w", syscall.EXDEV)

// Options say how a path is resolved.
type Options struct {
	// Follow resolves a symbolic link at the end of the path too.
	Follow bool
	// Search, if set, may forbid each directory before a name is looked up in it.
	Search func(dir volume.Attr) error
}

// A Place is where a path ends.
type Place struct {
	// Dir and Name are the last lookup. Name is empty if the path ended in a
	// directory that it did not name, such as the root.
	Dir  volume.Node
	Name string
	// Attr is valid if Missing is nil. Otherwise Dir exists, and Missing says
	// why Name does not.
	volume.Attr
	Missing error
}

// Resolve walks a path, which follows fs.ValidPath except that it need not be UTF-8.
func Resolve(ctx context.Context, v *volume.Volume, path string, o Options) (Place, error) {
	if len(path) > maxPath {
		return Place{}, syscall.ENAMETOOLONG
	}
	if !fs.ValidPath(strings.ToValidUTF8(path, "?")) || strings.Contains(path, "\x00") {
		return Place{}, fs.ErrInvalid
	}
	root, err := v.Stat(ctx, volume.Root)
	if err != nil {
		return Place{}, err
	}
	w := walker{v: v, Options: o, trail: []Place{{Attr: root}}, ahead: strings.Split(path, "/")}
	for len(w.ahead) > 0 {
		if err := w.step(ctx); err != nil {
			return Place{}, err
		}
	}
	return w.here(), nil
}

// Existing is Resolve for a path that must exist.
func Existing(ctx context.Context, v *volume.Volume, path string, o Options) (Place, error) {
	p, err := Resolve(ctx, v, path, o)
	if err == nil {
		err = p.Missing
	}
	return p, err
}

type walker struct {
	Options
	v     *volume.Volume
	trail []Place  // from the root to where the walk stands
	ahead []string // names still to take
	links int
}

func (w *walker) here() Place { return w.trail[len(w.trail)-1] }

func (w *walker) step(ctx context.Context) error {
	dir, name := w.here(), w.ahead[0]
	w.ahead = w.ahead[1:]
	if err := w.enter(dir); err != nil {
		return err
	}
	switch name {
	case "", ".":
		return nil
	case "..":
		if len(w.trail) == 1 {
			return ErrEscapes
		}
		w.trail = w.trail[:len(w.trail)-1]
		return nil
	}
	next := Place{Dir: dir.Node, Name: name}
	next.Attr, next.Missing = w.v.Lookup(ctx, dir.Node, name)
	switch {
	case next.Missing != nil && volume.Errno(next.Missing) != syscall.ENOENT:
		return next.Missing
	case next.Missing == nil && next.Mode&syscall.S_IFMT == syscall.S_IFLNK && (w.Follow || len(w.ahead) > 0):
		return w.follow(next.Node)
	}
	w.trail = append(w.trail, next)
	return nil
}

func (w *walker) enter(dir Place) error {
	switch {
	case dir.Missing != nil:
		return dir.Missing
	case dir.Mode&syscall.S_IFMT != syscall.S_IFDIR:
		return syscall.ENOTDIR
	case w.Search != nil:
		return w.Search(dir.Attr)
	}
	return nil
}

func (w *walker) follow(link volume.Node) error {
	if w.links++; w.links > maxLinks {
		return syscall.ELOOP
	}
	target, err := w.v.Readlink(link)
	if err != nil {
		return err
	}
	if strings.HasPrefix(target, "/") {
		return ErrEscapes
	}
	w.ahead = append(strings.Split(target, "/"), w.ahead...)
	return nil
}
