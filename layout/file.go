package layout

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/ncw/directio"
	"golang.org/x/sys/unix"
)

const (
	// lockPatience outlasts holders that are about to let go: udev probing a
	// device, or a killed process that the kernel is still taking apart.
	lockPatience = time.Second
	lockRetry    = 20 * time.Millisecond
	// maxVectors is the kernel's limit on the buffers of one call.
	maxVectors = 1024
)

// A file is a Disk on a block device or an image file.
type file struct {
	f *os.File
	// raw lends out the descriptor, which Close cannot take away meanwhile.
	raw    syscall.RawConn
	size   int64
	cached bool // direct I/O was refused
	sparse bool // an image that had holes when it was opened
}

func openFile(name string, mode Mode) (Disk, error) {
	d, err := awaitFile(name, mode)
	if err != nil {
		return nil, fileError(name, err)
	}
	return d, nil
}

// fileError names the disk once, where package os would repeat it.
func fileError(name string, err error) error {
	if path, ok := errors.AsType[*os.PathError](err); ok {
		err = path.Err
	}
	return fmt.Errorf("disk %s: %w", name, err)
}

func awaitFile(name string, mode Mode) (*file, error) {
	// Opening a FIFO or a terminal could block, so look first.
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	device := info.Mode().Type() == os.ModeDevice
	if !device && !info.Mode().IsRegular() {
		return nil, errors.New("not a block device or an image file")
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(lockRetry) {
		d, err := tryOpenFile(name, mode, device)
		if !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.EWOULDBLOCK) {
			return d, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("%w: it is already mounted, or another program holds it", ErrInUse)
		}
	}
}

func tryOpenFile(name string, mode Mode, device bool) (*file, error) {
	flags := os.O_RDONLY
	if mode == ReadWrite {
		flags = os.O_RDWR
	}
	if device && mode != Peek {
		flags |= os.O_EXCL // Refused while the kernel has it mounted or in an array.
	}
	d := &file{}
	var err error
	if d.f, err = directio.OpenFile(name, flags, 0); errors.Is(err, unix.EINVAL) {
		d.cached = true
		d.f, err = os.OpenFile(name, flags, 0)
	}
	if err != nil {
		return nil, err
	}
	if err := d.prepare(mode, device); err != nil {
		_ = d.f.Close() // Nothing was written.
		return nil, err
	}
	return d, nil
}

// prepare locks and measures a file that has just been opened.
func (d *file) prepare(mode Mode, device bool) (err error) {
	fd := int(d.f.Fd())
	if d.raw, err = d.f.SyscallConn(); err != nil {
		return err
	}
	if how, ok := map[Mode]int{ReadOnly: unix.LOCK_SH, ReadWrite: unix.LOCK_EX}[mode]; ok {
		if err := unix.Flock(fd, how|unix.LOCK_NB); err != nil {
			return err
		}
	}
	if d.size, err = d.f.Seek(0, io.SeekEnd); err != nil {
		return err
	}
	d.size -= d.size % SectorSize
	if device {
		return checkDevice(fd, mode)
	}
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return err
	}
	d.sparse = st.Blocks*512 < d.size
	// Some filesystems accept O_DIRECT and then refuse our alignment.
	if _, err := unix.Pread(fd, Buffer(SectorSize), SectorSize); errors.Is(err, unix.EINVAL) {
		d.cached = true
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0)
		return err
	}
	return nil
}

func checkDevice(fd int, mode Mode) error {
	sector, err := unix.IoctlGetUint32(fd, unix.BLKSSZGET)
	if err != nil {
		return err
	}
	if sector > SectorSize {
		return fmt.Errorf("its sectors have %d bytes, and at most %d are supported", sector, SectorSize)
	}
	readOnly, err := unix.IoctlGetUint32(fd, unix.BLKROGET)
	if err == nil && readOnly != 0 && mode == ReadWrite {
		return fmt.Errorf("the device is write-protected: %w", unix.EROFS)
	}
	return err
}

func (d *file) Name() string { return d.f.Name() }

func (d *file) Size() int64 { return d.size }

func (d *file) Read(bufs [][]byte, off DiskOffset) error {
	return d.transfer("read", unix.Preadv, bufs, off)
}

func (d *file) Write(bufs [][]byte, off DiskOffset) error {
	return d.transfer("write", unix.Pwritev, bufs, off)
}

// A vectorCall is preadv or pwritev.
type vectorCall func(fd int, bufs [][]byte, off int64) (int, error)

func (d *file) transfer(verb string, call vectorCall, bufs [][]byte, off DiskOffset) error {
	return transfer(d, verb, bufs, off, func(length int64) error {
		return d.use(func(fd int) error { return transferAll(call, fd, bufs, int64(off), length) })
	})
}

// transferAll repeats call until all length bytes have moved.
func transferAll(call vectorCall, fd int, bufs [][]byte, off, length int64) error {
	for end := off + length; off < end; {
		n, err := call(fd, bufs[:min(len(bufs), maxVectors)], off)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0:
			return fmt.Errorf("the disk has shrunk: %w", unix.EIO)
		}
		off += int64(n)
		for len(bufs) > 0 && n >= len(bufs[0]) {
			n, bufs = n-len(bufs[0]), bufs[1:]
		}
		if n > 0 { // The caller's list must not change.
			bufs = append([][]byte{bufs[0][n:]}, bufs[1:]...)
		}
	}
	return nil
}

func (d *file) Flush() error {
	err := d.use(func(fd int) error {
		err := unix.Fdatasync(fd)
		for errors.Is(err, unix.EINTR) {
			err = unix.Fdatasync(fd)
		}
		if d.cached { // Only advice: the volume has a cache of its own.
			_ = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("disk %s: flush: %w", d.Name(), err)
	}
	return nil
}

// discard makes a range of a sparse image a hole again, if its filesystem can.
func (d *file) discard(e Extent) {
	if d.sparse {
		_ = d.use(func(fd int) error {
			return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(e.Offset), e.Length)
		})
	}
}

func (d *file) Close() error {
	if err := d.f.Close(); err != nil {
		return fileError(d.Name(), err)
	}
	return nil
}

func (d *file) use(fn func(fd int) error) (err error) {
	if closed := d.raw.Control(func(fd uintptr) { err = fn(int(fd)) }); closed != nil {
		return os.ErrClosed
	}
	return err
}
