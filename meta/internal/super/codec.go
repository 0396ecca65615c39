package super

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/wire"
)

// The first 44 bytes keep their meaning in every version:
//
//	0   checksum u32, of bytes 4 to length
//	4   magic
//	12  length u32
//	16  version u32
//	20  compatible, read-only compatible and incompatible features, u64 each
const (
	magic      = "mrvfs\x00sb"
	lengthAt   = 12
	headerSize = 44
)

// Encode returns the superblock of one disk, in whole sectors.
func (b *Block) Encode(index layout.DiskIndex) []byte {
	o := wire.Order
	p := append(make([]byte, 4, layout.SectorSize), magic...)
	p = o.AppendUint32(o.AppendUint32(p, 0), Version)
	p = o.AppendUint64(o.AppendUint64(o.AppendUint64(p, b.Features.Compatible), b.Features.ReadOnly), b.Features.Incompatible)
	p = append(p, byte(index), byte(b.Layout), byte(b.Parity), flag(b.Clean)|flag(b.Repairing)<<1)
	p = append(p, b.Volume[:]...)
	p = o.AppendUint64(o.AppendUint64(p, b.Generation), uint64(b.SegmentSize))
	p = wire.AppendBytes(p, b.Label)
	p = append(p, byte(len(b.Members)))
	for _, m := range b.Members {
		p = appendMember(p, m)
	}
	p = o.AppendUint64(o.AppendUint64(p, b.Journal.Nonce), uint64(b.Journal.Start))
	p = appendMirror(p, b.Journal.Mirror)
	p = appendPointer(p, b.Root)
	p = o.AppendUint16(p, uint16(len(b.SlotMap)))
	for _, ptr := range b.SlotMap {
		p = appendPointer(p, ptr)
	}
	p = o.AppendUint16(p, uint16(len(b.Chunks)))
	for _, c := range b.Chunks {
		p = appendMirror(o.AppendUint16(p, uint16(c.ID)), c.Mirror)
	}
	o.PutUint32(p[lengthAt:], uint32(len(p)))
	wire.Seal(p)
	sectors := layout.Buffer(roundUp(len(p)))
	copy(sectors, p)
	return sectors
}

func roundUp(n int) int { return (n + layout.SectorSize - 1) &^ (layout.SectorSize - 1) }

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func appendMember(p []byte, m Member) []byte {
	p = append(append(p, m.UUID[:]...), byte(m.State))
	for _, v := range []uint64{
		uint64(m.Size), m.Mark,
		math.Float64bits(float64(m.Calibration.Rate)), uint64(m.Calibration.Position), uint64(m.Calibration.Seek),
	} {
		p = wire.Order.AppendUint64(p, v)
	}
	return p
}

func appendPointer(p []byte, ptr pool.Pointer) []byte {
	return wire.Order.AppendUint32(wire.Order.AppendUint32(p, uint32(ptr.Slot)), ptr.Sum)
}

func appendMirror(p []byte, m array.Mirror) []byte {
	p = append(wire.Order.AppendUint32(p, uint32(m.Length)), byte(len(m.Copies)))
	for _, c := range m.Copies {
		p = wire.Order.AppendUint64(append(p, byte(c.Disk), flag(c.Partial)), uint64(c.Offset))
	}
	return p
}

// length returns the length that the superblock at the start of p declares.
func length(p []byte) (int, error) {
	if len(p) < headerSize || string(p[4:lengthAt]) != magic {
		return 0, fault.ErrNotVolume
	}
	n := wire.Order.Uint32(p[lengthAt:])
	if n < headerSize || n > Area {
		return 0, fault.Damaged("the superblock claims %d bytes", n)
	}
	return int(n), nil
}

// Decode parses a superblock, and returns the index of the disk that it is from.
// It ignores bytes after the fields that it knows: compatible features put theirs there.
func Decode(p []byte) (*Block, layout.DiskIndex, error) {
	n, err := length(p)
	if err != nil {
		return nil, 0, err
	}
	if n > len(p) || !wire.Sealed(p[:n]) {
		return nil, 0, fault.Damaged("the superblock has a wrong checksum")
	}
	r := wire.NewReader(p[lengthAt+4 : n])
	if v := r.U32(); v != Version {
		return nil, 0, fmt.Errorf("%w: version %d, but this mrvfs knows only version %d", fault.ErrUnsupported, v, Version)
	}
	b := &Block{Features: Features{r.U64(), r.U64(), r.U64()}}
	if b.Features.Incompatible != 0 {
		return nil, 0, fmt.Errorf("%w: unknown incompatible %s; use a newer mrvfs",
			fault.ErrUnsupported, nameFeatures(b.Features.Incompatible))
	}
	index := layout.DiskIndex(r.U8())
	b.decodeBody(r)
	if !r.OK() || int(index) >= len(b.Members) || overlap(b.Extents()) {
		return nil, 0, fault.Damaged("the superblock contradicts itself")
	}
	return b, index, nil
}

func (b *Block) decodeBody(r *wire.Reader) {
	b.Layout, b.Parity = layout.Kind(r.U8()), int(r.U8())
	flags := r.U8()
	b.Clean, b.Repairing = flags&1 != 0, flags&2 != 0
	copy(b.Volume[:], r.Take(len(b.Volume)))
	b.Generation, b.SegmentSize, b.Label = r.U64(), r.I64(), string(r.Bytes(MaxLabel))
	for n := r.U8(); n > 0 && r.OK(); n-- {
		b.Members = append(b.Members, decodeMember(r))
	}
	r.Require(b.Parity <= MaxParity && len(b.Members) <= layout.MaxDisks)

	j := Journal{Nonce: r.U64(), Start: r.I64(), Mirror: b.decodeMirror(r)}
	r.Require(j.Length >= MinJournal && j.Length <= MaxJournal && j.Start%layout.SectorSize == 0 && j.Start < 1<<62)
	b.Journal, b.Root = j, decodePointer(r)
	for n := r.U16(); n > 0 && r.OK(); n-- {
		b.SlotMap = append(b.SlotMap, decodePointer(r))
	}
	var previous pool.ChunkID
	for n := r.U16(); n > 0 && r.OK(); n-- {
		c := pool.Chunk{ID: pool.ChunkID(r.U16()), Mirror: b.decodeMirror(r)}
		r.Require(c.ID > previous && c.Length%pool.Granule == 0 && c.Length <= pool.MaxChunk)
		b.Chunks, previous = append(b.Chunks, c), c.ID
	}
	r.Require(len(b.SlotMap) <= pool.MaxMapPages && len(b.Chunks) > 0 && len(b.Chunks) <= pool.MaxChunks)
}

func decodeMember(r *wire.Reader) Member {
	var m Member
	copy(m.UUID[:], r.Take(len(m.UUID)))
	m.State, m.Size, m.Mark = State(r.U8()), r.I64(), r.U64()
	m.Calibration = layout.Calibration{
		Rate:     layout.BytesPerSecond(math.Float64frombits(r.U64())),
		Position: time.Duration(r.I64()),
		Seek:     time.Duration(r.I64()),
	}
	r.Require(m.State <= Rebuilding && m.Size >= layout.MinDiskSize && m.Size%layout.SectorSize == 0 && Plausible(m.Calibration))
	return m
}

// Plausible reports whether a calibration can be stored: finite and not negative.
func Plausible(c layout.Calibration) bool {
	return c.Rate >= 0 && c.Rate <= math.MaxFloat64 && c.Position >= 0 && c.Seek >= 0
}

func decodePointer(r *wire.Reader) pool.Pointer {
	return pool.Pointer{Slot: pool.Slot(r.U32()), Sum: r.U32()}
}

func (b *Block) decodeMirror(r *wire.Reader) array.Mirror {
	m := array.Mirror{Length: int64(r.U32())}
	n := int(r.U8())
	r.Require(n >= 1 && n <= array.MaxCopies && m.Length > 0 && m.Length%layout.SectorSize == 0)
	for ; n > 0 && r.OK(); n-- {
		c := array.Copy{Disk: layout.DiskIndex(r.U8()), Partial: r.U8() != 0, Offset: layout.DiskOffset(r.I64())}
		r.Require(int(c.Disk) < len(b.Members) && !m.Disks().Has(c.Disk) && c.Offset%layout.SectorSize == 0 &&
			c.Offset >= DataStart && c.Offset <= DataEnd(b.Members[c.Disk].Size-m.Length))
		m.Copies = append(m.Copies, c)
	}
	return m
}

func overlap(extents []layout.Extent) bool {
	slices.SortFunc(extents, func(a, b layout.Extent) int {
		return cmp.Or(cmp.Compare(a.Disk, b.Disk), cmp.Compare(a.Offset, b.Offset))
	})
	for i := 1; i < len(extents); i++ {
		if extents[i].Disk == extents[i-1].Disk && extents[i].Offset < extents[i-1].End() {
			return true
		}
	}
	return false
}
