package layout

import "iter"

// A Stripe is what is written at one time: consecutive segments of a file and
// their parity. It never changes, so parity cannot fall out of step with data.
//
// Its payload is, for each segment in turn, the order map and then the
// components. The data pieces cut that payload up, in order.
type Stripe struct {
	// Stamp is random. It tells this stripe's blocks from all earlier ones.
	Stamp uint64
	// Offset is the place of the first segment in the file.
	Offset   int64
	Segments []Segment
	// Pieces holds the data pieces, then the parity pieces.
	Pieces []Piece
}

// A Segment is a range of a file, split into one component for each level.
type Segment struct {
	// OrderBytes is the size of the order map. With none, the file holds the
	// components one after another.
	OrderBytes int64
	// Components gives the size of each level, the lowest first.
	Components []int64
}

// A Piece is the part of a stripe that one read fetches from one disk.
type Piece struct {
	Disk DiskIndex
	// Group is shared by pieces that protect each other. They lie on different
	// disks; a short one counts as padded with zeros.
	Group  uint8
	Parity bool
	// Runs has one element unless free space was fragmented.
	Runs []Run
}

// A Block is one checksummed block of a piece.
type Block struct {
	Extent
	// Piece indexes Stripe.Pieces.
	Piece int
	// Start and Payload give the part of the piece that the block holds.
	Start, Payload int64
}

// Length returns how many bytes of the file the segment holds.
func (g Segment) Length() int64 {
	var n int64
	for _, c := range g.Components {
		n += c
	}
	return n
}

// Bytes returns the size of the piece's payload.
func (p Piece) Bytes() int64 {
	var n int64
	for _, r := range p.Runs {
		n += r.Bytes
	}
	return n
}

// End returns the file offset just past the stripe.
func (s *Stripe) End() int64 {
	end := s.Offset
	for _, g := range s.Segments {
		end += g.Length()
	}
	return end
}

// Extents yields all the disk space that the stripe takes.
func (s *Stripe) Extents() iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		for _, p := range s.Pieces {
			for _, r := range p.Runs {
				if !yield(Extent{Disk: p.Disk, Offset: r.Offset, Length: storedSize(r.Bytes)}) {
					return
				}
			}
		}
	}
}

// Blocks yields the blocks that hold bytes [from, to) of a piece.
func (s *Stripe) Blocks(piece int, from, to int64) iter.Seq[Block] {
	return func(yield func(Block) bool) {
		p := &s.Pieces[piece]
		var start int64
		for _, r := range p.Runs {
			first := max(from-start, 0)
			for i := first / blockPayload; first < r.Bytes && i*blockPayload < min(r.Bytes, to-start); i++ {
				payload := min(blockPayload, r.Bytes-i*blockPayload)
				at := Extent{Disk: p.Disk, Offset: r.Offset + DiskOffset(i*BlockSize), Length: storedSize(payload)}
				if !yield(Block{Extent: at, Piece: piece, Start: start + i*blockPayload, Payload: payload}) {
					return
				}
			}
			start += r.Bytes
		}
	}
}

// A Span is a range of the payload of one piece.
type Span struct {
	Piece    int
	From, To int64
}

// spans yields the parts of pieces that hold bytes [from, to) of the payload.
func (s *Stripe) spans(from, to int64, yield func(Span) bool) bool {
	var start int64
	for i := 0; i < len(s.Pieces) && start < to && from < to; i++ {
		end := start + s.Pieces[i].Bytes()
		if from < end && !yield(Span{Piece: i, From: max(from, start) - start, To: min(to, end) - start}) {
			return false
		}
		start = end
	}
	return true
}

// SegmentAt returns the segment that holds the given file offset, which must
// lie in the stripe, and the range of the file that this segment covers.
func (s *Stripe) SegmentAt(off int64) (segment int, from, to int64) {
	to = s.Offset
	for segment = range s.Segments {
		from = to
		if to += s.Segments[segment].Length(); off < to {
			break
		}
	}
	return segment, from, to
}

// componentStart returns where a component begins in the payload.
func (s *Stripe) componentStart(segment, component int) int64 {
	var start int64
	for _, g := range s.Segments[:segment] {
		start += g.OrderBytes + g.Length()
	}
	g := s.Segments[segment]
	return start + g.OrderBytes + Segment{Components: g.Components[:component]}.Length()
}

// OrderSpans yields where a segment's order map lies.
func (s *Stripe) OrderSpans(segment int) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		end := s.componentStart(segment, 0)
		s.spans(end-s.Segments[segment].OrderBytes, end, yield)
	}
}

// ComponentSpans yields where one component of a segment lies, counted from 0.
// The first includes the order map, without which no part can be put in place.
func (s *Stripe) ComponentSpans(segment, component int) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		g := s.Segments[segment]
		from := s.componentStart(segment, component)
		to := from + g.Components[component]
		if component == 0 {
			from -= g.OrderBytes
		}
		s.spans(from, to, yield)
	}
}

// Locate yields where bytes [from, to) of a segment lie, in the order of the
// file. The order is nil for a segment that has no map.
func (s *Stripe) Locate(segment int, order *Order, from, to int64) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		base := s.componentStart(segment, 0)
		if order == nil {
			s.spans(base+from, base+to, yield)
			return
		}
		for i := order.search(from); from < to; i++ {
			r := order.runs[i]
			n := min(to, int64(order.runs[i+1].file)) - from
			at := base + int64(r.stored) + from - int64(r.file)
			if !s.spans(at, at+n, yield) {
				return
			}
			from += n
		}
	}
}
