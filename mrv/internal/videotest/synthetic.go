package videotest

import (
	"math/rand/v2"

	"mrvfs/mrv/internal/codec/bitstream"
	"mrvfs/mrv/internal/pes"
)

// Synthetic describes MPEG-2 video with traits that ffmpeg cannot encode. It
// has open GOPs of the form BBIBBPBBPBBP, at 30000/1001 frames a second.
type Synthetic struct {
	GOPs int
	// Fields codes each frame as two field pictures; a key is an I and a P field.
	Fields bool
	// Pulldown repeats a field of every other frame.
	Pulldown bool
	// OneHeader leaves out all sequence headers but the first.
	OneHeader bool
	// Matrices makes some B pictures load a matrix that later pictures use.
	Matrices bool
}

// The picture is 8 by 4 macroblocks.
const (
	columns, rows = 8, 4
	fieldTime     = 3003.0 / 2
)

type encoder struct {
	Synthetic
	bits bitstream.Writer
	rng  *rand.Rand
}

// Units encodes the pictures.
func (s Synthetic) Units() []Unit {
	const gop = 12
	e := encoder{Synthetic: s, rng: rand.New(rand.NewPCG(3, 4))}
	// at is when the n-th frame in display order is shown.
	at := func(n int) pes.Time {
		fields := 2 * (n + 4)
		if s.Pulldown {
			fields += (n + 5) / 2
		}
		return pes.Second + pes.Time(float64(fields)*fieldTime)
	}
	var units []Unit
	for g := range s.GOPs {
		for i, n := range []int{2, 0, 1, 5, 3, 4, 8, 6, 7, 11, 9, 10} {
			shown := g*gop + n
			u := Unit{PTS: at(shown), DTS: at(shown)}
			kind := uint32(3)
			if i%3 == 0 {
				kind, u.DTS = uint32(1+min(i, 1)), at(shown-3)
			}
			if g == 0 && n < 2 {
				continue // these would refer to nothing
			}
			e.bits = bitstream.Writer{}
			if i == 0 {
				e.headers(g == 0 || !s.OneHeader)
			}
			e.frame(n, shown, kind)
			u.Data = e.bits.Bytes()
			units = append(units, u)
		}
	}
	return units
}

// put writes pairs of a value and its width.
func (e *encoder) put(fields ...uint32) {
	for i := 0; i < len(fields); i += 2 {
		e.bits.Bits(int(fields[i+1]), fields[i])
	}
}

func (e *encoder) code(code uint32) {
	e.put(0, uint32(-e.bits.Pos()&7), 1, 24, code, 8)
}

func (e *encoder) headers(sequence bool) {
	if sequence {
		e.code(0xB3)
		e.put(columns*16, 12, rows*16, 12, 1, 4, 4, 4, 5000, 18, 1, 1, 112, 10, 0, 3)
		e.code(0xB5)
		e.put(1, 4, 0x48, 8, 0, 1, 1, 2, 0, 16, 1, 1, 0, 16)
	}
	e.code(0xB8)
	e.put(0, 12, 1, 1, 0, 14)
}

func (e *encoder) frame(reference, shown int, kind uint32) {
	if !e.Fields {
		e.picture(reference, shown, kind, 3)
		return
	}
	e.picture(reference, shown, kind, 1)
	e.picture(reference, shown, max(kind, 2), 2)
}

func (e *encoder) picture(reference, shown int, kind, structure uint32) {
	e.code(0)
	e.put(uint32(reference), 10, kind, 3, 0xFFFF, 16)
	for range kind - 1 {
		e.put(7, 4)
	}
	e.put(0, 1)
	var frame, topFirst, repeat uint32
	if structure == 3 {
		frame, topFirst = 1, 1
	}
	if e.Pulldown {
		topFirst, repeat = uint32(1-(shown+1)/2%2), uint32(1-shown%2)
	}
	e.code(0xB5)
	e.put(8, 4, [...]uint32{0xFFFF, 0x11FF, 0x1111}[kind-1], 16, 0, 2, structure, 2, topFirst, 1, frame, 1, 0, 4,
		repeat, 1, frame, 1, frame, 1, 0, 1)
	if e.Matrices && reference%6 == 4 {
		e.code(0xB5)
		e.put(3, 4, 1, 1, 8, 8)
		for range 63 {
			e.put(16+e.rng.Uint32N(100), 8)
		}
		e.put(0, 3)
	}
	for row := range rows / (2 - frame) {
		e.code(1 + row)
		e.put(8, 5, 0, 1)
		for column := range columns {
			e.macroblock(kind, structure, kind > 1 && (column+shown)%2 == 0)
		}
	}
}

// macroblock copies the reference picture before, or codes random blocks.
func (e *encoder) macroblock(kind, structure uint32, predicted bool) {
	e.put(1, 1)
	if predicted {
		e.put(kind-1, kind+1) // forward, with no residue: 001 or 0010
		if structure != 3 {
			e.put(1, 2, 0, 1) // from the top field
		}
		e.put(3, 2)
		return
	}
	e.put([...]uint32{1, 3, 3}[kind-1], [...]uint32{1, 5, 5}[kind-1])
	for range 4 {
		e.put(1, 2, e.rng.Uint32N(4), 2) // a small step in DC
		for range 3 {
			e.put(6|e.rng.Uint32N(2), 3) // a coefficient, so that the matrix matters
		}
		e.put(2, 2)
	}
	e.put(2, 4, 2, 4) // flat chroma
}
