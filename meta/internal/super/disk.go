package super

import (
	"errors"
	"fmt"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
)

// An End is one of the two places of a superblock on a disk.
type End uint8

// The ends of a disk.
const (
	Front End = iota
	Back
)

// String returns "front" or "back".
func (e End) String() string { return [...]string{"front", "back"}[e] }

// Offset returns where the superblock lies on a disk of the given size.
func (e End) Offset(size int64) layout.DiskOffset {
	if e == Front {
		return 0
	}
	return DataEnd(size)
}

// Found is what the superblocks of one disk say.
type Found struct {
	// Block is the newer of the two.
	*Block
	Index layout.DiskIndex
	// Weaker is the end to overwrite first, since it is older or damaged.
	Weaker End
	// Flaw says why that end is unusable, if it is.
	Flaw error
}

// Member returns the disk's own row of its table.
func (f Found) Member() Member { return f.Members[f.Index] }

// A ReadFunc fills buf from one disk.
type ReadFunc func(buf []byte, off layout.DiskOffset) error

func readAt(read ReadFunc, off layout.DiskOffset) (Found, error) {
	p := layout.Buffer(layout.SectorSize)
	if err := read(p, off); err != nil {
		return Found{}, fmt.Errorf("reading the superblock: %w", err)
	}
	if n, err := length(p); err == nil && n > len(p) {
		p = layout.Buffer(roundUp(n))
		if err := read(p, off); err != nil {
			return Found{}, fmt.Errorf("reading the superblock: %w", err)
		}
	}
	b, index, err := Decode(p)
	return Found{Block: b, Index: index}, err
}

// Read reads both superblocks of a disk of the given size.
func Read(read ReadFunc, size int64) (Found, error) {
	if size < 2*Area {
		return Found{}, fault.ErrNotVolume
	}
	front, frontErr := readAt(read, 0)
	if frontErr == nil && front.Member().Size < size {
		size = front.Member().Size // the device has been enlarged since
	}
	back, backErr := readAt(read, Back.Offset(size))
	switch {
	case errors.Is(frontErr, fault.ErrUnsupported):
		return Found{}, frontErr
	case errors.Is(backErr, fault.ErrUnsupported):
		return Found{}, backErr
	case frontErr != nil && backErr != nil:
		if errors.Is(frontErr, fault.ErrNotVolume) {
			return Found{}, backErr
		}
		return Found{}, frontErr
	case frontErr == nil && backErr == nil && front.Volume != back.Volume:
		backErr = errors.New("it is from another volume")
	}
	if frontErr != nil || backErr == nil && back.Generation > front.Generation {
		back.Weaker, back.Flaw = Front, frontErr
		return back, nil
	}
	front.Weaker, front.Flaw = Back, backErr
	return front, nil
}

// Write stores b at both ends of disk i and reports whether the disk survived.
// Each end is flushed before the other is touched, so one is always whole.
func (b *Block) Write(disks *array.Array, i layout.DiskIndex, first End) bool {
	p := b.Encode(i)
	for _, end := range []End{first, Back - first} {
		if !disks.Write(i, end.Offset(b.Members[i].Size), p) || !disks.Flush(i) {
			return false
		}
	}
	return true
}
