// Package super reads and writes superblocks, and says where the fixed parts
// of a disk lie.
package super

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/pool"
)

const (
	// Version is the format that this code reads and writes.
	Version = 1
	// MaxLabel is the length of the longest label, in bytes.
	MaxLabel = 255
	// MaxParity is the most disks that a volume can do without.
	MaxParity = array.MaxCopies - 1
	// MinJournal is the size of the smallest journal.
	MinJournal = 512 << 10
	// MaxJournal is the size of the largest, and so bounds the time of recovery.
	MaxJournal = 16 << 20

	// Area is the room for a superblock at each end of a disk.
	Area = 64 << 10
	// ClaimOffset is where the two sectors of the claim lie.
	ClaimOffset layout.DiskOffset = Area
	// DataStart is the first offset that can be allocated.
	DataStart layout.DiskOffset = 2 * Area
)

// DataEnd returns the end of what can be allocated on a disk of the given size.
func DataEnd(size int64) layout.DiskOffset { return layout.DiskOffset(size - Area) }

// State is a member's state, with the values of meta.MemberState.
type State uint8

// The states of a member.
const (
	Active State = iota
	Failed
	Rebuilding
)

// A Member is a row of the table of disks. A disk that replaces another, or
// returns after failing, gets a new UUID: so "this UUID has failed" stays true.
type Member struct {
	UUID        [16]byte
	Size        int64
	State       State
	Calibration layout.Calibration
	// Mark was flushed to the disk before this was written. A disk that shows
	// a lower one is an old copy.
	Mark uint64
}

// Journal says where the journal is and where replay starts.
type Journal struct {
	array.Mirror
	// Nonce tells this journal's records from whatever was there before.
	Nonce uint64
	// Start counts bytes since the volume was made; it wraps onto the mirror.
	Start int64
}

// Features are the three sets of flags. Code that does not know a flag may
// ignore it, must not write, or must not read, in that order.
type Features struct{ Compatible, ReadOnly, Incompatible uint64 }

// A Block is the part of a superblock that is the same on all disks.
type Block struct {
	Features    Features
	Volume      [16]byte
	Generation  uint64
	Label       string
	Layout      layout.Kind
	Parity      int
	SegmentSize int64
	// Clean means that the journal is empty and need not be read.
	Clean bool
	// Repairing means that a repair has begun and not ended, so that the
	// bitmap may call used space free.
	Repairing bool
	Members   []Member
	Journal   Journal
	Root      pool.Pointer
	SlotMap   []pool.Pointer
	Chunks    []pool.Chunk
}

// Clone returns a block whose fields and members can be set without affecting b.
func (b *Block) Clone() *Block {
	c := *b
	c.Members = slices.Clone(b.Members)
	return &c
}

// InState returns the members that are in the given state.
func (b *Block) InState(s State) array.Mask {
	var m array.Mask
	for i, member := range b.Members {
		if member.State == s {
			m |= array.Only(layout.DiskIndex(i))
		}
	}
	return m
}

// Working returns the members that have not failed.
func (b *Block) Working() array.Mask { return b.InState(Active) | b.InState(Rebuilding) }

// Survives reports whether the journal and every chunk have a whole copy on disks.
func (b *Block) Survives(disks array.Mask) bool {
	return b.Journal.Whole()&disks != 0 &&
		!slices.ContainsFunc(b.Chunks, func(c pool.Chunk) bool { return c.Whole()&disks == 0 })
}

// Extents returns the space that the journal and the chunks take.
func (b *Block) Extents() []layout.Extent {
	var extents []layout.Extent
	add := func(m array.Mirror) {
		for _, c := range m.Copies {
			extents = append(extents, m.Extent(c))
		}
	}
	add(b.Journal.Mirror)
	for _, c := range b.Chunks {
		add(c.Mirror)
	}
	return extents
}

// CheckWritable refuses a volume that this code may only read.
func (f Features) CheckWritable() error {
	if f.ReadOnly == 0 {
		return nil
	}
	return fmt.Errorf("%w: unknown read-only compatible %s; mount it read-only or use a newer mrvfs",
		fault.ErrUnsupported, nameFeatures(f.ReadOnly))
}

func nameFeatures(flags uint64) string {
	var names []string
	for ; flags != 0; flags &= flags - 1 {
		names = append(names, fmt.Sprintf("feature %d", bits.TrailingZeros64(flags)))
	}
	return strings.Join(names, ", ")
}
