package mux

import (
	"io"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/wire"
)

// Lead is how long before its DTS a picture of a trick play view arrives.
const Lead = pes.Second / 2

// firstDTS leaves room for Lead.
const firstDTS = 2 * Lead

// Frame is a picture of a trick play view, or the rest of one.
type Frame struct {
	Size  int64
	Codec codec.ID
	Key   bool
	Stamp pes.Stamp // valid if the picture begins here
}

// Tally is how far a trick play view has come.
type Tally struct {
	Bytes           int64
	Clock           pes.Time // the last picture's DTS; 0 before the first
	Packets, Tables uint8    // continuity counters
}

// Wrapper puts bare pictures into a new file of its container.
type Wrapper interface {
	// Wrap advances t over a frame. Unless out is nil, it appends the frame
	// there, taking its bytes from body.
	Wrap(out, body *container.Edits, f Frame, t *Tally)
}

// excerpt is a piece of the main stream as a view takes it.
type excerpt struct {
	piece  *Piece
	size   int64
	source index.Range
	body   container.Edits
}

// excerpts lists the pieces that a choice takes of the main stream, with
// their bytes if bodies is set.
func (r *Reader) excerpts(page int, level index.Level, bodies bool) ([]excerpt, error) {
	p, err := r.page(page)
	if err != nil {
		return nil, err
	}
	var list []excerpt
	var w Walker
	w.Walk(p, Choice{Level: level, Only: func(p *Piece) bool { return p.Has(Main) }}, func(s *Span) {
		if len(s.Chunks) == 0 || string(p.Streams[s.Stream].Codec) != r.table.Facts.Codec {
			return
		}
		for _, c := range s.Chunks {
			if len(list) == 0 || list[len(list)-1].piece != c.Piece {
				list = append(list, excerpt{piece: c.Piece})
			}
			list[len(list)-1].add(s, c, bodies)
		}
	})
	return list, nil
}

func (e *excerpt) add(s *Span, c Chunk, body bool) {
	count := int64(s.Count)
	e.size += c.Length * count
	if c.Literal == nil {
		e.source = e.source.Union(index.Range{Offset: c.Offset, Length: (count-1)*s.Size() + c.Length})
	}
	if !body {
		return
	}
	if s.Head == 0 { // bare payloads lie side by side
		c.Length, count = c.Length*count, 1
	}
	for range count {
		c.AppendTo(&e.body)
		c.Offset += s.Size()
	}
}

// scene is a part of a trick play view: some excerpts of one page.
type scene struct {
	page     int
	from, to int // among the page's excerpts
	// stamps has one for each excerpt; if nil, the pictures' own are scaled.
	stamps []pes.Stamp
	start  Tally
}

// reel lays out a trick play view.
type reel struct {
	*Reader
	trick  container.Trick
	level  index.Level
	scenes []scene
	parts  []container.Part
	tally  Tally
}

// Trick implements container.Reader.
func (r *Reader) Trick(t container.Trick) (container.Layout, error) {
	l := &reel{Reader: r, trick: t, level: t.Whole(r.table)}
	var err error
	switch {
	case t.Motion == container.Slow && !r.syntax.Timed:
		err = container.Refuse("a raw stream has no clock to slow down")
	case l.level != 0 && r.syntax.Timed:
		err = l.whole()
	default:
		l.level = index.Low
		err = l.keys()
	}
	return container.Layout{Parts: l.parts, Render: l.render}, err
}

func (l *reel) whole() error {
	var stamps []pes.Stamp
	if l.trick.Motion == container.Forward {
		var err error
		if stamps, err = l.hasten(); err != nil {
			return err
		}
	}
	for page := range l.table.Pages {
		list, err := l.excerpts(page, l.level, false)
		if err != nil {
			return err
		}
		s := scene{page: page, to: len(list)}
		if n := len(list); n <= len(stamps) {
			s.stamps, stamps = stamps[:n], stamps[n:]
		}
		l.add(s, list, pes.Time(l.trick.Scale(int64(ticks(l.table.Pages[page].At)))))
	}
	return nil
}

// hasten gives a stamp to each excerpt of a fast view of a whole level.
func (l *reel) hasten() ([]pes.Stamp, error) {
	var stamps []pes.Stamp
	var shown []time.Duration
	for page := range l.table.Pages {
		list, err := l.excerpts(page, l.level, false)
		if err != nil {
			return nil, err
		}
		for i := range list {
			p := list[i].piece
			if stamps = append(stamps, pes.Stamp{Valid: p.Begins()}); p.Begins() {
				shown = append(shown, duration(p.Play+p.PTS-p.DTS))
			}
		}
	}
	timings := l.trick.Hasten(l.table, shown)
	for i := range stamps {
		if s := &stamps[i]; s.Valid {
			s.PTS, s.DTS, timings = firstDTS+ticks(timings[0].Show), firstDTS+ticks(timings[0].Decode), timings[1:]
		}
	}
	return stamps, nil
}

// add appends a scene, given its excerpts and its play time.
func (l *reel) add(s scene, list []excerpt, at pes.Time) {
	s.start = l.tally
	part := container.Part{At: duration(at), Index: l.table.Pages[s.page].Data, Level: l.level}
	for i := range list {
		l.syntax.Wrapper.Wrap(nil, nil, l.frame(&s, i, &list[i]), &l.tally)
		part.Source = part.Source.Union(list[i].source)
	}
	part.Length = l.tally.Bytes - s.start.Bytes
	l.scenes, l.parts = append(l.scenes, s), append(l.parts, part)
}

// frame describes e, the i-th excerpt of a scene.
func (l *reel) frame(s *scene, i int, e *excerpt) Frame {
	p := e.piece
	f := Frame{Size: e.size, Codec: codec.ID(l.table.Facts.Codec), Key: p.Level == index.Low}
	switch {
	case !p.Begins():
	case s.stamps != nil:
		f.Stamp = s.stamps[i]
	default:
		scale := func(t pes.Time) pes.Time { return firstDTS + pes.Time(l.trick.Scale(int64(t))) }
		f.Stamp = pes.Stamp{PTS: scale(p.Play + p.PTS - p.DTS), DTS: scale(p.Play), Valid: true}
	}
	return f
}

func (l *reel) render(part int, _ io.ReaderAt) (container.Content, error) {
	s := l.scenes[part]
	list, err := l.excerpts(s.page, l.level, true)
	if err != nil {
		return nil, err
	}
	if s.to > len(list) {
		return nil, wire.ErrDamaged
	}
	var out container.Edits
	for i := s.from; i < s.to; i++ {
		l.syntax.Wrapper.Wrap(&out, &list[i].body, l.frame(&s, i-s.from, &list[i]), &s.start)
	}
	return &out, nil
}
