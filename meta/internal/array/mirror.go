package array

import (
	"slices"

	"mrvfs/layout"
)

// MaxCopies is the most copies that a mirror has.
const MaxCopies = 3

// A Copy is where one disk keeps a mirror.
type Copy struct {
	Disk   layout.DiskIndex
	Offset layout.DiskOffset
	// Partial copies get new writes but may lack older ones.
	Partial bool
}

// A Mirror is a range of bytes kept on several disks. Copies is never changed
// in place, so a Mirror can be handed around by value.
type Mirror struct {
	Length int64
	Copies []Copy
}

// Extent returns the space that c, a copy of m, takes.
func (m Mirror) Extent(c Copy) layout.Extent {
	return layout.Extent{Disk: c.Disk, Offset: c.Offset, Length: m.Length}
}

// Disks returns the disks that have a copy, whole or not.
func (m Mirror) Disks() Mask {
	var disks Mask
	for _, c := range m.Copies {
		disks |= Only(c.Disk)
	}
	return disks
}

// Whole returns the disks whose copy is not partial.
func (m Mirror) Whole() Mask {
	var disks Mask
	for _, c := range m.Copies {
		if !c.Partial {
			disks |= Only(c.Disk)
		}
	}
	return disks
}

// On returns the offset of the copy on disk i, which must have one.
func (m Mirror) On(i layout.DiskIndex) layout.DiskOffset {
	return m.Copies[slices.IndexFunc(m.Copies, func(c Copy) bool { return c.Disk == i })].Offset
}

// WithPartial returns m with its copies on the given disks marked partial or whole.
func (m Mirror) WithPartial(disks Mask, partial bool) Mirror {
	m.Copies = slices.Clone(m.Copies)
	for i, c := range m.Copies {
		if disks.Has(c.Disk) {
			m.Copies[i].Partial = partial
		}
	}
	return m
}
