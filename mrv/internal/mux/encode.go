package mux

import (
	"bytes"
	"compress/flate"
	"sync"

	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/wire"
)

// The first byte of a page says how the rest is stored.
const (
	stored   = 0
	deflated = 1
)

// A page is deflated if it is longer than deflateFloor and than its source
// over deflateRatio. Most are far shorter, and not worth the time.
const (
	deflateFloor = 96
	deflateRatio = 1000
)

// A cell's first byte is a slot among the recent shapes, times 16, plus its
// count; a count of 0 is followed by the real one. newShape brings a shape,
// which takes the next slot in turn.
const (
	shapeSlots = 15
	newShape   = shapeSlots
)

// The bits of a piece's first number, above its level.
const (
	hasSkip = 4 << iota
	hasPatches
	hasShift // Play - DTS has changed
	hasStep  // DTS has not advanced by as much as last time
	hasDelay // PTS is not DTS
	traitsChanged
)

var deflaters = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // only a bad level fails
	return w
}}

// encoder keeps its buffers from page to page.
type encoder struct {
	plain  []byte
	packed bytes.Buffer
}

// encode returns bytes that are valid until the next call.
func (e *encoder) encode(p *Page) []byte {
	b := wire.AppendUint(append(e.plain[:0], stored), len(p.Streams))
	for i := range p.Streams {
		b = appendStream(b, &p.Streams[i])
	}
	e.plain = appendCells(b, p.Cells)
	if len(e.plain) <= max(deflateFloor, int(p.Source.Length/deflateRatio)) {
		return e.plain
	}
	w, _ := deflaters.Get().(*flate.Writer)
	defer deflaters.Put(w)
	e.packed.Reset()
	e.packed.WriteByte(deflated)
	w.Reset(&e.packed)
	if _, err := w.Write(e.plain[1:]); err != nil || w.Close() != nil || e.packed.Len() >= len(e.plain) {
		return e.plain
	}
	return e.packed.Bytes()
}

func appendCells(b []byte, cells []Cell) []byte {
	var recent [shapeSlots]Shape
	next := 0
	for _, c := range cells {
		slot := 0
		for slot < shapeSlots && recent[slot] != c.Shape {
			slot++
		}
		if c.Count < 16 {
			b = append(b, byte(slot<<4)|byte(c.Count))
		} else {
			b = wire.AppendUint(append(b, byte(slot<<4)), c.Count)
		}
		if slot == newShape {
			b = appendShape(b, c.Shape)
			recent[next], next = c.Shape, (next+1)%shapeSlots
		}
	}
	return b
}

// The bits of a shape's first byte, above its kind and its marks.
const (
	hasPack = 0x40
	isRare  = 0x80 // a stream other than the first, or a skew
)

func appendShape(b []byte, s Shape) []byte {
	first := len(b)
	b = wire.AppendUint(append(b, byte(s.Kind)|byte(s.Marks)<<2), s.Head)
	if s.Kind == Video {
		b = wire.AppendUint(b, s.Payload)
	}
	if s.Pack != 0 {
		b[first] |= hasPack
		b = append(b, s.Pack)
	}
	if s.Stream != 0 || s.Skew != 0 {
		b[first] |= isRare
		b = append(b, s.Stream, s.Skew)
	}
	return b
}

func appendStream(b []byte, s *Stream) []byte {
	b = append(wire.AppendUint(b, s.PID), s.ID)
	b = wire.AppendUint(b, int(s.Counters[0])|int(s.Counters[1])<<4|int(s.Counters[2])<<8)
	b = wire.AppendUint(wire.AppendBytes(b, []byte(s.Codec)), len(s.Pieces))
	var before Piece
	var step pes.Time
	for i := range s.Pieces {
		p := &s.Pieces[i]
		first := len(b)
		b = wire.AppendUint(append(b, byte(p.Level)), p.Size)
		optional := func(bit byte, present bool, v int64) {
			if present {
				b[first] |= bit
				b = wire.AppendInt(b, v)
			}
		}
		optional(hasSkip, p.Skip != 0, p.Skip)
		optional(hasShift, p.Play-p.DTS != before.Play-before.DTS, int64(p.Play-p.DTS))
		optional(hasStep, p.DTS-before.DTS != step, int64(p.DTS-before.DTS))
		optional(hasDelay, p.PTS != p.DTS, int64(p.PTS-p.DTS))
		optional(traitsChanged, p.Traits != before.Traits, int64(p.Traits))
		if len(p.Alone)+len(p.Thinned) > 0 {
			b[first] |= hasPatches
			b = wire.AppendBytes(wire.AppendBytes(b, p.Alone), p.Thinned)
		}
		before, step = *p, p.DTS-before.DTS
	}
	return b
}
