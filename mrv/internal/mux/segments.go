package mux

import (
	"cmp"
	"slices"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
)

// base is the distance of a picture's timestamps from the play time. It
// changes where they jump.
func (p *Piece) base() pes.Time { return p.DTS - p.Play }

// jumped reports whether two bases differ by more than whole wraps of the clock.
func jumped(a, b pes.Time) bool { return a.Near(b) != b }

// mainStream returns the share of a page that gives the file its clock.
func (p *Page) mainStream() *Stream {
	for i := range p.Streams {
		if s := &p.Streams[i]; slices.ContainsFunc(s.Pieces, func(p Piece) bool { return p.Has(Main) && p.Begins() }) {
			return s
		}
	}
	return nil
}

// Segments divides the view of a level at pages that start with a key picture.
// It also returns the PID of the main stream.
func (r *Reader) Segments(level index.Level) (segments []container.Segment, pid uint16, err error) {
	var offset int64
	var base pes.Time // of the last segment's first picture
	for i := range r.table.Pages {
		entry := &r.table.Pages[i]
		if entry.Pictures[0] > 0 {
			page, err := r.page(i)
			if err != nil {
				return nil, 0, err
			}
			if s := page.mainStream(); s != nil {
				first := &s.Pieces[slices.IndexFunc(s.Pieces, func(p Piece) bool { return p.Has(Main) && p.Begins() })]
				last, jump := len(segments)-1, len(segments) > 0 && jumped(first.base(), base)
				if last < 0 || first.Level == index.Low && s.Pieces[0].Skip == 0 && (jump || segments[last].Duration >= container.SegmentTime) {
					segments = append(segments, container.Segment{Range: index.Range{Offset: offset}, Discontinuity: jump})
					base, pid = first.base(), cmp.Or(pid, s.PID)
				}
			}
		}
		if last := len(segments) - 1; last >= 0 {
			segments[last].Range.Length += entry.Size(level)
			segments[last].Duration += entry.Duration
		}
		offset += entry.Size(level)
	}
	if len(segments) == 0 {
		return nil, 0, container.Refuse("the video has no whole key picture")
	}
	return segments, pid, nil
}

// KeySegments lays out a new file of key pictures at their original times, and
// makes a segment of each.
func (r *Reader) KeySegments() (container.Layout, []container.Segment, error) {
	l := &reel{Reader: r, level: index.Low}
	keys, stills, err := l.findKeys()
	if err == nil && len(keys) == 0 {
		err = container.Refuse("the video has no whole key picture")
	}
	var segments []container.Segment
	var before *Piece
	for i := range keys {
		p := stills[i][0].excerpt[0].piece
		if before != nil {
			gap := duration(p.Play - before.Play)
			if gap < container.KeyTime {
				continue
			}
			segments[len(segments)-1].Duration = gap
		}
		start := l.tally.Bytes
		l.tally.Clock = p.DTS // a segment stands alone, so no clock need run up to it
		for _, s := range stills[i] {
			l.add(scene{page: s.page, from: s.position, to: s.position + 1, stamps: []pes.Stamp{p.Stamp()}}, s.excerpt[:], max(0, p.Play))
		}
		segments = append(segments, container.Segment{
			Range:         index.Range{Offset: start, Length: l.tally.Bytes - start},
			Duration:      max(duration(usualFrame), r.table.Totals.Duration-duration(p.Play)),
			Discontinuity: before != nil && jumped(p.base(), before.base()),
		})
		before = p
	}
	return container.Layout{Parts: l.parts, Render: l.render}, segments, err
}
