package ts

import (
	"slices"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// emptyPES is the shortest packet of the padding stream.
var emptyPES = []byte{0, 0, 1, pes.Padding, 0, 1, 0xFF}

// Pad implements mux.Padder. Dropped packets become null packets, so the rest
// stay where they were. Each stream's counter must end as in the original,
// whatever the next page is: padding on the stream's own PID counts it up.
func (r *renderer) Pad(p *mux.Page, c mux.Choice) container.Content {
	if slices.ContainsFunc(p.Cells, func(c mux.Cell) bool { return c.Kind == mux.Junk }) {
		return nil
	}
	size := int64(r.framing.size())
	r.begin(p, index.High)
	r.walker.Walk(p, c, r.span)
	spare := (p.Source.Length - r.out.Size()) / size
	var owed [mux.MaxStreams]uint8
	for i := range p.Streams {
		owed[i] = (p.CounterAfter(i) - r.counters[i]) & counterMask
		spare -= int64(owed[i])
	}
	if spare < 0 {
		return nil
	}

	var buf [arrivalSize + packetSize]byte
	null := r.bare(buf[:0], header{pid: nullPID}, stuffing)
	r.begin(p, index.High)
	r.walker.Walk(p, c, func(s *mux.Span) {
		if s.Kind == mux.Other || len(s.Chunks) > 0 || s.Marks&mux.Clock != 0 {
			n := max(0, min(spare, (s.Offset-p.Source.Offset-r.out.Size())/size))
			r.out.Pattern(null, n)
			spare -= n
			r.span(s)
		}
	})
	r.out.Pattern(null, spare)
	for i := range p.Streams {
		for n := range owed[i] {
			h := header{pid: p.Streams[i].PID, start: true, counter: r.counters[i] + n}
			r.out.Literal(r.bare(buf[:0], h, emptyPES))
		}
	}
	return &r.out
}

// bare appends a packet that has no source, and so no arrival time.
func (r *renderer) bare(b []byte, h header, payload []byte) []byte {
	h.payload = len(payload)
	head, fill := h.append(append(b, make([]byte, r.framing)...))
	return append(append(head, fill...), payload...)
}
