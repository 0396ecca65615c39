package mp4

import (
	"bytes"
	"slices"

	"mrvfs/mrv/internal/bmff"
)

// changes maps types of boxes to what replaces them; nil removes them.
type changes map[bmff.Type]pieces

// rewrite copies boxes, with changes. Only the first of a type is replaced,
// since only that was parsed, and the rest are removed.
func rewrite(boxes bmff.Boxes, c changes) (out pieces) {
	done := map[bmff.Type]bool{"free": true, "skip": true}
	for _, b := range boxes {
		replacement, changed := c[b.Type]
		switch {
		case done[b.Type]:
		case changed:
			out, done[b.Type] = append(out, replacement...), true
		default:
			out = append(out, verbatim(b)...)
		}
	}
	return out
}

// with returns c and one change more.
func (c changes) with(t bmff.Type, p pieces) changes {
	more := changes{t: p}
	for other, p := range c {
		if other != t {
			more[other] = p
		}
	}
	return more
}

// rewriteMovie returns a moov with changes to its children, and with the trak
// that track gives for each but the hint tracks.
func rewriteMovie(m *bmff.Movie, c changes, track func(int, *bmff.Track) pieces) pieces {
	var tracks pieces
	for i, t := range m.Tracks {
		if t.Handler != bmff.Hint {
			tracks = append(tracks, track(i, t)...)
		}
	}
	return box("moov", rewrite(m.Children, c.with("trak", tracks)))
}

// rewriteTrack returns a trak with changes to the children of trak and mdia,
// and with other sample tables.
func rewriteTrack(t *bmff.Track, c changes, tables pieces) pieces {
	minf := box("minf", rewrite(t.Info, changes{"stbl": box("stbl", tables)}))
	mdia := box("mdia", rewrite(t.Media, c.with("minf", minf)))
	return box("trak", rewrite(t.Children, c.with("mdia", mdia)))
}

// emptyTrack returns a trak that lists no samples.
func emptyTrack(t *bmff.Track, c changes) pieces {
	return rewriteTrack(t, c, slices.Concat(verbatim(t.Table.Find("stsd")), emptyTables()))
}

func emptyTables() pieces {
	b := bmff.AppendWords(nil, "stts", 0, 0)
	b = bmff.AppendWords(b, "stsc", 0, 0)
	b = bmff.AppendWords(b, "stsz", 0, 0, 0)
	return text(bmff.AppendWords(b, "stco", 0, 0))
}

// extends returns the defaults for a track's fragments, which state all of
// them again.
func extends(t *bmff.Track) pieces {
	return text(bmff.AppendWords(nil, "trex", 0, t.ID, 1, 0, 0, 0))
}

// fileType returns the ftyp with a body; old QuickTime files have none.
func fileType(body []byte) pieces {
	if body == nil {
		return nil
	}
	return box("ftyp", text(body))
}

// fragmentBrand is the brand that allows what bmff.AppendFragment writes.
const fragmentBrand = "iso6"

// fragmentedHead returns all that precedes the fragments of a view. Samples
// that the original lists in its moov move to the first of them.
func fragmentedHead(ftyp []byte, m *bmff.Movie) pieces {
	if ftyp != nil && !bytes.Contains(ftyp, []byte(fragmentBrand)) {
		ftyp = slices.Concat(ftyp, []byte(fragmentBrand))
	}
	old, _ := m.Children.Find("mvex").Children() // ParseMovie has checked them
	mvex := verbatim(old.Find("mehd"))
	for _, t := range m.Tracks {
		if t.Handler != bmff.Hint {
			mvex = append(mvex, extends(t)...)
		}
	}
	moov := rewriteMovie(m, changes{"mvex": box("mvex", mvex)}, func(_ int, t *bmff.Track) pieces { return emptyTrack(t, nil) })
	return slices.Concat(fileType(ftyp), moov)
}

// skeleton returns what trick play and segments need of the original's boxes:
// every track, with no samples, references or user data.
func skeleton(ftyp []byte, m *bmff.Movie) pieces {
	moov := verbatim(m.Children.Find("mvhd"))
	for _, t := range m.Tracks {
		moov = append(moov, emptyTrack(t, changes{"tref": nil, "udta": nil, "meta": nil})...)
	}
	return slices.Concat(fileType(ftyp), box("moov", moov))
}
