package meta

import (
	"crypto/rand"
	"fmt"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/super"
)

// A UUID names a volume or a disk.
type UUID [16]byte

func newUUID() UUID {
	var u UUID
	_, _ = rand.Read(u[:]) // documented never to fail
	u[6] = u[6]&0x0f | 0x40
	u[8] = u[8]&0x3f | 0x80
	return u
}

// String returns the usual form with dashes.
func (u UUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", u[:4], u[4:6], u[6:8], u[8:10], u[10:])
}

// MemberState says how far a disk can be relied on.
type MemberState uint8

const (
	// Active disks are read and written.
	Active MemberState = iota
	// Failed disks are missing, stale or dropped. They are never touched.
	Failed
	// Rebuilding disks are being filled with what their predecessor held.
	Rebuilding
)

// String returns the state in lower case.
func (s MemberState) String() string {
	switch s {
	case Active:
		return "active"
	case Failed:
		return "failed"
	case Rebuilding:
		return "rebuilding"
	}
	return fmt.Sprintf("state %d", uint8(s))
}

// A Member is one disk of a volume.
type Member struct {
	UUID        UUID
	Size        int64
	State       MemberState
	Calibration layout.Calibration
}

// VolumeInfo describes a volume. Members is indexed by [layout.DiskIndex].
type VolumeInfo struct {
	UUID        UUID
	Label       string
	Layout      layout.Kind
	Parity      int
	SegmentSize int64
	Members     []Member
}

// Identity is what one disk says about itself.
type Identity struct {
	Volume UUID
	Label  string
	Index  layout.DiskIndex
	// Disks is how many disks the volume had when this one was last written.
	Disks int
}

// DiskSpace is the room for data on one disk, in bytes.
type DiskSpace struct {
	// Total leaves out the superblocks, the journal and the tree with its reserve.
	Total int64
	// Used is claimed by data, whatever the state of the disk.
	Used int64
	// Free can be allocated now. It is 0 unless the disk is Active.
	Free int64
	// Freeing becomes free with the next Commit.
	Freeing int64
}

func describe(b *super.Block, present array.Mask) VolumeInfo {
	v := VolumeInfo{UUID: b.Volume, Label: b.Label, Layout: b.Layout, Parity: b.Parity, SegmentSize: b.SegmentSize}
	for i, m := range b.Members {
		if !present.Has(layout.DiskIndex(i)) {
			m.State = super.Failed
		}
		v.Members = append(v.Members, Member{UUID: m.UUID, Size: m.Size, State: MemberState(m.State), Calibration: m.Calibration})
	}
	return v
}

func readSuper(d layout.Disk) (super.Found, error) {
	found, err := super.Read(func(buf []byte, off layout.DiskOffset) error {
		return d.Read([][]byte{buf}, off)
	}, d.Size())
	if err != nil {
		return super.Found{}, fmt.Errorf("disk %s: %w", d.Name(), err)
	}
	return found, nil
}

// Identify reads a disk's superblock. It returns [ErrNotVolume] if there is none.
func Identify(d layout.Disk) (Identity, error) {
	found, err := readSuper(d)
	if err != nil {
		return Identity{}, err
	}
	return Identity{Volume: found.Volume, Label: found.Label, Index: found.Index, Disks: len(found.Members)}, nil
}
