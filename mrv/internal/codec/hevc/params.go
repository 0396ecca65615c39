package hevc

import (
	"bytes"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/bitstream"
)

// The ranks of the parameter sets, and the highest id of each.
const (
	rankVPS = iota
	rankSPS
	rankPPS

	maxSPS = 15
	maxPPS = 63
)

// sps is what slice headers need of a sequence parameter set.
type sps struct {
	valid         bool
	id, vps       int
	topLayer      int // the highest temporal id
	separatePlane bool
	orderBits     int
	duration      codec.Ticks
}

// parseSPS reads the start of a set. The library refuses sets that list long-term
// pictures, so it is trusted only with the frame rate, which lies past them.
func parseSPS(unit []byte) sps {
	r := bitstream.Escaped(unit)
	r.Skip(16)
	s := sps{vps: int(r.Bits(4)), topLayer: int(r.Bits(3))}
	r.Skip(1)
	skipProfiles(&r, s.topLayer)
	s.id = r.UpTo(maxSPS)
	s.separatePlane = r.UpTo(3) == 3 && r.Flag()
	r.UE() // width
	r.UE() // height
	if r.Flag() {
		for range 4 {
			r.UE() // conformance window
		}
	}
	r.UpTo(8) // bit depths
	r.UpTo(8)
	s.orderBits = r.UpTo(12) + 4
	s.valid = !r.Failed()
	return s
}

// skipProfiles passes over profile_tier_level (7.3.3).
func skipProfiles(r *bitstream.Reader, subLayers int) {
	const profileBits, levelBits = 88, 8
	r.Skip(profileBits + levelBits)
	if subLayers == 0 {
		return
	}
	present := 0
	for range subLayers {
		present += int(r.Bits(1))*profileBits + int(r.Bits(1))*levelBits
	}
	r.Skip(2*(8-subLayers) + present)
}

// pictureDuration returns how long the pictures of a sequence last, or 0.
func pictureDuration(unit []byte) codec.Ticks {
	var s h265.SPS
	if s.Unmarshal(unit) != nil || s.VUI == nil || s.VUI.TimingInfo == nil {
		return 0
	}
	return codec.Period(s.VUI.TimingInfo.NumUnitsInTick, s.VUI.TimingInfo.TimeScale)
}

// pps is what slice headers need of a picture parameter set.
type pps struct {
	valid      bool
	id, sps    int
	outputFlag bool
	extraBits  int
}

// parsePPS does not allocate, unlike the library: some encoders send a set with
// every picture.
func parsePPS(unit []byte) pps {
	r := bitstream.Escaped(unit)
	r.Skip(16)
	p := pps{id: r.UpTo(maxPPS), sps: r.UpTo(maxSPS)}
	r.Skip(1) // dependent_slice_segments_enabled_flag
	p.outputFlag = r.Flag()
	p.extraBits = int(r.Bits(3))
	p.valid = !r.Failed()
	return p
}

// Opens reports whether two units in a row are a video and a sequence parameter set.
func Opens(first, second []byte) bool {
	return bytes.HasPrefix(first, []byte{byte(unitVPS) << 1, 1}) &&
		bytes.HasPrefix(second, []byte{byte(unitSPS) << 1, 1}) && parseSPS(second).valid
}
