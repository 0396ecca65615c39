package mux

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/track"
)

const (
	// slabSize is the unit in which patches are allocated.
	slabSize = 16 << 10
	// patience is how many pictures another stream must have, while the main
	// one has none, to take its place.
	patience = 64
	// usualFrame stands in for a duration that neither codec nor clock gives.
	usualFrame = pes.Second / 25
)

// Feed is a video stream while it is scanned. A container writes each
// carrier's payload to the Track, then adds the carrier to the Builder.
type Feed struct {
	*track.Track
	// Slot is the stream's number in shapes.
	Slot uint8
	// ID is the PES stream ID that views give it.
	ID byte

	builder  *Builder
	pid      uint16
	counters [3]uint8

	// pieces are the pictures that are not yet wholly in a page, and notes
	// what else is known of each.
	pieces []Piece
	notes  []note
	// settled is where the settled cells end, and ahead the bytes of pieces
	// after that. border is where the held page ends.
	settled, border cursor
	ahead           int64

	last    Piece // the newest picture, which stray bytes may continue
	blind   bool  // since Blind, no key has come
	healing bool  // the last I or P picture was that key
	alone   int   // pictures since the main stream's last
	// configured says that a picture since the last key has brought parameters.
	configured bool
	slab       []byte
	clock      clock
}

var _ track.Sink = (*Feed)(nil)

// Blind says that video is missing for good, as when it is scrambled. Views
// leave out the current picture and all before the next key.
func (f *Feed) Blind() {
	f.Lost()
	f.blind = true
}

// Resign ends the current picture, and lets the next stream that has a picture
// be the main one if this was.
func (f *Feed) Resign() {
	f.Cut()
	if f == f.builder.main {
		for _, other := range f.builder.feeds {
			other.alone = patience
		}
	}
}

// Picture implements track.Sink.
func (f *Feed) Picture(p *codec.Picture, stamp pes.Stamp) {
	piece := Piece{Size: p.Size, Level: index.Level(p.Level), Traits: f.claim()}
	thinned := p.Thinned
	switch {
	case f.blind && p.Level == codec.Key:
		f.blind, f.healing = false, true
		if p.Resumes {
			thinned = p.Alone
		}
	case f.blind || f.healing && p.Leading:
		piece.Level, piece.Traits = index.High, piece.Traits|Void
	default:
		f.healing = false
	}
	if p.Leading {
		piece.Traits |= Leading
	}
	if p.Resumes {
		piece.Traits |= Resumes
	}
	if piece.Level == index.Low {
		piece.Alone = f.save(p.Alone)
		if p.Continues || f.configured {
			piece.Traits |= Heir
		}
	}
	f.configured = piece.Level != index.Low && (f.configured || p.Configures)
	if piece.Level != index.High {
		piece.Thinned = f.save(thinned)
	}
	n := note{picture: true, order: p.Order, duration: p.Duration}
	f.clock.admit(&piece, &n, stamp)
	f.push(piece, n)
}

// Stray implements track.Sink. Stray bytes after a picture are its end, which
// was cut off when the picture had to be settled.
func (f *Feed) Stray(n int64) {
	piece := Piece{Size: n, Level: index.High, Traits: Void}
	if f.last.Size > 0 && !f.last.Has(Void) && !f.blind {
		piece = Piece{Skip: f.last.Skip + f.last.Size, Size: n, Level: f.last.Level, Traits: f.last.Traits}
	}
	f.push(piece, note{})
}

func (f *Feed) push(p Piece, n note) {
	f.pieces, f.notes, f.last = append(f.pieces, p), append(f.notes, n), p
	f.ahead += p.Size
	f.builder.due = 0
}

// claim says whether the stream's next picture is one of the main stream.
func (f *Feed) claim() Traits {
	b := f.builder
	if f.alone++; f != b.main && f.alone <= patience {
		return 0
	}
	b.main = f
	for _, other := range b.feeds {
		other.alone = 0
	}
	return Main
}

func (f *Feed) save(p codec.Patch) codec.Patch {
	if len(p) == 0 {
		return nil
	}
	if len(p) > cap(f.slab)-len(f.slab) {
		f.slab = make([]byte, 0, max(slabSize, len(p)))
	}
	f.slab = append(f.slab, p...)
	return f.slab[len(f.slab)-len(p):]
}

// beforeBorder is the number of pieces that begin before the border.
func (f *Feed) beforeBorder() int {
	if f.border.used > 0 {
		return f.border.piece + 1
	}
	return f.border.piece
}

// detach moves all before the border into s.
func (f *Feed) detach(s *Stream) {
	*s = Stream{
		PID: f.pid, ID: f.ID, Codec: f.Codec(), Counters: f.counters,
		Pieces: append(s.Pieces[:0], f.pieces[:f.beforeBorder()]...),
	}
	whole, used := f.border.piece, f.border.used
	if used > 0 {
		s.Pieces[whole].Size = used
		s.Pieces[whole].Traits |= Unfinished
		f.pieces[whole].Skip += used
		f.pieces[whole].Size -= used
		if f.settled.piece == whole {
			f.settled.used -= used
		}
	}
	f.pieces = f.pieces[:copy(f.pieces, f.pieces[whole:])]
	f.notes = f.notes[:copy(f.notes, f.notes[whole:])]
	f.settled.piece -= whole
	f.border = cursor{}
}
