package mux

import (
	"bytes"
	"compress/flate"
	"io"
	"math"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/wire"
)

// Bounds that a Builder stays well within, and a damaged page cannot pass.
const (
	maxInflated = 64 << 20
	maxSource   = 4 * largestPage
	maxPicture  = 1 << 40
)

// decode reads a page, and checks all that a Walker relies on.
func decode(data []byte, source index.Range) (*Page, error) {
	if len(data) == 0 || data[0] > deflated || source.Length > maxSource {
		return nil, wire.ErrDamaged
	}
	body := data[1:]
	if data[0] == deflated {
		var err error
		if body, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(body)), maxInflated)); err != nil {
			return nil, wire.ErrDamaged
		}
	}
	r := wire.NewReader(body)
	p := &Page{Source: source, Streams: make([]Stream, r.Uint(MaxStreams))}
	var unplaced [MaxStreams]int64 // each stream's bytes that no cell has carried yet
	for i := range p.Streams {
		unplaced[i] = readStream(r, &p.Streams[i])
	}
	p.Cells = readCells(r)
	left := source.Length
	for _, c := range p.Cells {
		if left -= c.Size() * int64(c.Count); left < 0 || c.Size() == 0 || c.Kind == Video && int(c.Stream) >= len(p.Streams) {
			return nil, wire.ErrDamaged
		}
		if c.Kind == Video {
			unplaced[c.Stream] -= int64(c.Payload) * int64(c.Count)
		}
	}
	if r.Err() != nil || left != 0 || unplaced != [MaxStreams]int64{} {
		return nil, wire.ErrDamaged
	}
	return p, nil
}

func readCells(r *wire.Reader) []Cell {
	cells := make([]Cell, 0, min(r.Len(), mostCells))
	var recent [shapeSlots]Shape
	for next := 0; r.Len() > 0; {
		first := r.Byte()
		c := Cell{Count: int32(first & 15)}
		if c.Count == 0 {
			c.Count = int32(r.Uint(maxSource))
		}
		if first>>4 == newShape {
			c.Shape = readShape(r)
			recent[next], next = c.Shape, (next+1)%shapeSlots
		} else {
			c.Shape = recent[first>>4]
		}
		if cells = append(cells, c); len(cells) > 2*mostCells {
			r.Fail()
		}
	}
	return cells
}

func readShape(r *wire.Reader) Shape {
	first := r.Byte()
	s := Shape{Kind: Kind(first & 3), Marks: Marks(first >> 2 & 15), Head: int32(r.Uint(maxSource))}
	if s.Kind == Video {
		s.Payload = int32(r.Uint(math.MaxUint16))
	}
	if first&hasPack != 0 {
		s.Pack = r.Byte()
	}
	if first&isRare != 0 {
		s.Stream, s.Skew = r.Byte(), r.Byte()
	}
	return s
}

// readStream returns the sum of the pieces' sizes.
func readStream(r *wire.Reader, s *Stream) (size int64) {
	s.PID, s.ID = uint16(r.Uint(math.MaxUint16)), r.Byte()
	counters := r.Uint(math.MaxUint16)
	s.Counters = [3]uint8{uint8(counters & 15), uint8(counters >> 4 & 15), uint8(counters >> 8 & 15)}
	s.Codec = codec.ID(r.Bytes())
	s.Pieces = make([]Piece, r.Uint(min(int64(r.Len()/2), 64*mostPieces)))
	var before Piece
	var step pes.Time
	for i := range s.Pieces {
		first := r.Byte()
		optional := func(bit byte, otherwise pes.Time) pes.Time {
			if first&bit == 0 {
				return otherwise
			}
			return pes.Time(r.Int())
		}
		p := Piece{Level: index.Level(first & 3), Size: r.Uint(maxSource), Skip: int64(optional(hasSkip, 0))}
		shift := optional(hasShift, before.Play-before.DTS)
		step = optional(hasStep, step)
		p.DTS = before.DTS + step
		p.Play, p.PTS = p.DTS+shift, p.DTS+optional(hasDelay, 0)
		p.Traits = Traits(optional(traitsChanged, pes.Time(before.Traits)))
		if first&hasPatches != 0 {
			p.Alone, p.Thinned = r.Bytes(), r.Bytes()
		}
		if p.Level == 0 || p.Size == 0 || p.Skip < 0 || p.Skip > maxPicture {
			r.Fail()
		}
		s.Pieces[i], before, size = p, p, size+p.Size
	}
	return size
}
