package fs

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"mrvfs/fs/internal/volume"
	"mrvfs/fs/internal/walk"
)

// A File is an open file, view or directory. Its methods may be called
// concurrently.
type File struct {
	v    *volume.Volume
	ctx  context.Context
	name string
	node volume.Node
	flag int
	// handle is nil for a directory.
	handle *volume.Handle
	closed atomic.Bool

	mu      sync.Mutex // guards the two positions
	offset  int64
	listing listing
}

var (
	_ fs.ReadDirFile     = (*File)(nil)
	_ io.ReadWriteSeeker = (*File)(nil)
	_ io.ReaderAt        = (*File)(nil)
	_ io.WriterAt        = (*File)(nil)
)

// Open opens a file, a view or a directory for reading. The result is a *File.
// If the name asks for a reservation that does not fit, the error matches
// syscall.EBUSY and holds a *Refused.
func (v *Volume) Open(name string) (fs.File, error) {
	f, err := v.OpenFile(context.Background(), name, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Create opens a file for reading and writing, emptying or making it.
func (v *Volume) Create(name string) (*File, error) {
	return v.OpenFile(context.Background(), name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o644)
}

// OpenFile is like os.OpenFile, but no umask applies. The context covers the
// life of the file: once it ends, calls that would wait fail instead.
func (v *Volume) OpenFile(ctx context.Context, name string, flag int, perm fs.FileMode) (*File, error) {
	attr, err := v.findOrMake(ctx, name, flag, perm)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return v.openNode(ctx, name, attr, flag)
}

func (v *Volume) openNode(ctx context.Context, name string, attr volume.Attr, flag int) (_ *File, err error) {
	f := &File{v: v.core(), ctx: ctx, name: name, node: attr.Node, flag: flag, listing: listing{v: v.core(), dir: attr}}
	switch {
	case isDir(attr) && f.writable():
		err = syscall.EISDIR
	case isDir(attr):
	case attr.Mode&syscall.S_IFMT != syscall.S_IFREG:
		err = syscall.ENXIO // Devices and pipes are the kernel's.
	default:
		f.handle, err = f.v.OpenFile(ctx, attr.Node, volume.OpenOptions{
			Write: f.writable(), Truncate: f.writable() && flag&os.O_TRUNC != 0, Caller: self(), Name: name,
		})
	}
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return f, nil
}

func (v *Volume) findOrMake(ctx context.Context, name string, flag int, perm fs.FileMode) (volume.Attr, error) {
	create := flag&os.O_CREATE != 0
	exclusive := create && flag&os.O_EXCL != 0
	for retried := false; ; retried = true {
		p, err := walk.Resolve(ctx, v.core(), name, walk.Options{Follow: !exclusive})
		switch {
		case err != nil:
			return volume.Attr{}, err
		case p.Missing == nil && exclusive:
			return volume.Attr{}, syscall.EEXIST
		case p.Missing == nil || !create:
			return p.Attr, p.Missing
		}
		attr, err := v.core().Make(p.Dir, p.Name, volume.NewNode{Mode: syscall.S_IFREG | unixPermissions(perm), Caller: self()})
		if err == nil || retried || volume.Errno(err) != syscall.EEXIST { // Another caller may have won the race.
			return attr, err
		}
	}
}

func (f *File) readable() bool { return f.flag&syscall.O_ACCMODE != os.O_WRONLY }
func (f *File) writable() bool { return f.flag&syscall.O_ACCMODE != os.O_RDONLY }

// do runs fn if the file is open, is no directory, and was opened as allowed says.
func (f *File) do(op string, allowed bool, fn func() error) error {
	switch {
	case f.closed.Load():
		return f.closedError(op)
	case f.handle == nil:
		return pathError(op, f.name, syscall.EISDIR)
	case !allowed:
		return pathError(op, f.name, syscall.EBADF)
	}
	return pathError(op, f.name, fn())
}

func (f *File) closedError(op string) error {
	return &fs.PathError{Op: op, Path: f.name, Err: fs.ErrClosed}
}

// Stat describes the file as it is now.
func (f *File) Stat() (fs.FileInfo, error) {
	var (
		attr volume.Attr
		err  error
	)
	switch {
	case f.closed.Load():
		return nil, f.closedError("stat")
	case f.handle == nil:
		attr, err = f.v.Stat(f.ctx, f.node)
	default:
		attr, err = f.handle.Stat(f.ctx)
	}
	if err != nil {
		return nil, pathError("stat", f.name, err)
	}
	return fileStat{path.Base(f.name), attr}, nil
}

// ReadDir implements fs.ReadDirFile.
func (f *File) ReadDir(n int) ([]fs.DirEntry, error) {
	if f.closed.Load() {
		return nil, f.closedError("readdir")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	entries, err := f.listing.next(f.ctx, n)
	if err == nil && n > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, pathError("readdir", f.name, err)
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.readAt(f.ctx, p, off) }

// maxRead bounds the cache that one call holds at a time.
const maxRead = 1 << 20

func (f *File) readAt(ctx context.Context, p []byte, off int64) (n int, err error) {
	err = f.do("read", f.readable(), func() error {
		if off < 0 {
			return syscall.EINVAL
		}
		for piece := range slices.Chunk(p, maxRead) {
			got, err := f.handle.ReadAt(ctx, piece, off+int64(n))
			n += got
			if err != nil && !atEnd(err) {
				return err
			}
			if got < len(piece) {
				break
			}
		}
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// atEnd tells the end of a file from a fault that wraps io.EOF.
func atEnd(err error) bool { return err == io.EOF } //nolint:errorlint // See above.

// Read implements io.Reader.
func (f *File) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	if n > 0 && atEnd(err) {
		err = nil
	}
	return n, err
}

// WriteAt implements io.WriterAt. It is refused on a file opened to append.
func (f *File) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.do("write", f.writable(), func() (err error) {
		if off < 0 || f.flag&os.O_APPEND != 0 {
			return syscall.EINVAL
		}
		n, err = f.handle.WriteAt(f.ctx, p, off)
		return f.settle(err)
	})
	return n, err
}

// Write implements io.Writer. Video is recognised and indexed as it comes.
func (f *File) Write(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flag&os.O_APPEND == 0 {
		n, err = f.WriteAt(p, f.offset)
		f.offset += int64(n)
		return n, err
	}
	err = f.do("write", f.writable(), func() (err error) {
		n, err = f.handle.Append(f.ctx, p)
		return f.settle(err)
	})
	return n, err
}

// settle completes a write that gave err, for a file opened with os.O_SYNC.
func (f *File) settle(err error) error {
	if err == nil && f.flag&os.O_SYNC != 0 {
		return f.handle.Sync()
	}
	return err
}

// Seek implements io.Seeker. On a reserved file any place can be sought, and
// the reservation stays.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.do("seek", true, func() error {
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			attr, err := f.handle.Stat(f.ctx)
			if err != nil {
				return err
			}
			offset += attr.Size
		default:
			return syscall.EINVAL
		}
		if offset < 0 {
			return syscall.EINVAL
		}
		f.offset = offset
		return nil
	})
	return f.offset, err
}

// Truncate sets the size of the file.
func (f *File) Truncate(size int64) error {
	return f.do("truncate", f.writable(), func() error {
		if size < 0 {
			return syscall.EINVAL
		}
		_, err := f.v.SetAttr(f.ctx, f.node, volume.Change{Size: &size})
		return err
	})
}

// Sync returns once what was written to the file would survive a power cut.
func (f *File) Sync() error {
	if f.handle == nil && !f.closed.Load() {
		return pathError("sync", f.name, f.v.Sync())
	}
	return f.do("sync", true, func() error { return f.handle.Sync() })
}

// Close gives up the file and its reservation. When a writer's Close returns,
// the file's views are there.
func (f *File) Close() error {
	if f.closed.Swap(true) {
		return f.closedError("close")
	}
	if f.handle == nil {
		return nil
	}
	return pathError("close", f.name, errors.Join(f.handle.Flush(), f.handle.Close()))
}
