package mount

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
)

const (
	// cacheTime is how long the kernel may keep a real name and its attributes.
	// It sees every change to them but that of st_blocks. Views and mirrors
	// change with their originals, unseen, so it may not keep those at all.
	cacheTime = 10 * time.Second
	// preferredTransfer is st_blksize, by which programs size their buffers. More
	// would make a probe of a file dear. An empty file has nothing to probe and is
	// about to be written, so it asks for maxTransfer.
	preferredTransfer = 128 << 10
	maxName           = 255
)

// A filesystem answers the kernel's requests from a volume.
//
// It ignores interrupts, as a disk filesystem does: any signal causes one, and
// few programs expect EINTR from a file.
type filesystem struct {
	// What is not implemented gets ENOSYS, on which the kernel does it itself:
	// locks, access and statx.
	fuse.RawFileSystem

	// ctx ends with the connection.
	ctx     context.Context
	volume  *volume.Volume
	log     *slog.Logger
	kernel  *fuse.Server
	nodes   *nodeTable
	handles *handleTable
	removed *removedSet
	// releasing is held shared while a reader gives back its reservation.
	releasing sync.RWMutex
}

var _ fuse.RawFileSystem = (*filesystem)(nil)

func newFilesystem(ctx context.Context, v *volume.Volume, log *slog.Logger) *filesystem {
	return &filesystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		ctx:           ctx,
		volume:        v,
		log:           log,
		nodes:         newNodeTable(),
		handles:       newHandleTable(),
		removed:       newRemovedSet(v),
	}
}

func (f *filesystem) String() string { return "mrvfs" }

func (f *filesystem) Init(kernel *fuse.Server) { f.kernel = kernel }

func (f *filesystem) panicked(cause any) fuse.Status {
	f.log.Error("a request panicked", "cause", cause, "stack", string(debug.Stack()))
	return fuse.EIO
}

func (f *filesystem) node(id uint64) volume.Node { return f.nodes.node(nodeID(id)) }

func (f *filesystem) Forget(id, lookups uint64) {
	if node := f.node(id); isReal(node) {
		f.removed.forget(node.Inode)
	}
	f.nodes.forget(nodeID(id), lookups)
}

func status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	return fuse.Status(volume.Errno(err))
}

// nodeStatus is status for a request that names a node and not an entry. If the
// node is gone, its name may have been given to another since the lookup, and
// ESTALE has the kernel walk the path again.
func nodeStatus(err error) fuse.Status {
	if s := status(err); s != fuse.ENOENT {
		return s
	}
	return fuse.Status(syscall.ESTALE)
}

func caller(h *fuse.InHeader) volume.Caller { return volume.Caller{UID: h.Uid, GID: h.Gid} }

func isDir(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFDIR }

func fillAttr(out *fuse.Attr, a *volume.Attr) {
	// Data in flight will take whole sectors.
	sectors := (a.Stored + layout.SectorSize - 1) / layout.SectorSize
	*out = fuse.Attr{
		Ino:       inodeNumber(a.Node),
		Size:      uint64(a.Size),
		Blocks:    uint64(sectors) * (layout.SectorSize / 512),
		Atime:     uint64(a.Accessed.Unix()),
		Atimensec: uint32(a.Accessed.Nanosecond()),
		Mtime:     uint64(a.Modified.Unix()),
		Mtimensec: uint32(a.Modified.Nanosecond()),
		Ctime:     uint64(a.Changed.Unix()),
		Ctimensec: uint32(a.Changed.Nanosecond()),
		Mode:      a.Mode,
		Nlink:     a.Links,
		Owner:     fuse.Owner{Uid: a.UID, Gid: a.GID},
		Rdev:      uint32(a.Device),
		Blksize:   preferredTransfer,
	}
	if a.Size == 0 && a.Mode&syscall.S_IFMT == syscall.S_IFREG {
		out.Blksize = maxTransfer
	}
}

func fillAttrOut(out *fuse.AttrOut, a *volume.Attr) {
	fillAttr(&out.Attr, a)
	if isReal(a.Node) {
		out.SetTimeout(cacheTime)
	}
}

// fillEntry hands the kernel a reference to a, which is name in parent.
func (f *filesystem) fillEntry(out *fuse.EntryOut, a *volume.Attr, parent uint64, name string) {
	out.NodeId = uint64(f.nodes.remember(a.Node, isDir(a.Mode), nodeID(parent), name))
	fillAttr(&out.Attr, a)
	if isReal(a.Node) {
		out.SetAttrTimeout(cacheTime)
		if !nodeID(parent).derived() {
			out.SetEntryTimeout(cacheTime)
		}
	}
}

func (f *filesystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	f.removed.settle()
	space := f.volume.Space()
	free := uint64(space.Free) / layout.SectorSize
	// Inodes are made as needed, so one for each free sector is a fair guess.
	*out = fuse.StatfsOut{
		Bsize:   layout.SectorSize,
		Frsize:  layout.SectorSize,
		Blocks:  uint64(space.Total) / layout.SectorSize,
		Bfree:   free,
		Bavail:  free,
		Files:   uint64(space.Inodes) + free,
		Ffree:   free,
		NameLen: maxName,
	}
	return fuse.OK
}
