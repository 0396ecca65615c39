package volume

import (
	"context"
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mrvfs/layout"
	"mrvfs/meta"
)

// reshape runs a change of the file's bytes other than a write. What is
// buffered is stored first, so that changes reach the disks in order. The
// caller holds writeMu.
func (f *file) reshape(size int64, change func() error) error {
	if f.v.options.ReadOnly {
		return errReadOnly
	}
	if size > layout.MaxFileSize {
		return errTooLarge
	}
	if size == 0 {
		f.cutBuffer(0, layout.MaxFileSize)
	}
	if err := f.drain(); err != nil && size > 0 {
		return err
	}
	f.mu.Lock()
	spoiled := f.noteChange(time.Now(), false)
	f.size, f.err = size, nil
	f.failed.Store(false)
	if size == 0 {
		f.index, f.untidy, f.supplied = emptyIndex, false, false
	}
	f.mu.Unlock()
	spoiled.abandon()
	f.mapMu.Lock()
	err := change()
	f.mapMu.Unlock()
	if err != nil {
		f.fail(err)
	}
	return err
}

func (f *file) truncate(size int64) error {
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if size < 0 {
		return syscall.EINVAL
	}
	if size == f.length() && f.failure() == nil && f.promised.Load() <= size {
		return f.touch()
	}
	return f.resize(size)
}

// touch moves the times of a file whose bytes stay as they are.
func (f *file) touch() error {
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	f.mu.Lock()
	f.modified = time.Now()
	f.changed = f.modified
	f.mu.Unlock()
	return f.save(nil)
}

func (f *file) resize(size int64) error {
	return f.reshape(size, func() error {
		shrinks := false
		err := f.save(func(tx *meta.Tx, n *meta.Inode) error {
			if shrinks = size < n.Size; size <= n.Size {
				n.Preallocated = min(n.Preallocated, size)
			}
			if n.Size = size; shrinks {
				return tx.Enlist(meta.Orphans, f.id)
			}
			return nil
		})
		if err != nil || !shrinks {
			return err
		}
		return f.trim(size)
	})
}

// Allocate is fallocate(2). It sets space aside, but no particular blocks:
// stripes are placed when they are written.
func (h *Handle) Allocate(_ context.Context, off, n int64, mode uint32) error {
	if err := h.writable(); err != nil {
		return err
	}
	keepSize, op := mode&unix.FALLOC_FL_KEEP_SIZE != 0, mode&^unix.FALLOC_FL_KEEP_SIZE
	switch {
	case off < 0 || n <= 0:
		return syscall.EINVAL
	case off > layout.MaxFileSize-n:
		return errTooLarge
	case op != 0 && op != unix.FALLOC_FL_ZERO_RANGE && (op != unix.FALLOC_FL_PUNCH_HOLE || !keepSize):
		return syscall.EOPNOTSUPP
	}
	f := h.f
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if size := f.length(); op != 0 && off < size {
		if err := f.reshape(size, func() error { return errors.Join(f.unmap(off, off+n), f.save(nil)) }); err != nil {
			return err
		}
	}
	if op == unix.FALLOC_FL_PUNCH_HOLE {
		return nil
	}
	if err := f.promise(off, off+n); err != nil || keepSize || off+n <= f.length() {
		return err
	}
	return f.resize(off + n)
}

// promise sets space aside for the holes of [from, to).
func (f *file) promise(from, to int64) error {
	if err := f.drain(); err != nil {
		return err
	}
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	// The file has one sum, not ranges. It covers no more than the holes that the
	// file can have, so that asking twice for one range costs once.
	holes, allHoles := to-from, max(to, f.length())
	err := f.eachMapping(0, func(m meta.Mapping) error {
		holes, allHoles = holes-mapped([]meta.Mapping{m}, from, to), allHoles-m.Length
		return nil
	})
	if err != nil {
		return err
	}
	return f.save(func(_ *meta.Tx, n *meta.Inode) error {
		more := min(holes, allHoles-n.Preallocated)
		if more > f.v.Space().Free {
			return errFull
		}
		n.Preallocated += max(more, 0)
		return nil
	})
}

// Seek is lseek(2) for SEEK_DATA and SEEK_HOLE. A view has no holes.
func (h *Handle) Seek(off int64, whence int) (int64, error) {
	c := h.content.Load()
	size := c.size()
	switch {
	case whence != unix.SEEK_DATA && whence != unix.SEEK_HOLE:
		return 0, syscall.EINVAL
	case off < 0 || off >= size:
		return 0, syscall.ENXIO
	case c.view != nil && whence == unix.SEEK_DATA:
		return off, nil
	case c.view != nil:
		return size, nil
	}
	_ = h.f.drain() // what a failed write has lost is a hole
	found := false
	err := h.f.eachMapping(off, func(m meta.Mapping) error {
		if whence == unix.SEEK_DATA {
			off, found = max(off, m.Offset), true
			return errStopWalk
		}
		if m.Offset > off {
			return errStopWalk
		}
		off = mappingEnd(m)
		return nil
	})
	switch {
	case err != nil && !errors.Is(err, errStopWalk):
		return 0, err
	case whence == unix.SEEK_DATA && !found:
		return 0, syscall.ENXIO
	}
	return min(off, size), nil
}

var errStopWalk = errors.New("the walk is complete")
