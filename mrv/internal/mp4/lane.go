package mp4

import (
	"slices"
	"sort"
	"time"

	"mrvfs/mrv/internal/bmff"
)

// maxJump is the longest step, in seconds, that segments keep in their times. Longer
// ones, and any back past a second, are closed up.
const maxJump = 10

// lane is one track of a rendition. It finds samples by their number in the
// track, since pages follow the file, whose tracks may lie far apart.
type lane struct {
	number uint8
	track  *bmff.Track
	trak   pieces
	marks  []mark // before each page, and after the last

	first  int64 // the time of the first sample
	least  int32 // Shift, if any is negative
	origin int64 // added to times, so that the tracks are in step with no edits
}

// mark is a place in a track.
type mark struct {
	count  int64 // samples before it
	clock  int64 // the time there
	offset int64 // from the original's times
}

// pass moves m over s, and gives s its time without jumps.
func (m *mark) pass(s *sample, timescale uint32) {
	second := int64(timescale)
	if step := s.Time + m.offset - m.clock; m.count > 0 && (step < -second || step > maxJump*second) {
		m.offset -= step
	}
	s.Time += m.offset
	m.count, m.clock = m.count+1, s.End()
}

func (l *lane) end() mark { return l.marks[len(l.marks)-1] }

// learn notes the next page, and shows its samples of the track with their numbers.
func (l *lane) learn(samples []sample, visit func(number int64, s *sample)) {
	m := l.end()
	for i := range samples {
		if s := &samples[i]; s.Track == l.number {
			if m.pass(s, l.track.Timescale); m.count == 1 {
				l.first = s.Time
			}
			l.least = min(l.least, s.Shift)
			visit(m.count-1, s)
		}
	}
	l.marks = append(l.marks, m)
}

// align sets the origins, so that the earliest lane starts at 0.
func align(lanes []*lane, movieScale uint32) {
	starts := make([]time.Duration, len(lanes))
	for i, l := range lanes {
		start := l.first + int64(l.least)
		for _, e := range l.track.Edits {
			if e.Start != bmff.EmptyEdit {
				start -= e.Start
				break
			}
			start += bmff.Rescale(e.Duration, movieScale, l.track.Timescale)
		}
		starts[i] = l.duration(start)
	}
	earliest := slices.Min(starts)
	for i, l := range lanes {
		l.origin = l.ticks(starts[i]-earliest) - l.first - int64(l.least)
	}
}

func (l *lane) duration(ticks int64) time.Duration { return duration(ticks, l.track.Timescale) }

func (l *lane) ticks(d time.Duration) int64 {
	return bmff.Rescale(int64(d), uint32(time.Second), l.track.Timescale)
}

// span is the samples from..to of a lane.
type span struct{ from, to int64 }

// pages returns the numbers of the pages from..to that hold a span.
func (l *lane) pages(s span) (from, to int) {
	from = sort.Search(len(l.marks)-1, func(i int) bool { return l.marks[i+1].count > s.from })
	return from, sort.Search(len(l.marks)-1, func(i int) bool { return l.marks[i].count >= s.to })
}

// read appends the samples of a span, with their times in the rendition. No
// shift is negative there: players disagree on what that means.
func (l *lane) read(dst []sample, r *pageReader, want span) ([]sample, error) {
	from, to := l.pages(want)
	for page := from; page < to; page++ {
		m, kept := l.marks[page], len(dst)
		if m.count == l.marks[page+1].count {
			continue
		}
		all, err := r.page(dst, page)
		if err != nil {
			return dst, err
		}
		dst = all[:kept]
		for i := kept; i < len(all); i++ {
			s := &all[i]
			if s.Track != l.number {
				continue
			}
			if m.pass(s, l.track.Timescale); m.count > want.from && m.count <= want.to {
				s.Time, s.Shift, s.earliest = s.Time+l.origin+int64(l.least), s.Shift-l.least, false
				dst = append(dst, *s)
			}
		}
	}
	return dst, nil
}
