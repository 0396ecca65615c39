package fs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"mrvfs/fs/internal/signature"
	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
	"mrvfs/meta"
)

// ErrOccupied is matched by the error for a disk that holds a filesystem, a
// partition table, or part of an array or of another volume.
var ErrOccupied = errors.New("already holds")

// DiskOptions say how disks are made ready for a volume.
type DiskOptions struct {
	// Size, unless 0, is that of the sparse images to create for names that do
	// not exist. Disks that exist keep their size.
	Size int64
	// Force overwrites what the disks hold. One that is in use is still refused.
	Force bool
}

// FormatOptions describe a new volume.
type FormatOptions struct {
	DiskOptions
	Label string
	// Layout is the default for new files.
	Layout layout.Kind
	// Parity is how many disks may fail with no data lost: 0, 1 or 2.
	Parity int
	// SegmentSize is in bytes. If it is 0 it follows from the calibration.
	SegmentSize int64
	// Progress, if set, follows the calibration.
	Progress func(Progress)
}

// Format calibrates the disks and makes an empty volume of them, whose root
// belongs to the calling user. If it refuses a disk or an option, it has
// written and created nothing.
func Format(names []string, o FormatOptions) (meta.VolumeInfo, error) {
	options := volume.FormatOptions{
		Label: o.Label, Layout: o.Layout, Parity: o.Parity, SegmentSize: o.SegmentSize, Progress: o.Progress,
		UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()),
	}
	if err := options.Check(len(names)); err != nil {
		return meta.VolumeInfo{}, err
	}
	disks, undo, err := provide(names, demands{DiskOptions: o.DiskOptions, least: layout.MinDiskSize})
	if err != nil {
		return meta.VolumeInfo{}, err
	}
	var info meta.VolumeInfo
	if err = erase(disks); err == nil {
		err = volume.Format(disks, options)
	}
	if err == nil { // This also finds two exports that are one disk.
		info, err = describe(disks, false)
	}
	if err = errors.Join(err, layout.CloseAll(disks)); err != nil {
		return info, errors.Join(err, undo())
	}
	return info, nil
}

// Provide makes disks of at least the given size ready for Grow or Replace on a
// volume, whose own former members pass without Force. It creates missing images
// and removes the signatures of other software. If the disks then go unused,
// undo deletes the images that it created.
func Provide(names []string, into Status, least int64, o DiskOptions) (undo func() error, err error) {
	for _, name := range names {
		for _, d := range into.Disks { // A remote disk has no lock to say so.
			if !isFailed(d) && layout.Distinct([]string{d.Name, name}) != nil {
				return nil, fmt.Errorf("disk %s is %w as disk %d of the volume", name, layout.ErrInUse, d.Index)
			}
		}
	}
	disks, undo, err := provide(names, demands{o, max(least, layout.MinDiskSize), into.UUID})
	if err != nil {
		return nil, err
	}
	foreign := slices.DeleteFunc(slices.Clone(disks), func(d layout.Disk) bool {
		_, err := meta.Identify(d)
		return err == nil
	})
	if err := errors.Join(erase(foreign), layout.CloseAll(disks)); err != nil {
		return nil, errors.Join(err, undo())
	}
	return undo, nil
}

// demands are what a disk must meet to be overwritten.
type demands struct {
	DiskOptions
	least int64
	// volume is the UUID of the one that the disk is to join, if that exists.
	volume string
}

func (o demands) checkSize(name string, size int64) error {
	if size < o.least {
		return fmt.Errorf("disk %s is too small: it has %d bytes and needs %d (%dM)", name, size, o.least, (o.least+1<<20-1)>>20)
	}
	return nil
}

// provide opens disks that may be overwritten. It looks at all that exist
// before it creates any.
func provide(names []string, o demands) (disks []layout.Disk, undo func() error, err error) {
	if err := layout.Distinct(names); err != nil {
		return nil, nil, err
	}
	var present, absent []string
	for _, name := range names {
		if _, err := os.Lstat(name); o.Size != 0 && !layout.Remote(name) && errors.Is(err, os.ErrNotExist) {
			absent = append(absent, name)
		} else {
			present = append(present, name)
		}
	}
	if disks, err = layout.OpenAll(present, layout.ReadWrite); err != nil {
		return nil, nil, err
	}
	for _, d := range disks {
		err = errors.Join(err, o.checkSize(d.Name(), d.Size()), o.checkVacant(d))
	}
	for _, name := range absent {
		err = errors.Join(err, o.checkSize(name, o.Size))
	}
	var created []layout.Disk
	if err == nil {
		created, err = createImages(absent, o.Size)
	}
	if err != nil {
		return nil, nil, errors.Join(err, layout.CloseAll(disks))
	}
	disks = append(disks, created...)
	slices.SortFunc(disks, func(a, b layout.Disk) int { return slices.Index(names, a.Name()) - slices.Index(names, b.Name()) })
	return disks, func() error { return removeAll(absent) }, nil
}

// checkVacant returns an error unless d may be overwritten.
func (o demands) checkVacant(d layout.Disk) error {
	id, err := meta.Identify(d)
	switch {
	case err == nil && id.Volume.String() == o.volume:
		return nil
	case err == nil && o.Force:
		if err := meta.Unclaimed(d); err != nil {
			return fmt.Errorf("disk %s: %w", d.Name(), err)
		}
		return nil
	case o.Force:
		return nil
	case err == nil:
		return fmt.Errorf("disk %s %w part of the mrvfs volume %q (%s)", d.Name(), ErrOccupied, id.Label, id.Volume)
	case errors.Is(err, meta.ErrUnsupported) || errors.Is(err, meta.ErrDamaged):
		return fmt.Errorf("disk %s %w an mrvfs filesystem that cannot be read: %w", d.Name(), ErrOccupied, err)
	case !errors.Is(err, meta.ErrNotVolume):
		return err
	}
	what, err := signature.Find(d)
	if what != "" {
		return fmt.Errorf("disk %s %w %s", d.Name(), ErrOccupied, what)
	}
	return err
}

func erase(disks []layout.Disk) error {
	for _, d := range disks {
		if err := signature.Erase(d); err != nil {
			return err
		}
	}
	return nil
}

// createImages creates and opens every image or none.
func createImages(names []string, size int64) ([]layout.Disk, error) {
	for i, name := range names {
		if err := createImage(name, size); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot create disk %s: %w", name, err), removeAll(names[:i]))
		}
	}
	disks, err := layout.OpenAll(names, layout.ReadWrite)
	if err != nil {
		return nil, errors.Join(err, removeAll(names))
	}
	return disks, nil
}

// createImage makes a sparse file that only its owner can read, since an image
// shows every file on the volume. Its name survives a power cut.
func createImage(name string, size int64) error {
	dir, err := os.Open(filepath.Dir(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	if home, err := filepath.Abs(dir.Name()); err == nil && home == "/dev" {
		return errors.New("there is no such device, and an image does not belong in /dev")
	}
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(f.Truncate(size), f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(name))
	}
	_ = dir.Sync() // Not every filesystem can.
	return nil
}

func removeAll(names []string) error {
	var errs []error
	for _, name := range names {
		errs = append(errs, os.Remove(name))
	}
	return errors.Join(errs...)
}
