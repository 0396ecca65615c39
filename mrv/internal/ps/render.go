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
	packets [mux.MaxStreams]*packet
	scratch []byte
}

// packet is a stream's next one, while it is being built.
type packet struct {
	piece   *mux.Piece
	stamp   pes.Stamp
	payload container.Edits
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
	if s.Kind == mux.Other {
		r.out.Copy(s.Offset, s.Size()*int64(s.Count))
	}
	if s.Kind != mux.Video {
		return
	}
	if r.packets[s.Stream] == nil {
		r.packets[s.Stream] = new(packet)
	}
	p := r.packets[s.Stream]
	if s.Plain && p.piece == nil && s.Head-int32(s.Pack) == bareHeader(s.Marks) {
		r.out.Copy(s.Offset, s.Size()*int64(s.Count)) // repacking would change nothing
		return
	}
	for i := int64(0); i < int64(s.Count) && len(s.Chunks) > 0; i++ {
		r.repack(p, s, i*s.Size())
	}
	if !s.Open {
		r.flush(p, s)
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
// after the span's first. Less than a picture's opening waits for more.
func (r *renderer) repack(p *packet, s *mux.Span, shift int64) {
	r.out.Copy(s.Offset+shift, int64(s.Pack))
	for _, c := range s.Chunks {
		if c.Piece != p.piece {
			r.flush(p, s)
		}
		if p.piece = c.Piece; c.Begins {
			p.stamp = c.Piece.Stamp()
		}
		c.Offset += shift
		c.AppendTo(&p.payload)
	}
	if !p.stamp.Valid || p.payload.Size() >= mux.Opening {
		r.flush(p, s)
	}
}

func (r *renderer) flush(p *packet, s *mux.Span) {
	for done := int64(0); done < p.payload.Size(); done += longestPayload {
		n := min(longestPayload, p.payload.Size()-done)
		r.scratch = pes.Append(r.scratch[:0], r.page.Streams[s.Stream].ID, s.Marks&mux.MPEG1 != 0, p.stamp, int(n))
		r.out.Literal(r.scratch)
		r.out.Splice(&p.payload, done, n)
		p.stamp = pes.Stamp{}
	}
	p.piece = nil
	p.payload.Reset()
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
		n := min(spare, s.Offset-p.Source.Offset-r.out.Size())
		if s.Kind == mux.Other && s.Offset+s.Size()*int64(s.Count) == p.Source.End() {
			n = spare // the file may end inside this packet, so nothing can follow it
		}
		if kept := s.Kind == mux.Other || len(s.Chunks) > 0; kept && n >= shortestPadding && (n == spare || spare-n >= shortestPadding) {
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
