package mount

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
)

// Offsets in a listing are the volume's cookies, which stay valid whatever is
// added or removed, so an open directory needs no state. The two lowest are the dots'.
const (
	afterDot    = 1
	afterDotDot = 2
)

// The least room that an entry takes in a reply, without and with its attributes.
const (
	minEntrySize     = 32
	minPlusEntrySize = 160
)

// maxBatch bounds the entries that one request takes from the volume.
const maxBatch = 1024

func (f *filesystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.OK
}

func (f *filesystem) FsyncDir(<-chan struct{}, *fuse.FsyncIn) fuse.Status {
	return status(f.volume.Sync())
}

func (f *filesystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := f.list(f.node(in.NodeId), in.Offset, int(in.Size)/minEntrySize)
	for _, e := range entries {
		if !out.AddDirEntry(e) {
			break
		}
	}
	return status(err)
}

// ReadDirPlus saves ls -l a lookup for each file. An entry may go without its
// attributes, and does in a mirror, where the kernel could not keep them.
func (f *filesystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	dir := f.node(in.NodeId)
	entries, err := f.list(dir, in.Offset, int(in.Size)/minPlusEntrySize)
	for _, e := range entries {
		entry := out.AddDirLookupEntry(e)
		if entry == nil {
			break
		}
		if e.Off <= afterDotDot || !isReal(dir) {
			continue
		}
		// A damaged inode must not hide its neighbours; its own lookup will fail.
		if a, err := f.volume.Stat(f.ctx, volume.Node{Inode: meta.InodeID(e.Ino)}); err == nil {
			f.fillEntry(entry, &a, in.NodeId, e.Name)
		}
	}
	return status(err)
}

// list returns about limit entries that follow the offset. An error gives none:
// a short listing would pass for a whole one.
func (f *filesystem) list(dir volume.Node, offset uint64, limit int) ([]fuse.DirEntry, error) {
	after := meta.Cookie(0)
	if offset > afterDotDot {
		after = meta.Cookie(offset)
	}
	entries, err := f.volume.ReadDir(f.ctx, dir, after, min(limit+1, maxBatch))
	if err != nil {
		return nil, err
	}
	list := make([]fuse.DirEntry, 0, len(entries)+2)
	if offset < afterDot {
		list = append(list, fuse.DirEntry{Name: ".", Mode: syscall.S_IFDIR, Ino: inodeNumber(dir), Off: afterDot})
	}
	if offset < afterDotDot {
		parent, err := f.volume.Parent(dir)
		if err != nil {
			return nil, err
		}
		list = append(list, fuse.DirEntry{Name: "..", Mode: syscall.S_IFDIR, Ino: inodeNumber(parent), Off: afterDotDot})
	}
	for _, e := range entries {
		node := volume.Node{Inode: e.Inode}
		if isDir(e.Type) {
			node.Tokens = dir.Tokens
		}
		list = append(list, fuse.DirEntry{Name: e.Name, Mode: e.Type, Ino: inodeNumber(node), Off: uint64(e.Cookie)})
	}
	return list, nil
}
