package h264

import (
	"math/bits"
	"slices"

	avc "github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/bitstream"
)

// The ranks of the parameter sets, and the highest id of each.
const (
	rankSPS = iota
	rankPPS

	maxSPS = 31
	maxPPS = 255
)

// sps is a sequence parameter set, with the values that follow from it.
type sps struct {
	avc.SPS
	frameNumBits, orderBits int
	field                   codec.Ticks // how long one field lasts, or 0
	// picStructAt is the bit at which picture timing messages hold pic_struct, or -1.
	picStructAt int
}

// parseSPS returns nil for a set that makes no sense.
func parseSPS(unit []byte) *sps {
	s := &sps{picStructAt: -1}
	// Cameras often cut the usability information short, and decoders forgive it.
	if err := s.Unmarshal(unit); err != nil && s.VUI == nil {
		return nil
	}
	if s.Log2MaxFrameNumMinus4 > 12 || s.Log2MaxPicOrderCntLsbMinus4 > 12 {
		return nil
	}
	s.frameNumBits = int(s.Log2MaxFrameNumMinus4) + 4
	s.orderBits = int(s.Log2MaxPicOrderCntLsbMinus4) + 4
	if s.VUI == nil {
		return s
	}
	if t := s.VUI.TimingInfo; t != nil {
		s.field = codec.Period(t.NumUnitsInTick, t.TimeScale)
	}
	if s.VUI.PicStructPresentFlag {
		s.picStructAt = 0
		for _, hrd := range []*avc.SPS_HRD{s.VUI.VclHRD, s.VUI.NalHRD} {
			if hrd != nil {
				s.picStructAt = int(hrd.CpbRemovalDelayLengthMinus1) + int(hrd.DpbOutputDelayLengthMinus1) + 2
			}
		}
	}
	return s
}

// pps is what slice headers need of a picture parameter set. It is parsed here
// since the library has no parser for it.
type pps struct {
	valid          bool
	id, sps        int
	cabac          bool
	bottomOrder    bool // bottom_field_pic_order_in_frame_present_flag
	changeRate     int  // of evolving slice groups, or 0
	references     [2]int
	weightedP      bool
	weightedB      bool
	deblockControl bool
	redundant      bool
	// The bit positions of the two flags that rewriting may invert.
	bottomOrderAt, deblockControlAt int
}

func parsePPS(unit []byte) pps {
	r := bitstream.Escaped(unit)
	r.Skip(8)
	p := pps{id: r.UpTo(maxPPS), sps: r.UpTo(maxSPS), cabac: r.Flag()}
	p.bottomOrderAt = r.Pos()
	p.bottomOrder = r.Flag()
	if groups := r.UpTo(7) + 1; groups > 1 {
		p.changeRate = readSliceGroups(&r, groups)
	}
	p.references = [2]int{r.UpTo(31) + 1, r.UpTo(31) + 1}
	p.weightedP = r.Flag()
	p.weightedB = r.Bits(2) == 1
	skipCodes(&r, 3) // quantisers
	p.deblockControlAt = r.Pos()
	p.deblockControl = r.Flag()
	r.Skip(1) // constrained_intra_pred_flag
	p.redundant = r.Flag()
	p.valid = !r.Failed()
	return p
}

// readSliceGroups passes over a slice group map, and returns its change rate.
func readSliceGroups(r *bitstream.Reader, groups int) (changeRate int) {
	const maxMapUnits = 1 << 20
	switch r.UpTo(6) {
	case 0:
		skipCodes(r, groups)
	case 2:
		skipCodes(r, 2*(groups-1))
	case 3, 4, 5:
		r.Skip(1)
		return r.UpTo(maxMapUnits) + 1
	case 6:
		r.Skip((r.UpTo(maxMapUnits) + 1) * bits.Len(uint(groups-1)))
	}
	return 0
}

// skipCodes passes over n Exp-Golomb codes, signed or not.
func skipCodes(r *bitstream.Reader, n int) {
	for range n {
		r.UE()
	}
}

// Opens reports whether two units in a row are a sequence parameter set of a
// known profile, and a unit that may follow one.
func Opens(first, second []byte) bool {
	profiles := []byte{44, 66, 77, 83, 86, 88, 100, 110, 118, 122, 128, 244}
	if len(first) < 4 || first[0]&0x9f != unitSPS || !slices.Contains(profiles, first[1]) || first[2]&3 != 0 {
		return false
	}
	switch second[0] & 0x9f {
	case unitPPS:
		return parsePPS(second).valid && parseSPS(first) != nil
	case unitSEI:
		return parseSPS(first) != nil
	}
	return false
}
