package bmff

import (
	"errors"
	"math"
	"math/bits"
	"slices"
)

// EmptyEdit is the Start of an edit that shows nothing.
const EmptyEdit = -1

// NormalRate is the Rate of an edit that plays at the media's own speed.
const NormalRate = 1 << 16

// maxEdits bounds the edit list of a track.
const maxEdits = 1 << 16

// Edit is one entry of an edit list: a stretch of a track that is shown.
type Edit struct {
	Duration int64  // in the movie's ticks; 0 in a fragmented file means all
	Start    int64  // in the track's ticks, or EmptyEdit
	Rate     uint32 // 16.16 fixed point
}

func parseEdits(edts Box) ([]Edit, error) {
	children, err := edts.Children()
	if err != nil {
		return nil, err
	}
	elst, width := children.Find("elst"), 12
	if elst.Version() == 1 {
		width = 20
	}
	rows, err := elst.rows(width)
	if err != nil {
		return nil, err
	}
	if len(rows)/width > maxEdits {
		return nil, errors.New("the edit list is too long")
	}
	var edits []Edit
	for row := range slices.Chunk(rows, width) {
		f := fields{rest: row}
		var e Edit
		if width == 20 {
			e = Edit{int64(min(f.u64(), maxSize)), int64(f.u64()), f.u32()}
		} else {
			e = Edit{int64(f.u32()), int64(int32(f.u32())), f.u32()}
		}
		if e.Start < -maxSize || e.Start > maxSize {
			return nil, errors.New("an edit starts at an impossible time")
		}
		edits = append(edits, e)
	}
	return edits, nil
}

// AppendEdits appends an edts box, or nothing if there are no edits.
func AppendEdits(dst []byte, edits []Edit) []byte {
	if len(edits) == 0 {
		return dst
	}
	long := slices.ContainsFunc(edits, func(e Edit) bool { return max(e.Duration, e.Start) > math.MaxInt32 })
	words := []uint32{0, uint32(len(edits))}
	for _, e := range edits {
		if long {
			words[0] = 1 << 24
			words = append(words, uint32(e.Duration>>32), uint32(e.Duration), uint32(e.Start>>32), uint32(e.Start), e.Rate)
		} else {
			words = append(words, uint32(e.Duration), uint32(e.Start), e.Rate)
		}
	}
	return AppendWords(AppendHeader(dst, "edts", ShortHeader+4*int64(len(words))), "elst", words...)
}

// Rescale converts ticks from one timescale to another, rounding to the
// nearest and saturating. from is not 0.
func Rescale(ticks int64, from, to uint32) int64 {
	if ticks < 0 {
		return -Rescale(-max(ticks, -math.MaxInt64), from, to)
	}
	hi, lo := bits.Mul64(uint64(ticks), uint64(to))
	lo, carry := bits.Add64(lo, uint64(from/2), 0)
	if hi += carry; hi >= uint64(from) {
		return math.MaxInt64
	}
	q, _ := bits.Div64(hi, lo, uint64(from))
	return int64(min(q, math.MaxInt64))
}
