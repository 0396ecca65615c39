package mp4

import (
	"math"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// sample is a sample of the original, and what views make of it.
type sample struct {
	bmff.Sample
	level       index.Level // the lowest view that has it
	secondField bool
	earliest    bool           // no picture before it has so negative a Shift
	patches     [2]codec.Patch // for the low and the medium view
}

// oversized samples are stored with Low, because runs cannot wait for them.
func (s *sample) oversized() bool { return s.Size > container.MaxLag/2 }

// isKey reports whether s, of the video track, starts a key picture.
func (s *sample) isKey() bool { return s.level == index.Low && !s.secondField }

func (s *sample) patch(level index.Level) codec.Patch {
	if level == index.High {
		return nil
	}
	return s.patches[level-1]
}

// sizeIn is the length of s in the view of a level that has it.
func (s *sample) sizeIn(level index.Level) int64 {
	if p := s.patch(level); len(p) > 0 {
		return s.Size + p.Growth()
	}
	return s.Size
}

// render appends the bytes that s has in the view of a level.
func (s *sample) render(e *container.Edits, level index.Level) {
	var done int64
	for edit := range s.patch(level).Edits() {
		e.Copy(s.Offset+done, edit.Offset-done)
		e.Literal(edit.Insert)
		done = edit.Offset + edit.Remove
	}
	e.Copy(s.Offset+done, s.Size-done)
}

// A page is a count and that many samples. A sample is its flags, the fields
// that they name in this order, and its size. A field that is left out is as in
// the last sample of its track; times and offsets go on where they ended.
const (
	levelBits = 3
	isSync    = 1 << (iota + 1)
	hasTrack
	hasShift
	hasDuration
	hasGap
	hasTime
	hasEntry
	hasCount
	hasPatches
	isSecondField
	isEarliest
)

// history is what the coding of a page predicts from.
type history struct {
	offset int64
	track  uint8
	last   [bmff.MaxTracks]struct {
		end      int64
		duration uint32
		entry    uint16
	}
}

func (h *history) note(s *sample) {
	h.offset, h.track = s.Offset+s.Size, s.Track
	last := &h.last[s.Track]
	last.end, last.duration, last.entry = s.End(), s.Duration, s.Entry
}

func flagIf(set bool, flag int64) int64 {
	if set {
		return flag
	}
	return 0
}

// appendPage encodes the samples of the page that starts at an offset.
func appendPage(b []byte, start int64, samples []sample) []byte {
	h := history{offset: start}
	b = wire.AppendUint(b, len(samples))
	for i := range samples {
		s := &samples[i]
		last := &h.last[s.Track]
		flags := int64(s.level) | flagIf(s.Sync, isSync) | flagIf(s.Track != h.track, hasTrack) |
			flagIf(s.Shift != 0, hasShift) | flagIf(s.Duration != last.duration, hasDuration) |
			flagIf(s.Offset != h.offset, hasGap) | flagIf(s.Time != last.end, hasTime) |
			flagIf(s.Entry != last.entry, hasEntry) | flagIf(s.Count != 1, hasCount) |
			flagIf(len(s.patches[0])+len(s.patches[1]) > 0, hasPatches) | flagIf(s.secondField, isSecondField) |
			flagIf(s.earliest, isEarliest)
		b = wire.AppendUint(b, flags)
		fields := [...]int64{int64(s.Track), int64(s.Shift), int64(s.Duration), s.Offset - h.offset, s.Time, int64(s.Entry), int64(s.Count)}
		for j, v := range fields {
			if flags&(hasTrack<<j) != 0 {
				b = wire.AppendInt(b, v)
			}
		}
		if flags&hasPatches != 0 {
			b = wire.AppendBytes(wire.AppendBytes(b, s.patches[0]), s.patches[1])
		}
		b = wire.AppendUint(b, s.Size)
		h.note(s)
	}
	return b
}

// parsePage decodes a page of a movie with so many tracks. Patches alias b.
func parsePage(dst []sample, b []byte, source index.Range, tracks int) ([]sample, error) {
	r, h := wire.NewReader(b), history{offset: source.Offset}
	for range r.Count() {
		flags := r.Uint(2*isEarliest - 1)
		field := func(flag, otherwise, least, most int64) int64 {
			if flags&flag == 0 {
				return otherwise
			}
			v := r.Int()
			if v < least || v > most {
				r.Fail()
				return otherwise
			}
			return v
		}
		s := sample{level: index.Level(flags & levelBits), secondField: flags&isSecondField != 0, earliest: flags&isEarliest != 0}
		s.Sync, s.Track = flags&isSync != 0, uint8(field(hasTrack, int64(h.track), 0, int64(tracks)-1))
		last := &h.last[s.Track]
		s.Shift = int32(field(hasShift, 0, math.MinInt32, math.MaxInt32))
		s.Duration = uint32(field(hasDuration, int64(last.duration), 0, math.MaxUint32))
		s.Offset = h.offset + field(hasGap, 0, 0, source.End()-h.offset)
		s.Time = field(hasTime, last.end, -wire.Max, wire.Max)
		s.Entry = uint16(field(hasEntry, int64(last.entry), 0, bmff.MaxEntries-1))
		s.Count = uint32(field(hasCount, 1, 1, math.MaxUint32))
		if flags&hasPatches != 0 {
			s.patches = [2]codec.Patch{r.Bytes(), r.Bytes()}
		}
		s.Size = r.Uint(source.End() - s.Offset)
		if r.Err() != nil || s.level == 0 || !s.patches[0].Fits(s.Size) || !s.patches[1].Fits(s.Size) {
			return dst, wire.ErrDamaged
		}
		dst = append(dst, s)
		h.note(&s)
	}
	return dst, r.Err()
}
