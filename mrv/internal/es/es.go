// Package es makes views of raw video streams: MPEG-1/2, MPEG-4 Part 2, and
// H.264 and HEVC in the form of their Annex B. A view is the kept pictures, one
// after the other. Nothing says when to show them, so it plays fast.
package es

import (
	"bytes"
	"io"

	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
)

// Format is the elementary stream.
var Format = &container.Format{
	ID:    3,
	Sniff: sniff,
	NewScanner: func(w *index.Writer, head []byte) container.Scanner {
		b := mux.NewBuilder(w, syntax)
		return &scanner{Builder: b, feed: b.NewFeed(catalog.Sniff(head), 0, 0)}
	},
	Open: func(t *index.Table) (container.Reader, error) { return mux.NewReader(t, syntax), nil },
}

var syntax = mux.Syntax{
	Name: "raw", CarrierSize: 1,
	NewRenderer: func() mux.Renderer { return new(renderer) }, Wrapper: wrapper{},
}

// sniff wants a start code first. Other files have start codes further in.
func sniff(head []byte, _ bool) container.Verdict {
	rest := bytes.TrimLeft(head, "\x00")
	switch {
	case len(rest) > 0 && (len(head)-len(rest) < 2 || rest[0] != 1):
		return container.No
	case catalog.Sniff(head) == "":
		return container.NeedMore
	}
	return container.Streaming
}

// step is how much is added to the builder at once, whatever the writes are.
const step = 64 << 10

// Each byte is a carrier of its own, so pages and runs can end anywhere.
var oneByte = mux.Shape{Kind: mux.Video, Payload: 1}

type scanner struct {
	*mux.Builder
	feed    *mux.Feed
	written int32 // to the feed, and not yet added
}

var _ container.Scanner = (*scanner)(nil)

func (s *scanner) Write(p []byte) {
	for len(p) > 0 {
		n := min(len(p), int(step-s.written))
		s.feed.Write(p[:n])
		if p, s.written = p[n:], s.written+int32(n); s.written == step {
			s.Add(oneByte, step)
			s.written = 0
		}
	}
}

func (s *scanner) Finish(io.ReaderAt, int64) (index.Facts, error) {
	if s.written > 0 {
		s.Add(oneByte, s.written)
	}
	return s.Builder.Finish()
}

type renderer struct {
	walker mux.Walker
	out    container.Edits
}

// Render implements mux.Renderer.
func (r *renderer) Render(p *mux.Page, c mux.Choice) container.Content {
	r.out.Reset()
	r.walker.Walk(p, c, func(s *mux.Span) {
		if s.Plain {
			r.out.Copy(s.Offset, int64(s.Count))
			return
		}
		for i := range s.Chunks {
			s.Chunks[i].AppendTo(&r.out)
		}
	})
	return &r.out
}

type wrapper struct{}

// Wrap implements mux.Wrapper.
func (wrapper) Wrap(out, body *container.Edits, f mux.Frame, t *mux.Tally) {
	if t.Bytes += f.Size; out != nil {
		out.Splice(body, 0, f.Size)
	}
}
