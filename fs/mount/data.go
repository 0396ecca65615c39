package mount

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mrvfs/fs/internal/volume"
)

// maxCopy bounds one copy_file_range, which locks its target and cannot be
// interrupted. Callers go on from a short count.
const maxCopy = 256 << 20

// A readResult sends the volume's own buffers to the kernel, then releases them.
type readResult struct{ reply *volume.Reply }

// go-fuse looks for Slices through an interface that it does not export, and
// without it would call Done before the bytes are sent.
var _ interface {
	fuse.ReadResult
	Slices() ([][]byte, fuse.Status)
} = readResult{}

func (r readResult) Slices() ([][]byte, fuse.Status) { return r.reply.Slices(), fuse.OK }
func (r readResult) Size() int                       { return r.reply.Len() }
func (r readResult) Done()                           { r.reply.Release() }

func (r readResult) Bytes(buf []byte) ([]byte, fuse.Status) {
	buf = buf[:0]
	for _, s := range r.reply.Slices() {
		buf = append(buf, s...)
	}
	return buf, fuse.OK
}

func (f *filesystem) Read(_ <-chan struct{}, in *fuse.ReadIn, _ []byte) (fuse.ReadResult, fuse.Status) {
	h := f.handles.get(in.Fh)
	if h == nil {
		return nil, fuse.EBADF
	}
	reply, err := h.file.Read(f.ctx, int64(in.Offset), int(in.Size))
	if err != nil {
		return nil, status(err)
	}
	// Only reads that fill the page cache, here for mmap, come without a lock
	// owner. That cache is shared, and must never get another level's bytes.
	if in.ReadFlags&fuse.READ_LOCKOWNER == 0 && h.levelChanges.Load() > 0 {
		reply.Release()
		return nil, fuse.EINVAL
	}
	if reply.Len() == 0 {
		reply.Release() // go-fuse never calls Done for an empty result.
		return fuse.ReadResultData(nil), fuse.OK
	}
	return readResult{reply}, fuse.OK
}

// Write needs no case for O_APPEND: the kernel knows the size, and holds the
// file's lock from choosing the offset to the end of the write.
func (f *filesystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	h := f.handles.get(in.Fh)
	if h == nil {
		return 0, fuse.EBADF
	}
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		if err := f.dropPrivileges(in.NodeId); err != nil {
			return 0, status(err)
		}
	}
	// For cached writes the kernel sees to capabilities and O_SYNC itself.
	bypass := h.caching != cached && in.WriteFlags&fuse.WRITE_CACHE == 0
	if bypass && !h.written.Load() {
		if err := f.dropCapabilities(h.node); err != nil {
			return 0, status(err)
		}
		h.written.Store(true)
	}
	n, err := h.file.WriteAt(f.ctx, data, int64(in.Offset))
	if n == 0 {
		return 0, status(err)
	}
	// After a short count the next write reports the cause.
	if bypass && in.Flags&unix.O_DSYNC != 0 {
		return uint32(n), status(h.file.Sync())
	}
	return uint32(n), fuse.OK
}

func (f *filesystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	h := f.handles.get(in.Fh)
	if h == nil {
		return fuse.EBADF
	}
	return status(h.file.Sync())
}

// writable returns the handle for a change of which the kernel does not say
// whether the caller may keep set-ID bits. Root is taken to have that right.
func (f *filesystem) writable(in *fuse.InHeader, id, number uint64) (*handle, fuse.Status) {
	h := f.handles.get(number)
	if h == nil {
		return nil, fuse.EBADF
	}
	if in.Uid == 0 {
		return h, fuse.OK
	}
	return h, status(f.dropPrivileges(id))
}

func (f *filesystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	h, code := f.writable(&in.InHeader, in.NodeId, in.Fh)
	if !code.Ok() {
		return code
	}
	return status(h.file.Allocate(f.ctx, int64(in.Offset), int64(in.Length), in.Mode))
}

func (f *filesystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	source := f.handles.get(in.FhIn)
	if source == nil {
		return 0, fuse.EBADF
	}
	target, code := f.writable(&in.InHeader, in.NodeIdOut, in.FhOut)
	if !code.Ok() {
		return 0, code
	}
	n, err := target.file.CopyFrom(f.ctx, source.file, int64(in.OffIn), int64(in.OffOut), int64(min(in.Len, maxCopy)))
	if n == 0 {
		return 0, status(err)
	}
	return uint32(n), fuse.OK
}

func (f *filesystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	h := f.handles.get(in.Fh)
	if h == nil {
		return fuse.EBADF
	}
	if int64(in.Offset) < 0 {
		return fuse.Status(unix.ENXIO)
	}
	offset, err := h.file.Seek(int64(in.Offset), int(in.Whence))
	out.Offset = uint64(offset)
	return status(err)
}
