package layout

import (
	"errors"
	"fmt"
	"sync"
	"syscall"
)

// Mode says what the opener of a disk will do with it.
type Mode uint8

// The modes of Open.
const (
	// ReadOnly keeps writers out.
	ReadOnly Mode = iota
	// ReadWrite keeps everyone else out.
	ReadWrite
	// Peek reads without a lock, so the contents may change at any moment.
	Peek
)

// ErrInUse is matched by the error of Open when someone else holds the disk.
var ErrInUse = errors.New("in use")

var errMisplaced = fmt.Errorf("misaligned or out of range: %w", syscall.EINVAL)

// Open opens a block device or an image file and locks it, or connects to an
// NBD export (nbd://, nbds://, nbd+unix://), which has no lock. It writes
// nothing, and its errors name the disk.
//
// Transfers bypass the page cache. Where the filesystem under an image refuses
// that, they go through the cache instead, and Cached reports it. Flush gives
// the same promise either way.
func Open(name string, mode Mode) (Disk, error) {
	open := openFile
	if Remote(name) {
		open = openRemote
	}
	d, err := open(name, mode)
	if err != nil {
		return nil, err
	}
	if size := d.Size(); size < MinDiskSize {
		_ = d.Close() // Nothing was written.
		return nil, fmt.Errorf("disk %s is too small: it has %d bytes and needs %dM", name, size, MinDiskSize>>20)
	}
	return d, nil
}

// OpenAll opens every disk or none. It refuses a disk that is named twice, by
// whatever names, and reports the fault of each disk that it cannot open.
func OpenAll(names []string, mode Mode) ([]Disk, error) {
	if err := Distinct(names); err != nil {
		return nil, err
	}
	disks, errs := make([]Disk, len(names)), make([]error, len(names))
	var wg sync.WaitGroup
	for i, name := range names {
		wg.Go(func() { disks[i], errs[i] = Open(name, mode) })
	}
	wg.Wait()
	if err := errors.Join(errs...); err != nil {
		return nil, errors.Join(err, CloseAll(disks))
	}
	return disks, nil
}

// CloseAll closes each disk that is not nil.
func CloseAll(disks []Disk) error {
	var errs []error
	for _, d := range disks {
		if d != nil {
			errs = append(errs, d.Close())
		}
	}
	return errors.Join(errs...)
}

// Distinct checks that names are at most MaxDisks different disks. It sees
// through links and loop devices, and the disks need not exist yet.
func Distinct(names []string) error {
	if len(names) > MaxDisks {
		return fmt.Errorf("%d disks are too many: a volume has at most %d", len(names), MaxDisks)
	}
	seen := map[identity]string{}
	for _, name := range names {
		id := identify(name)
		switch first, twice := seen[id]; {
		case twice && first == name:
			return fmt.Errorf("disk %s is named twice", name)
		case twice:
			return fmt.Errorf("disk %s is named twice: it is the same disk as %s", name, first)
		}
		seen[id] = name
	}
	return nil
}

// Cached reports whether d, which came from Open, had to do without direct I/O.
func Cached(d Disk) bool {
	f, ok := d.(*file)
	return ok && f.cached
}

// transfer calls move with the length of bufs, unless the transfer breaks the
// rules of Disk: a stray write would grow an image.
func transfer(d Disk, verb string, bufs [][]byte, off DiskOffset, move func(length int64) error) error {
	length, whole := int64(0), off%SectorSize == 0
	for _, b := range bufs {
		whole = whole && aligned(b) && len(b)%SectorSize == 0
		length += int64(len(b))
	}
	err := errMisplaced
	if whole && off >= 0 && int64(off) <= d.Size()-length {
		err = move(length)
	}
	if err != nil {
		return fmt.Errorf("disk %s: %s of %d bytes at %d: %w", d.Name(), verb, length, off, err)
	}
	return nil
}
