package ps

import (
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// longestPayload fits a packet with any header that a view writes.
const longestPayload = longestPacket - pes.MaxWritten

type renderer struct {
	walker mux.Walker
	out    container.Edits

	page    *mux.Page
	body    container.Edits // the payload of the packet being built
	scratch []byte
}

var (
	_ mux.Renderer = (*renderer)(nil)
	_ mux.Padder   = (*renderer)(nil)
)

// Render implements mux.Renderer.
func (r *renderer) Render(p *mux.Page, c mux.Choice) container.Content {
	r.out.Reset()
	r.page = p
	r.walker.Walk(p, c, r.span)
	return &r.out
}

func (r *renderer) span(s *mux.Span) {
	switch {
	case s.Kind == mux.Other:
		r.out.Copy(s.Offset, s.Size()*int64(s.Count))
	case s.Plain && s.Head-int32(s.Pack) == bareHeader(s.Marks):
		r.out.Copy(s.Offset, s.Size()*int64(s.Count)) // repacking would change nothing
	case len(s.Chunks) > 0:
		for i := range int64(s.Count) {
			r.repack(s, i*s.Size())
		}
	}
}

// bareHeader is the length of a packet header without timestamps.
func bareHeader(m mux.Marks) int32 {
	if m&mux.MPEG1 != 0 {
		return pes.PrefixSize + 1
	}
	return pes.PrefixSize + 3
}

// repack makes packets of what the view keeps of one, which lies shift bytes
// after the span's first.
func (r *renderer) repack(s *mux.Span, shift int64) {
	r.out.Copy(s.Offset+shift, int64(s.Pack))
	for chunks := range s.Pictures() {
		r.body.Reset()
		for _, c := range chunks {
			c.Offset += shift
			c.AppendTo(&r.body)
		}
		var stamp pes.Stamp
		if chunks[0].Begins {
			stamp = chunks[0].Piece.Stamp()
		}
		for done := int64(0); done < r.body.Size(); done, stamp = done+longestPayload, (pes.Stamp{}) {
			n := min(longestPayload, r.body.Size()-done)
			r.scratch = pes.Append(r.scratch[:0], r.page.Streams[s.Stream].ID, s.Marks&mux.MPEG1 != 0, stamp, int(n))
			r.out.Literal(r.scratch)
			r.out.Splice(&r.body, done, n)
		}
	}
}

// shortestPadding is a padding packet with one byte, which MPEG-1 requires.
const shortestPadding = pes.PrefixSize + 1

// Pad implements mux.Padder. Padding packets take the place of what is dropped,
// so that packs stay where they were as far as they can.
func (r *renderer) Pad(p *mux.Page, c mux.Choice) container.Content {
	spare := p.Source.Length - r.Render(p, c).Size()
	if spare != 0 && spare < shortestPadding {
		return nil
	}
	r.out.Reset()
	r.walker.Walk(p, c, func(s *mux.Span) {
		if s.Kind != mux.Other && len(s.Chunks) == 0 {
			return
		}
		n := min(spare, s.Offset-p.Source.Offset-r.out.Size())
		if s.Kind == mux.Other && s.Offset+s.Size()*int64(s.Count) == p.Source.End() {
			n = spare // the file may end inside this packet, so nothing can follow it
		}
		if n >= shortestPadding && (n == spare || spare-n >= shortestPadding) {
			r.padding(n)
			spare -= n
		}
		r.span(s)
	})
	r.padding(spare)
	return &r.out
}

func (r *renderer) padding(n int64) {
	for n > 0 {
		size := min(n, longestPacket)
		if rest := n - size; rest > 0 && rest < shortestPadding {
			size -= shortestPadding
		}
		length := size - pes.PrefixSize
		r.out.Literal([]byte{0, 0, 1, pes.Padding, byte(length >> 8), byte(length), 0x0F})
		r.out.Repeat(0xFF, length-1)
		n -= size
	}
}
