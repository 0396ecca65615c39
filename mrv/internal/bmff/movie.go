package bmff

import (
	"errors"
	"fmt"
	"slices"
)

// MaxTracks bounds the tracks of a movie.
const MaxTracks = 128

// Handlers: the kinds of track that are told apart.
const (
	Video Type = "vide"
	Sound Type = "soun"
	Hint  Type = "hint"
)

// Movie is a parsed moov box. It refers to the bytes it was parsed from.
type Movie struct {
	Children   Boxes
	Timescale  uint32 // ticks a second of edits and of the movie's length
	Tracks     []*Track
	Fragmented bool
}

// Track is a parsed trak box.
type Track struct {
	// The children of trak, mdia, minf and stbl.
	Children, Media, Info, Table Boxes

	ID        uint32
	Handler   Type
	Timescale uint32 // ticks a second of sample times
	Edits     []Edit
	Entries   []Entry

	defaults defaults // from trex
	end      int64    // decode time after the last sample seen so far
}

// ParseMovie parses a moov box. Errors say in a user's words what is wrong.
func ParseMovie(moov Box) (*Movie, error) {
	children, err := moov.Children()
	if err != nil {
		return nil, err
	}
	if children.Find("cmov").Present() {
		return nil, errors.New("the movie's tables are compressed")
	}
	m := &Movie{Children: children}
	if m.Timescale, err = timescale(children, "mvhd"); err != nil {
		return nil, err
	}
	for _, b := range children {
		if b.Type != "trak" {
			continue
		}
		if len(m.Tracks) == MaxTracks {
			return nil, fmt.Errorf("the movie has more than %d tracks", MaxTracks)
		}
		t, err := parseTrack(b)
		if err != nil {
			return nil, fmt.Errorf("track %d: %w", len(m.Tracks)+1, err)
		}
		m.Tracks = append(m.Tracks, t)
	}
	return m, m.parseExtends(children.Find("mvex"))
}

func (m *Movie) parseExtends(mvex Box) error {
	m.Fragmented = mvex.Present()
	children, err := mvex.Children()
	for _, b := range children {
		if b.Type != "trex" {
			continue
		}
		f := fields{rest: b.Body}
		f.u32()
		i, d := m.trackIndex(f.u32()), defaults{f.u32(), f.u32(), f.u32(), f.u32()}
		if f.failed {
			return b.short()
		}
		if i >= 0 {
			m.Tracks[i].defaults = d
		}
	}
	return err
}

func (m *Movie) trackIndex(id uint32) int {
	return slices.IndexFunc(m.Tracks, func(t *Track) bool { return t.ID == id })
}

func parseTrack(trak Box) (t *Track, err error) {
	t = new(Track)
	if t.Children, err = trak.Children(); err != nil {
		return nil, err
	}
	if t.Media, err = t.Children.inside("mdia"); err != nil {
		return nil, err
	}
	if t.Info, err = t.Media.inside("minf"); err != nil {
		return nil, err
	}
	if t.Table, err = t.Info.inside("stbl"); err != nil {
		return nil, err
	}
	if t.ID, err = trackID(t.Children); err != nil {
		return nil, err
	}
	if t.Timescale, err = timescale(t.Media, "mdhd"); err != nil {
		return nil, err
	}
	hdlr := t.Media.Find("hdlr")
	if len(hdlr.Body) < 12 {
		return nil, missing("hdlr")
	}
	t.Handler = Type(hdlr.Body[8:12])
	if t.Edits, err = parseEdits(t.Children.Find("edts")); err != nil {
		return nil, err
	}
	if t.Entries, err = parseEntries(t.Table.Find("stsd"), t.Handler); err != nil {
		return nil, err
	}
	return t, t.checkSelfContained()
}

// checkSelfContained refuses a track whose samples lie in another file.
func (t *Track) checkSelfContained() error {
	dinf, _ := t.Info.Find("dinf").Children() // a reference that cannot be read is not followed
	references, _ := dinf.Find("dref").after(8)
	for _, e := range t.Entries {
		i := int(e.reference) - 1
		if i < 0 || i >= len(references) {
			continue
		}
		// Some writers forget the flag, but then they name no file either.
		const sameFile = 1
		if body := references[i].Body; len(body) > 4 && body[3]&sameFile == 0 {
			return errors.New("its samples are in another file")
		}
	}
	return nil
}

// IsChapters reports whether another track names t as its chapter titles or
// chapter pictures.
func (m *Movie) IsChapters(t *Track) bool {
	for _, other := range m.Tracks {
		references, _ := other.Children.Find("tref").Children() // what can be read is enough
		for ids := range slices.Chunk(references.Find("chap").Body, 4) {
			if len(ids) == 4 && be.Uint32(ids) == t.ID {
				return true
			}
		}
	}
	return false
}
