package layout

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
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

// Open opens a block device or an image file and locks it. It writes nothing,
// and its errors name the disk.
//
// Transfers bypass the page cache. Where the filesystem under an image refuses
// that, they go through the cache instead, and Cached reports it. Flush gives
// the same promise either way.
func Open(name string, mode Mode) (Disk, error) {
	d, err := openFile(name, mode)
	if err != nil {
		return nil, diskError(name, err)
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

// diskError names the disk once, where package os would repeat it.
func diskError(name string, err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	return fmt.Errorf("disk %s: %w", name, err)
}
