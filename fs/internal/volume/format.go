package volume

import (
	"errors"
	"fmt"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

// FormatOptions describe a new volume.
type FormatOptions struct {
	Label  string
	Layout layout.Kind
	Parity int
	// SegmentSize follows from the calibration if it is 0.
	SegmentSize int64
	// Calibrations, if given for each disk, are taken instead of measuring.
	Calibrations []layout.Calibration
	// UID and GID own the root directory.
	UID, GID uint32
	// Progress, if set, counts the disks that have been calibrated.
	Progress func(Progress)
}

// Check returns what Format would have against these options for so many disks.
func (o FormatOptions) Check(disks int) error {
	const most = layout.MaxSegmentSize / 2 // zlevel's are larger
	switch {
	case disks < 1 || disks > layout.MaxDisks:
		return fmt.Errorf("a volume has 1 to %d disks, not %d", layout.MaxDisks, disks)
	case o.Parity < 0 || o.Parity > layout.MaxParity:
		return fmt.Errorf("parity is 0 to %d, not %d", layout.MaxParity, o.Parity)
	case o.Parity >= disks:
		return fmt.Errorf("parity %d needs at least %d disks, not %d", o.Parity, o.Parity+1, disks)
	case len(o.Label) > meta.MaxLabel:
		return fmt.Errorf("a label has at most %d bytes, not %d", meta.MaxLabel, len(o.Label))
	case o.SegmentSize < 0 || o.SegmentSize > most || o.SegmentSize%layout.BlockSize != 0:
		return fmt.Errorf("a segment is a multiple of %dK up to %dM, not %d bytes", layout.BlockSize>>10, most>>20, o.SegmentSize)
	}
	return nil
}

// Format calibrates the disks and makes an empty volume of them.
func Format(disks []layout.Disk, o FormatOptions) (err error) {
	if err := o.Check(len(disks)); err != nil {
		return err
	}
	if len(o.Calibrations) != len(disks) {
		if o.Calibrations, err = calibrateAll(disks, o.Progress); err != nil {
			return err
		}
	}
	if o.SegmentSize == 0 {
		// A small disk takes enough segments to fill evenly.
		const leastSegments, mebibyte = 32, 1 << 20
		for _, c := range o.Calibrations {
			o.SegmentSize = max(o.SegmentSize, c.SegmentSize(o.Parity))
		}
		for _, d := range disks {
			o.SegmentSize = min(o.SegmentSize, max(d.Size()/leastSegments/mebibyte, 1)*mebibyte)
		}
	}
	now := time.Now()
	return meta.Format(disks, meta.Config{
		Label: o.Label, Layout: o.Layout, Parity: o.Parity, SegmentSize: o.SegmentSize, Calibrations: o.Calibrations,
		Root: meta.Inode{Mode: 0o755, UID: o.UID, GID: o.GID, Accessed: now, Modified: now, Changed: now},
	})
}

// calibrateAll measures new disks side by side.
func calibrateAll(disks []layout.Disk, progress func(Progress)) ([]layout.Calibration, error) {
	for _, d := range disks {
		if d.Size() < layout.MinDiskSize {
			return nil, fmt.Errorf("disk %s is too small: it has %d bytes, and needs %dM", d.Name(), d.Size(), layout.MinDiskSize>>20)
		}
	}
	calibrations, errs := make([]layout.Calibration, len(disks)), make([]error, len(disks))
	meter := newMeter(progress, int64(len(disks)))
	inParallel(len(disks), func(i int) {
		calibrations[i], errs[i] = calibrateEmpty(disks[i])
		meter.add(1)
	})
	return calibrations, errors.Join(errs...)
}

// calibrateEmpty measures a disk whose contents may be overwritten.
func calibrateEmpty(d layout.Disk) (layout.Calibration, error) {
	return layout.Calibrate(d, layout.Extent{Length: d.Size()})
}
