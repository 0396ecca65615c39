package ts

import (
	"io"
	"sort"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// content is edits, and the new counters of the video packets that they copy.
type content struct {
	container.Edits
	stride   int64 // between packets
	renumber []renumbering
}

// renumbering counts up through packets that follow each other.
type renumbering struct {
	at    int64 // the first one's counter byte
	count int32
	first uint8
}

// Fill implements container.Content.
func (c *content) Fill(p []byte, off int64, src io.ReaderAt) error {
	if err := c.Edits.Fill(p, off, src); err != nil {
		return err
	}
	end := off + int64(len(p))
	first := sort.Search(len(c.renumber), func(i int) bool { return c.renumber[i].at > off })
	for _, r := range c.renumber[max(0, first-1):] {
		if r.at >= end {
			break
		}
		for i := max(0, (off-r.at+c.stride-1)/c.stride); i < int64(r.count) && r.at+i*c.stride < end; i++ {
			b := &p[r.at+i*c.stride-off]
			*b = *b&^counterMask | (r.first+uint8(i))&counterMask
		}
	}
	return nil
}

type renderer struct {
	framing framing
	walker  mux.Walker
	out     content

	page     *mux.Page
	counters [mux.MaxStreams]uint8 // the next of each stream
	body     container.Edits       // the payload of the packets being built
	scratch  []byte
}

var (
	_ mux.Renderer = (*renderer)(nil)
	_ mux.Padder   = (*renderer)(nil)
)

// Render implements mux.Renderer.
func (r *renderer) Render(p *mux.Page, c mux.Choice) container.Content {
	r.begin(p, c.Level)
	r.walker.Walk(p, c, r.span)
	for i := range p.Streams {
		p.Streams[i].Counters[c.Level-1] = r.counters[i] & counterMask
	}
	return &r.out
}

// begin starts a page with the counters of a level's view.
func (r *renderer) begin(p *mux.Page, level index.Level) {
	r.out.Reset()
	r.page, r.out.stride, r.out.renumber = p, int64(r.framing.size()), r.out.renumber[:0]
	for i := range p.Streams {
		r.counters[i] = p.Streams[i].Counters[level-1]
	}
}

func (r *renderer) span(s *mux.Span) {
	switch {
	case s.Kind == mux.Other:
		r.out.Copy(s.Offset, s.Size()*int64(s.Count))
	case s.Kind != mux.Video:
	case s.Plain && s.Marks&mux.Start == 0:
		at := r.out.Size() + int64(r.framing) + headerSize - 1
		r.out.renumber = append(r.out.renumber, renumbering{at, s.Count, r.counters[s.Stream]})
		r.out.Copy(s.Offset, s.Size()*int64(s.Count))
		r.counters[s.Stream] += uint8(s.Count)
	case len(s.Chunks) > 0 || s.Marks&mux.Clock != 0:
		for i := range int64(s.Count) {
			r.rebuild(s, i*s.Size())
		}
	}
}

// rebuild makes packets of what the view keeps of one, which lies shift bytes
// after the span's first. Each picture opens a PES packet of its own.
func (r *renderer) rebuild(s *mux.Span, shift int64) {
	stream := &r.page.Streams[s.Stream]
	h := header{pid: stream.PID}
	if s.Marks&mux.Clock != 0 {
		h.flags = hasPCR
		if s.Marks&mux.Jump != 0 {
			h.flags |= discontinuity
		}
	}
	if len(s.Chunks) == 0 {
		h.counter = r.counters[s.Stream] - 1 // a packet without payload does not count
		r.open(h, s.Offset+shift)
		return
	}
	for chunks := range s.Pictures() {
		r.body.Reset()
		if h.start = chunks[0].Begins; h.start {
			r.scratch = pes.Append(r.scratch[:0], stream.ID, false, chunks[0].Piece.Stamp(), pes.Unbounded)
			r.body.Literal(r.scratch)
		}
		for _, c := range chunks {
			c.Offset += shift
			c.AppendTo(&r.body)
		}
		// The flag is optional, and not worth a packet more.
		if h.start && chunks[0].Piece.Level == index.Low && (h.flags != 0 || r.body.Size() <= bodySize-flagsSize) {
			h.flags |= randomAccess
		}
		for done := int64(0); done < r.body.Size(); done += int64(h.payload) {
			h.counter, h.payload = r.counters[s.Stream], int(min(int64(h.room()), r.body.Size()-done))
			r.open(h, s.Offset+shift)
			r.out.Splice(&r.body, done, int64(h.payload))
			r.counters[s.Stream]++
			h.start, h.flags = false, 0
		}
	}
}

// open appends a packet up to its payload. Its arrival time and its PCR are
// those of the original's packet at an offset.
func (r *renderer) open(h header, offset int64) {
	var fill []byte
	r.scratch, fill = h.append(r.scratch[:0])
	r.out.Copy(offset, int64(r.framing))
	r.out.Literal(r.scratch)
	if h.flags&hasPCR != 0 {
		r.out.Copy(offset+int64(r.framing)+headerSize+flagsSize, pcrSize)
	}
	r.out.Literal(fill)
}
