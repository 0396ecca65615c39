package fs

import (
	"context"
	"io/fs"
	"syscall"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
)

// Ownership is what the Sys method of a volume's fs.FileInfo returns.
type Ownership struct {
	UID, GID, Links uint32
	// Stored is the space taken on the disks, in bytes.
	Stored int64
}

// A fileStat is the fs.FileInfo of a node.
type fileStat struct {
	name string
	attr volume.Attr
}

func (s fileStat) Name() string       { return s.name }
func (s fileStat) Size() int64        { return s.attr.Size }
func (s fileStat) Mode() fs.FileMode  { return fileMode(s.attr.Mode) }
func (s fileStat) ModTime() time.Time { return s.attr.Modified }
func (s fileStat) IsDir() bool        { return isDir(s.attr) }

func (s fileStat) Sys() any {
	return Ownership{UID: s.attr.UID, GID: s.attr.GID, Links: s.attr.Links, Stored: s.attr.Stored}
}

func isDir(a volume.Attr) bool { return a.Mode&syscall.S_IFMT == syscall.S_IFDIR }

var (
	fileTypes = map[uint32]fs.FileMode{
		syscall.S_IFDIR:  fs.ModeDir,
		syscall.S_IFLNK:  fs.ModeSymlink,
		syscall.S_IFIFO:  fs.ModeNamedPipe,
		syscall.S_IFSOCK: fs.ModeSocket,
		syscall.S_IFBLK:  fs.ModeDevice,
		syscall.S_IFCHR:  fs.ModeDevice | fs.ModeCharDevice,
	}
	specialBits = map[uint32]fs.FileMode{
		syscall.S_ISUID: fs.ModeSetuid,
		syscall.S_ISGID: fs.ModeSetgid,
		syscall.S_ISVTX: fs.ModeSticky,
	}
)

func fileMode(unix uint32) fs.FileMode {
	mode := fs.FileMode(unix).Perm() | fileTypes[unix&syscall.S_IFMT]
	for bit, flag := range specialBits {
		if unix&bit != 0 {
			mode |= flag
		}
	}
	return mode
}

func unixPermissions(mode fs.FileMode) uint32 {
	unix := uint32(mode.Perm())
	for bit, flag := range specialBits {
		if mode&flag != 0 {
			unix |= bit
		}
	}
	return unix
}

// listingBatch is how many entries are fetched at once.
const listingBatch = 1024

// A listing is a position in a directory.
type listing struct {
	v     *volume.Volume
	dir   volume.Attr
	after meta.Cookie
}

// next returns up to n entries, or all that are left if n is not positive.
func (l *listing) next(ctx context.Context, n int) ([]fs.DirEntry, error) {
	if !isDir(l.dir) {
		return nil, syscall.ENOTDIR
	}
	var entries []fs.DirEntry
	for n <= 0 || len(entries) < n {
		limit := listingBatch
		if n > 0 {
			limit = min(limit, n-len(entries))
		}
		batch, err := l.v.ReadDir(ctx, l.dir.Node, l.after, limit)
		if err != nil || len(batch) == 0 {
			return entries, err
		}
		for _, e := range batch {
			entries, l.after = append(entries, dirEntry{l.v, l.dir.Node, e}), e.Cookie
		}
	}
	return entries, nil
}

type dirEntry struct {
	v     *volume.Volume
	dir   volume.Node
	entry meta.Entry
}

func (e dirEntry) Name() string      { return e.entry.Name }
func (e dirEntry) IsDir() bool       { return e.Type().IsDir() }
func (e dirEntry) Type() fs.FileMode { return fileTypes[e.entry.Type] }
func (e dirEntry) String() string    { return fs.FormatDirEntry(e) }

// Info looks the name up again: under a directory of tokens it leads to a view.
func (e dirEntry) Info() (fs.FileInfo, error) {
	attr, err := e.v.Lookup(context.Background(), e.dir, e.Name())
	if err != nil {
		return nil, pathError("lstat", e.Name(), err)
	}
	return fileStat{e.Name(), attr}, nil
}
