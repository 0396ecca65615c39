package mp4

import (
	"math"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/index"
)

// plainViews builds the tables of the low and medium views of a plain file.
// Tracks other than the video keep their chunks, so only their offsets change.
type plainViews struct {
	movie *bmff.Movie
	video uint8
	end   int64 // of the video, in its ticks

	opening int      // index of the video's first edit that shows anything, or -1
	first   [3]int64 // by level, when the first picture in that edit is shown
	levels  [2]struct {
		length   int64 // of the mdat's body so far
		pictures pictureTables
		offsets  []table // by track
	}
}

func newPlainViews(m *bmff.Movie, video uint8) *plainViews {
	v := &plainViews{movie: m, video: video, first: [3]int64{math.MaxInt64, math.MaxInt64, math.MaxInt64}}
	v.opening = slices.IndexFunc(m.Tracks[video].Edits, func(e bmff.Edit) bool { return e.Start != bmff.EmptyEdit })
	for i := range v.levels {
		v.levels[i].offsets = make([]table, len(m.Tracks))
	}
	return v
}

func (v *plainViews) add(s *sample) {
	if s.Track == v.video {
		v.end = s.End()
		if v.opening >= 0 && s.Shown() >= v.movie.Tracks[v.video].Edits[v.opening].Start {
			for level := s.level; level <= index.High; level++ {
				v.first[level-1] = min(v.first[level-1], s.Shown())
			}
		}
	}
	for level := s.level; level < index.High; level++ {
		l, size := &v.levels[level-1], s.sizeIn(level)
		if s.Track == v.video {
			l.pictures.add(picture{l.length, size, s.Time, s.Shown(), s.Entry, s.Sync})
		} else if s.NewChunk {
			l.offsets[s.Track].add(l.length)
		}
		l.length += size
	}
}

// heads returns what precedes the samples in the low and the medium view.
func (v *plainViews) heads(ftyp []byte, cursors []*bmff.Cursor) (heads [2]pieces, err error) {
	for i := range v.levels {
		l := &v.levels[i]
		for track, c := range cursors {
			for range c.Chunks() { // empty, but stsc may name them
				l.offsets[track].add(l.length)
			}
		}
		tables, err := l.pictures.finish(v.end, containerName(ftyp) == "mov")
		if err != nil {
			return heads, err
		}
		heads[i] = plainHead(ftyp, l.length, func(base int64, wide bool) pieces {
			return rewriteMovie(v.movie, nil, func(track int, t *bmff.Track) pieces {
				if track != int(v.video) {
					return rewriteTrack(t, nil, slices.Concat(
						rewrite(t.Table, changes{"stco": nil, "co64": nil, "saio": nil, "saiz": nil}),
						l.offsets[track].offsetBox(base, wide)))
				}
				return rewriteTrack(t, v.editsOf(index.Level(i+1)), slices.Concat(
					verbatim(t.Table.Find("stsd")), tables, l.pictures.offsets.offsetBox(base, wide)))
			})
		})
	}
	return heads, nil
}

// editsOf changes the video's edits if a view lacks the picture that they open
// with, as after a cut between key pictures. Players built on FFmpeg move the
// first picture of an edit to its start, which would put the view ahead of its
// sound, so the wait for that picture becomes an empty edit.
func (v *plainViews) editsOf(level index.Level) changes {
	t, first := v.movie.Tracks[v.video], v.first[level-1]
	if first == math.MaxInt64 {
		return nil
	}
	opening := t.Edits[v.opening]
	wait := bmff.Rescale(first-v.first[index.High-1], t.Timescale, v.movie.Timescale)
	if wait == 0 || wait >= opening.Duration || opening.Rate != bmff.NormalRate {
		return nil
	}
	opening.Start = min(first, opening.Start+bmff.Rescale(wait, v.movie.Timescale, t.Timescale))
	opening.Duration -= wait
	for _, e := range t.Edits[:v.opening] {
		wait += e.Duration
	}
	edits := []bmff.Edit{{Duration: wait, Start: bmff.EmptyEdit, Rate: bmff.NormalRate}, opening}
	return changes{"edts": text(bmff.AppendEdits(nil, append(edits, t.Edits[v.opening+1:]...)))}
}
