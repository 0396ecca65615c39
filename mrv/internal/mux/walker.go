package mux

import (
	"iter"
	"slices"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
)

// Span is some carriers of a page that a view treats alike.
type Span struct {
	Cell
	Offset int64 // in the original
	// Chunks is what the view keeps of the first carrier's payload, patched.
	// It is empty if the view keeps nothing.
	Chunks []Chunk
	// Plain says that every carrier's payload is kept as it is, in the midst
	// of one picture. Only such spans and empty ones have a Count above 1.
	Plain bool
	// Open says that the last picture is kept, and goes on in this page.
	Open bool
}

// Chunk is a range of the original, or the bytes of a patch.
type Chunk struct {
	Piece *Piece
	// Begins says that the picture begins with this chunk.
	Begins         bool
	Offset, Length int64
	Literal        []byte // if set, instead of Offset
}

// AppendTo adds the chunk to a view.
func (c *Chunk) AppendTo(out *container.Edits) {
	if c.Literal != nil {
		out.Literal(c.Literal)
	} else {
		out.Copy(c.Offset, c.Length)
	}
}

// Pictures divides a span's chunks among their pictures.
func (s *Span) Pictures() iter.Seq[[]Chunk] {
	return func(yield func([]Chunk) bool) {
		for rest := s.Chunks; len(rest) > 0; {
			n := 1
			for n < len(rest) && rest[n].Piece == rest[0].Piece {
				n++
			}
			if !yield(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// Walker applies a Choice to pages. The zero value is ready, and keeps its
// memory from page to page.
type Walker struct {
	choice    Choice
	streams   []progress
	fragments []fragment
	span      Span
}

// progress is a Walker's state in one stream.
type progress struct {
	cursor
	kept   bool         // the current piece
	begins bool         // its picture is yet to begin in the view
	edits  []codec.Edit // of its patch
	edit   int          // the first of them not applied yet
	resume int64        // where in the picture the last removal ends
}

// Walk calls visit for each span of a page, in order. A span is valid during
// the call.
func (w *Walker) Walk(p *Page, c Choice, visit func(*Span)) {
	w.choice = c
	w.streams = slices.Grow(w.streams[:0], len(p.Streams))[:len(p.Streams)]
	for i := range w.streams {
		w.streams[i].cursor = cursor{}
	}
	s := &w.span
	s.Offset = p.Source.Offset
	for _, cell := range p.Cells {
		for cell.Count > 0 {
			s.Cell, s.Chunks, s.Plain, s.Open = cell, s.Chunks[:0], false, false
			if cell.Kind == Video {
				w.video(p.Streams[cell.Stream].Pieces, &w.streams[cell.Stream])
			}
			visit(s)
			s.Offset += s.Size() * int64(s.Count)
			cell.Count -= s.Count
		}
	}
}

// video narrows the span to carriers that are alike, and finds their chunks.
func (w *Walker) video(pieces []Piece, at *progress) {
	s := &w.span
	untouched := int64(maxSource) // bytes ahead that no edit touches
	if at.used > 0 && at.kept {
		switch p := &pieces[at.piece]; {
		case at.begins || at.resume > p.Skip+at.used:
			untouched = 0
		case at.edit < len(at.edits):
			untouched = at.edits[at.edit].Offset - p.Skip - at.used - 1
		}
	}
	s.Count, w.fragments = at.take(pieces, s.Cell, untouched, w.fragments[:0])
	offset := s.Offset + int64(s.Head)
	for _, f := range w.fragments {
		if f.from == 0 {
			w.enter(pieces, f.piece, at)
		}
		if at.kept {
			w.patch(&pieces[f.piece], at, f, offset)
		}
		offset += f.length
	}
	s.Open = at.kept && at.used > 0
	if len(s.Chunks) == 1 {
		c := &s.Chunks[0]
		s.Plain = !c.Begins && c.Literal == nil && c.Length == int64(s.Payload)
	}
}

// enter decides on a piece, and passes the edits that earlier pages applied.
func (w *Walker) enter(pieces []Piece, i int, at *progress) {
	var patch codec.Patch
	patch, at.kept = w.choice.takes(pieces, i)
	at.begins, at.edits, at.edit, at.resume = pieces[i].Begins(), at.edits[:0], 0, 0
	for e := range patch.Edits() {
		if e.Offset >= pieces[i].Skip {
			at.edits = append(at.edits, e)
		} else {
			at.resume = e.Offset + e.Remove
		}
	}
}

// patch adds the chunks of a kept fragment, which lies at an offset of the original.
func (w *Walker) patch(p *Piece, at *progress, f fragment, offset int64) {
	from, end := p.Skip+f.from, p.Skip+f.from+f.length
	add := func(c Chunk) {
		if c.Length > 0 {
			c.Piece, c.Begins, at.begins = p, at.begins, false
			w.span.Chunks = append(w.span.Chunks, c)
		}
	}
	keep := func(to int64) {
		start := max(from, at.resume)
		add(Chunk{Offset: offset + start - from, Length: to - start})
	}
	last := f.from+f.length == p.Size && !p.Has(Unfinished)
	for ; at.edit < len(at.edits); at.edit++ {
		e := at.edits[at.edit]
		if e.Offset > end || e.Offset == end && !last {
			break
		}
		keep(e.Offset)
		add(Chunk{Literal: e.Insert, Length: int64(len(e.Insert))})
		at.resume = e.Offset + e.Remove
	}
	keep(end)
}
