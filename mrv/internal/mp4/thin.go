package mp4

import (
	"math"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/index"
)

// thin appends the samples that a fragment of a level has, with their sizes
// there. A kept picture lasts as long as the dropped ones after it, too.
func thin(dst []bmff.Sample, samples []sample, video uint8, level index.Level) []bmff.Sample {
	start, last := len(dst), -1 // in dst; last is a picture
	var least int32
	stretch := func(to int64) {
		if last >= 0 && to > dst[last].Time && to-dst[last].Time <= math.MaxInt32 {
			dst[last].Duration = uint32(to - dst[last].Time)
		}
	}
	for i := range samples {
		s := &samples[i]
		if s.earliest {
			least = s.Shift
		}
		if s.level > level {
			if s.Track == video {
				stretch(s.End())
			}
			continue
		}
		if s.Track == video {
			stretch(s.Time)
			last = len(dst)
		}
		dst = append(dst, s.Sample)
		dst[len(dst)-1].Size = s.sizeIn(level)
	}
	if least < 0 {
		decodeLate(dst[start:], video, least)
	}
	return dst
}

// decodeLate gives the first picture shown the Shift least, by decoding it and
// those just after it later. No picture's time of showing changes. FFmpeg
// delays a fragmented track by its most negative shift, so without this a view
// that lacks the picture with that shift would run ahead of its original.
func decodeLate(samples []bmff.Sample, video uint8, least int32) {
	var pictures []*bmff.Sample
	first := 0
	for i := range samples {
		s := &samples[i]
		if s.Track != video {
			continue
		}
		if s.Shift <= least {
			return
		}
		if pictures = append(pictures, s); s.Shown() < pictures[first].Shown() {
			first = len(pictures) - 1
		}
	}
	if len(pictures) == 0 {
		return
	}
	time := pictures[first].Shown() - int64(least)
	if time+int64(len(pictures)) > pictures[len(pictures)-1].End() {
		return
	}
	for i := first; i < len(pictures) && pictures[i].Time < time; i, time = i+1, time+1 {
		s := pictures[i]
		end := max(s.End(), time+1)
		if i > 0 {
			pictures[i-1].Duration = uint32(time - pictures[i-1].Time)
		}
		s.Time, s.Shift, s.Duration = time, int32(s.Shown()-time), uint32(end-time)
	}
}

// appendFragment appends the boxes before the samples of a page or segment.
// One with no samples has none.
func (h *head) appendFragment(dst []byte, number int, samples []bmff.Sample) []byte {
	if len(samples) == 0 {
		return dst
	}
	return bmff.AppendFragment(dst, uint32(number+1), h.ids, samples)
}
