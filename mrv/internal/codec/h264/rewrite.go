package h264

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/bitstream"
)

// A key picture stands alone once it is an IDR picture: its frame number and
// order count then start from zero, and it names no earlier picture. Only slice
// headers change, and the slice data keeps its place within its bytes, so that
// a patch is short and I_PCM samples stay aligned. CABAC data begins on a byte
// anyway. Before CAVLC data the header must grow by whole bytes, which a style
// arranges.

// style picks among ways to code the same header, which differ in length.
type style struct {
	// idWidth, 0 to 3, lengthens a first field's idr_pic_id by two bits a step.
	idWidth int
	// A second field has no such id. It can take the other code of its slice type,
	// four bits apart, and a marking operation without effect, of 7 or 9 bits.
	otherCode bool
	marking   int // 0 for none, or one more than the operation's argument
	// invert changes the length by an odd number of bits.
	invert inversion
}

// inversion names a flag of the picture parameter set that is inverted in a copy
// sent just before the slice, which adds or removes fields without effect.
type inversion int

const (
	invertNothing inversion = iota
	invertBottomOrder
	invertDeblockControl
)

// The styles to try for a first and for a second field, without inversion.
var (
	firstStyles  = []style{{idWidth: 0}, {idWidth: 1}, {idWidth: 2}, {idWidth: 3}}
	secondStyles = []style{
		{}, {marking: 1}, {marking: 2},
		{otherCode: true}, {otherCode: true, marking: 1}, {otherCode: true, marking: 2},
	}
)

// distinctIDs is the number of key pictures after which idr_pic_id repeats.
// Neighbours in a view must differ in it, whichever pictures were skipped.
const distinctIDs = 4096

// rewriter turns the slices of key pictures into those of IDR pictures.
type rewriter struct {
	keys   uint32   // key pictures so far
	first  identity // of the frame's first field
	second bool     // the slices are its second field's
	styled bool     // the field's first slice has chosen the style
	style  style
	// altered is the parameter set that the decoder holds with style's inversion.
	altered int

	bits         bitstream.Writer
	unit, framed []byte
}

func (w *rewriter) beginFrame(s *slice) {
	w.keys++
	w.first, w.second, w.styled, w.style = s.identity, false, false, style{}
}

func (w *rewriter) beginSecondField() { w.second, w.styled = true, false }

// rewrite adds the edits for one slice, whose picture parameter set is ppsUnit.
// It reports whether the slice can be rewritten.
func (w *rewriter) rewrite(units *access.Assembler, s *slice, ppsUnit []byte, u codec.Unit) bool {
	switch {
	case w.second && w.first.idr:
		return true // it counts from zero already
	case s.partitioned, w.style.invert != invertNothing && s.pps.id != w.altered:
		return false
	case !w.styled:
		held := w.style.invert
		if !w.chooseStyle(s) {
			return false
		}
		if w.style.invert != invertNothing || held != invertNothing {
			units.Rewrite(codec.Edit{Offset: u.Offset, Insert: w.alteredPPS(units, s.pps, ppsUnit)})
		}
		w.styled, w.altered = true, s.pps.id
	}
	if !w.writeHeader(s) {
		return false
	}
	replaced, ok := w.joinData(s)
	if !ok {
		return false
	}
	w.unit = bitstream.AppendEscaped(w.unit[:0], w.bits.Bytes())
	size := u.Size + int64(len(w.unit)-replaced)
	w.framed = append(units.Framing.AppendLength(w.framed[:0], size), w.unit...)
	lengthField := int64(units.Framing)
	units.Rewrite(codec.Edit{Offset: u.Body - lengthField, Remove: lengthField + int64(replaced), Insert: w.framed})
	return units.Framing.Holds(size)
}

func (w *rewriter) chooseStyle(s *slice) bool {
	styles := firstStyles
	if w.second {
		styles = secondStyles
	}
	for invert := invertNothing; invert <= invertDeblockControl; invert++ {
		for _, w.style = range styles {
			if w.style.invert = invert; w.writeHeader(s) {
				return true
			}
		}
	}
	return false
}

// writeHeader writes the new header of s, and reports whether the slice's data
// can follow it unshifted.
func (w *rewriter) writeHeader(s *slice) bool {
	b := &w.bits
	b.Reset()
	const highestPriority = 3 << 5
	if w.second {
		b.Bits(8, highestPriority|unitSlice)
	} else {
		b.Bits(8, highestPriority|unitIDR)
	}
	b.UE(s.firstMB)
	if w.style.otherCode {
		b.UE(uint32(s.typeCode+sliceTypes) % (2 * sliceTypes))
	} else {
		b.UE(uint32(s.typeCode))
	}
	b.Copy(s.atPPS, s.atFrameNum)
	w.writeIdentity(s)
	b.Copy(s.atRedundant, s.atLists)
	if !s.intra() {
		w.writeList(s)
	}
	b.Copy(s.atWeights, s.atMarking)
	w.writeMarking(s)
	b.Copy(s.atQuantiser, s.atFilter)
	switch {
	case w.style.invert != invertDeblockControl:
		b.Copy(s.atFilter, s.atGroups)
	case !s.plainFilter:
		return false
	case !s.pps.deblockControl:
		b.Bits(3, 0b111) // three zeros: filter on, no offsets
	}
	b.Copy(s.atGroups, s.atData)
	return s.pps.cabac || (b.Pos()-s.atData.Pos())%8 == 0
}

func (w *rewriter) writeIdentity(s *slice) {
	b := &w.bits
	b.Bits(s.sps.frameNumBits, 0)
	if !s.sps.FrameMbsOnlyFlag {
		b.Flag(s.field)
	}
	if s.field {
		b.Flag(s.bottom)
	}
	if !w.second {
		b.UE(distinctIDs<<w.style.idWidth - 1 + w.keys%distinctIDs)
	}

	lsb, delta := s.orderLSB, s.orderDelta
	hasBottom := s.hasBottomOrder(s.pps.bottomOrder != (w.style.invert == invertBottomOrder))
	if !s.idr {
		// The field that is shown first counts zero.
		lsb, delta[0] = lsb-w.first.orderLSB, delta[0]-w.first.orderDelta[0]
		if hasBottom && delta[1] < 0 {
			lsb, delta[0] = uint32(-delta[1]), -delta[1]
		}
	}
	if s.sps.PicOrderCntType == 0 {
		b.Bits(s.sps.orderBits, lsb)
	}
	if s.hasOrderDelta() {
		b.SE(delta[0])
	}
	if hasBottom {
		b.SE(delta[1])
	}
}

func (w *rewriter) writeMarking(s *slice) {
	const limitLongTerm, end = 4, 0
	switch b := &w.bits; {
	case !w.second:
		b.Flag(false) // no_output_of_prior_pics_flag
		b.Flag(s.longTerm)
	case w.style.marking == 0:
		b.Flag(false) // by sliding window
	default:
		b.Flag(true)
		b.UE(limitLongTerm)
		b.UE(uint32(w.style.marking - 1))
		b.UE(end)
	}
}

// writeList makes every entry of a second field's reference list name the first
// field. The slice uses no other picture, but in the original the first field
// may stand anywhere in the list, behind fields that are now gone.
func (w *rewriter) writeList(s *slice) {
	const subtract, end = 0, 3
	b := &w.bits
	b.Flag(true)
	for i := range s.references {
		b.UE(subtract)
		if i == 0 {
			b.UE(0) // one below the current field's number
		} else {
			b.UE(2<<s.sps.frameNumBits - 1) // a whole turn, back to the same field
		}
	}
	b.UE(end)
}

// joinData continues the new header with the slice's data, up to and including a
// byte that is not zero, after which emulation prevention is as in the original.
// It returns the number of the unit's bytes that have been replaced.
func (w *rewriter) joinData(s *slice) (replaced int, ok bool) {
	b, r := &w.bits, s.atData
	if rest := -r.Pos() & 7; s.pps.cabac {
		r.Skip(rest)
		b.Bits(-b.Pos()&7, 0xff)
	} else if bits := r.Bits(rest); rest > 0 {
		if b.Bits(rest, bits); bits != 0 {
			return r.Consumed(), true
		}
	}
	for !r.Failed() {
		next := r.Bits(8)
		if b.Bits(8, next); next != 0 {
			return r.Consumed(), true
		}
	}
	return 0, false
}

// alteredPPS returns a picture parameter set with the style's inversion, framed.
func (w *rewriter) alteredPPS(units *access.Assembler, set *pps, unit []byte) []byte {
	w.bits.Reset()
	for r := bitstream.Escaped(unit); r.Consumed() < len(unit); {
		w.bits.Bits(8, r.Bits(8))
	}
	plain, at := w.bits.Bytes(), set.bottomOrderAt
	if w.style.invert == invertDeblockControl {
		at = set.deblockControlAt
	}
	if w.style.invert != invertNothing && at/8 < len(plain) {
		plain[at/8] ^= 0x80 >> (at % 8)
	}
	w.unit = bitstream.AppendEscaped(w.unit[:0], plain)
	w.framed = units.AppendUnit(w.framed[:0], w.unit)
	return w.framed
}
