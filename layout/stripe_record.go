package layout

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// MaxStripeRecord bounds the encoded form of a Stripe.
	MaxStripeRecord = 3072
	// MaxLevels is the most components that a segment can have.
	MaxLevels = 64
	// MaxSegmentSize is the most bytes of a file that a segment can hold.
	MaxSegmentSize = 256 << 20
	// MaxFileSize is the size of the largest file.
	MaxFileSize = 1 << 60
	// MaxParity is the most parity pieces that a group can have.
	MaxParity = 2

	parityBit = 0x80 // in the byte that names a piece's disk
)

var errRecordSize = errors.New("the stripe's record is too large")

// AppendBinary appends the stripe's record, which docs/format.md describes.
func (s *Stripe) AppendBinary(b []byte) ([]byte, error) {
	start := len(b)
	put := func(v int64) { b = binary.AppendUvarint(b, uint64(v)) }
	b = binary.LittleEndian.AppendUint64(b, s.Stamp)
	put(s.Offset)
	put(int64(len(s.Segments)))
	for _, g := range s.Segments {
		put(g.OrderBytes)
		put(int64(len(g.Components)))
		for _, c := range g.Components {
			put(c)
		}
	}
	put(int64(len(s.Pieces)))
	for _, p := range s.Pieces {
		disk := byte(p.Disk)
		if p.Parity {
			disk |= parityBit
		}
		b = append(b, disk, p.Group)
		put(int64(len(p.Runs)))
		for _, r := range p.Runs {
			put(int64(r.Offset) / SectorSize)
			put(r.Bytes)
		}
	}
	if len(b)-start > MaxStripeRecord {
		return b[:start], errRecordSize
	}
	return b, nil
}

// A recordReader reads fields until one is missing or out of range.
type recordReader struct {
	b   []byte
	bad bool
}

func (r *recordReader) number(least, most int64) int64 {
	v, n := binary.Uvarint(r.b)
	if n <= 0 || v < uint64(least) || v > uint64(most) {
		r.b, r.bad = nil, true
		return 0
	}
	r.b = r.b[n:]
	return int64(v)
}

// count reads the length of a list, each element of which takes a byte or more.
func (r *recordReader) count(most int) int64 {
	return r.number(1, int64(min(most, len(r.b))))
}

func (r *recordReader) bytes(n int) []byte {
	if len(r.b) < n {
		r.b, r.bad = make([]byte, n), true
	}
	head := r.b[:n]
	r.b = r.b[n:]
	return head
}

// UnmarshalBinary reads a stripe's record and checks that it is coherent.
func (s *Stripe) UnmarshalBinary(b []byte) error {
	if len(b) > MaxStripeRecord {
		return errRecordSize
	}
	r := &recordReader{b: b}
	s.Stamp = binary.LittleEndian.Uint64(r.bytes(8))
	s.Offset = r.number(0, MaxFileSize)
	s.Segments = make([]Segment, r.count(MaxDisks))
	for i := range s.Segments {
		g := &s.Segments[i]
		g.OrderBytes = r.number(0, 2*MaxSegmentSize)
		g.Components = make([]int64, r.count(MaxLevels))
		for c := range g.Components {
			g.Components[c] = r.number(0, MaxSegmentSize)
		}
	}
	s.Pieces = make([]Piece, r.count(MaxStripeRecord))
	for i := range s.Pieces {
		head := r.bytes(2)
		p := Piece{Disk: DiskIndex(head[0] &^ parityBit), Parity: head[0]&parityBit != 0, Group: head[1]}
		p.Runs = make([]Run, r.count(MaxStripeRecord))
		for j := range p.Runs {
			p.Runs[j].Offset = DiskOffset(r.number(0, MaxFileSize/SectorSize) * SectorSize)
			p.Runs[j].Bytes = r.number(1, 3*MaxSegmentSize)
		}
		s.Pieces[i] = p
	}
	if r.bad || len(r.b) > 0 {
		return errors.New("the stripe's record is cut short or out of range")
	}
	return s.check()
}

func (s *Stripe) check() error {
	var payload int64
	for i, g := range s.Segments {
		if n := g.Length(); n == 0 || n > MaxSegmentSize {
			return fmt.Errorf("segment %d of the stripe holds %d bytes", i, n)
		}
		payload += g.OrderBytes + g.Length()
	}
	var groups [MaxLevels]struct {
		disks, longest int64
		parity         int
	}
	for i, p := range s.Pieces {
		if p.Disk >= MaxDisks || p.Group >= MaxLevels || groups[p.Group].disks&(1<<p.Disk) != 0 {
			return fmt.Errorf("piece %d of the stripe has a wrong disk or group", i)
		}
		g := &groups[p.Group]
		g.disks |= 1 << p.Disk
		if p.Parity {
			if g.parity++; g.parity > MaxParity || p.Bytes() != g.longest {
				return fmt.Errorf("parity piece %d of the stripe does not fit its group", i)
			}
			continue
		}
		if i > 0 && s.Pieces[i-1].Parity {
			return fmt.Errorf("data piece %d of the stripe follows parity", i)
		}
		g.longest = max(g.longest, p.Bytes())
		payload -= p.Bytes()
	}
	if payload != 0 {
		return errors.New("the stripe's pieces do not add up to its segments")
	}
	return nil
}
