package h264

import (
	"math/bits"

	"mrvfs/mrv/internal/codec/bitstream"
)

type sliceType int

const (
	sliceP sliceType = iota
	sliceB
	sliceI
	sliceSP
	sliceSI

	// sliceTypes is their number. Each has two codes, this far apart.
	sliceTypes = 5
)

// identity holds the values that all slices of one field or frame share.
type identity struct {
	idr, reference bool
	field, bottom  bool
	frameNum       uint32
	idrID          uint32
	orderLSB       uint32
	orderDelta     [2]int32 // the second is also delta_pic_order_cnt_bottom
}

// slice is a slice header (7.3.3). Its bookmarks let a rewrite copy the parts
// that it does not change.
type slice struct {
	identity
	sps *sps
	pps *pps

	partitioned bool
	firstMB     uint32
	typeCode    int
	first       bool // it holds the first macroblock of a primary picture
	kind        sliceType
	references  int  // entries in list 0
	longTerm    bool // long_term_reference_flag
	resets      bool // it has memory management operation 5
	plainFilter bool // deblocking is as a set without deblockControl implies

	atPPS, atFrameNum, atRedundant, atLists, atWeights bitstream.Reader
	atMarking, atQuantiser, atFilter, atGroups, atData bitstream.Reader
}

func (s *slice) intra() bool { return s.kind == sliceI || s.kind == sliceSI }

// lists is the number of reference lists.
func (s *slice) lists() int {
	switch {
	case s.intra():
		return 0
	case s.kind == sliceB:
		return 2
	}
	return 1
}

// hasBottomOrder reports whether the header has a second order delta, given
// the flag of its picture parameter set.
func (s *slice) hasBottomOrder(flag bool) bool {
	return flag && !s.field && (s.sps.PicOrderCntType == 0 || s.hasOrderDelta())
}

func (s *slice) hasOrderDelta() bool {
	return s.sps.PicOrderCntType == 1 && !s.sps.DeltaPicOrderAlwaysZeroFlag
}

// parseSlice reads a header into s, and reports whether it made sense.
func (p *Parser) parseSlice(s *slice, unit []byte) bool {
	r := bitstream.Escaped(unit)
	header := r.Bits(8)
	*s = slice{partitioned: header&0x1f == unitPartitionA}
	s.idr, s.reference = header&0x1f == unitIDR, header&0x60 != 0
	s.firstMB = r.UE()
	s.typeCode = r.UpTo(2*sliceTypes - 1)
	s.first, s.kind, s.atPPS = s.firstMB == 0, sliceType(s.typeCode%sliceTypes), r
	s.pps = &p.pps[r.UpTo(maxPPS)]
	if s.sps = p.sps[s.pps.sps]; r.Failed() || !s.pps.valid || s.sps == nil {
		return false
	}
	if s.sps.SeparateColourPlaneFlag && r.Bits(2) != 0 {
		s.first = false
	}
	s.readIdentity(&r)
	s.atRedundant = r
	if s.pps.redundant && r.UE() != 0 {
		s.first = false
	}
	s.readReferences(&r)
	s.readMarking(&r)
	s.readTail(&r)
	return !r.Failed()
}

func (s *slice) readIdentity(r *bitstream.Reader) {
	s.atFrameNum = *r
	s.frameNum = r.Bits(s.sps.frameNumBits)
	s.field = !s.sps.FrameMbsOnlyFlag && r.Flag()
	s.bottom = s.field && r.Flag()
	if s.idr {
		s.idrID = r.UE()
	}
	if s.sps.PicOrderCntType == 0 {
		s.orderLSB = r.Bits(s.sps.orderBits)
	}
	if s.hasOrderDelta() {
		s.orderDelta[0] = r.SE()
	}
	if s.hasBottomOrder(s.pps.bottomOrder) {
		s.orderDelta[1] = r.SE()
	}
}

func (s *slice) readReferences(r *bitstream.Reader) {
	if s.kind == sliceB {
		r.Skip(1) // direct_spatial_mv_pred_flag
	}
	lists, counts := s.lists(), s.pps.references
	if lists > 0 && r.Flag() {
		for i := range lists {
			counts[i] = r.UpTo(31) + 1
		}
	}
	s.references = counts[0]
	s.atLists = *r
	for range lists {
		const endOfList = 3
		for more := r.Flag(); more && !r.Failed() && r.UpTo(endOfList) != endOfList; {
			r.UE()
		}
	}
	s.atWeights = *r
	if lists == 1 && s.pps.weightedP || lists == 2 && s.pps.weightedB {
		s.skipWeights(r, counts[:lists])
	}
}

func (s *slice) skipWeights(r *bitstream.Reader, counts []int) {
	chroma := s.sps.ChromaFormatIdc != 0 && !s.sps.SeparateColourPlaneFlag
	r.UE()
	if chroma {
		r.UE()
	}
	for _, count := range counts {
		for range count {
			if r.Flag() {
				skipCodes(r, 2)
			}
			if chroma && r.Flag() {
				skipCodes(r, 4)
			}
		}
	}
}

func (s *slice) readMarking(r *bitstream.Reader) {
	s.atMarking = *r
	switch {
	case !s.reference:
	case s.idr:
		r.Skip(1) // no_output_of_prior_pics_flag
		s.longTerm = r.Flag()
	case r.Flag():
		arguments := [...]int{1: 1, 2: 1, 3: 2, 4: 1, 5: 0, 6: 1}
		for op := r.UpTo(6); op != 0; op = r.UpTo(6) {
			s.resets = s.resets || op == 5
			skipCodes(r, arguments[op])
		}
	}
}

func (s *slice) readTail(r *bitstream.Reader) {
	s.atQuantiser = *r
	if s.pps.cabac && !s.intra() {
		r.UpTo(2) // cabac_init_idc
	}
	r.SE()
	if s.kind == sliceSP {
		r.Skip(1)
	}
	if s.kind == sliceSP || s.kind == sliceSI {
		r.SE()
	}
	s.atFilter, s.plainFilter = *r, true
	if s.pps.deblockControl {
		mode := r.UpTo(2)
		if s.plainFilter = mode == 0; mode != 1 {
			alpha, beta := r.SE(), r.SE()
			s.plainFilter = s.plainFilter && alpha == 0 && beta == 0
		}
	}
	s.atGroups = *r
	if rate := uint64(s.pps.changeRate); rate > 0 {
		units := (uint64(s.sps.PicWidthInMbsMinus1) + 1) * (uint64(s.sps.PicHeightInMapUnitsMinus1) + 1)
		r.Skip(bits.Len64((units + rate - 1) / rate))
	}
	s.atData = *r
}
