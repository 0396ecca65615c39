// Package mux is what transport, program and elementary streams have in
// common: video with start codes, cut into carriers without regard to its
// pictures and interleaved with other data.
//
// A page describes a stretch of such a file as two lists. Cells say where the
// carriers lie, and each stream's pieces say how its payload divides into
// pictures. A Builder makes pages as a file streams in; a Walker joins the
// lists again for a container's Renderer. Sizes in the index come from running
// that same renderer, so they cannot disagree with a view.
package mux

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
)

// MaxStreams bounds the video streams of one file.
const MaxStreams = 64

// Opening is enough of a picture to hold its headers and its picture start
// code. Where it can, a view keeps that much in the packet with the timestamps.
const Opening = 512

// Kind is what a carrier holds.
type Kind uint8

const (
	// Other is sound, subtitles, tables and unknown streams: every view keeps it.
	Other Kind = iota
	// Filler is padding, and video that cannot be read. No view keeps it.
	Filler
	// Junk lies between packets. It is stored with level 1, but no view keeps it.
	Junk
	// Video is a part of a stream that views thin.
	Video
)

// Marks are what a renderer must know of a video carrier's header.
type Marks uint8

const (
	// Start marks a transport packet that holds some of a PES header.
	Start Marks = 1 << iota
	// Clock marks a transport packet with a PCR, which every view needs.
	Clock
	// Jump marks a PCR that begins a new time base.
	Jump
	// MPEG1 marks a packet in the syntax of MPEG-1 systems.
	MPEG1
)

// Shape is all that a page knows of a carrier: a packet, with the pack header
// before it if there is one.
type Shape struct {
	// Head is the number of bytes before Payload, and all of them unless the
	// kind is Video. The first Pack of them are a pack header.
	Head, Payload int32
	Pack          uint8
	Kind          Kind
	Stream        uint8
	Marks         Marks
	// Skew is how far the continuity counter is from the expected one, which
	// counts the stream's carriers that have a Payload.
	Skew uint8
}

// Size is the carrier's length.
func (s Shape) Size() int64 { return int64(s.Head) + int64(s.Payload) }

// Cell is a series of carriers of one shape.
type Cell struct {
	Shape
	Count int32
}

// Traits are the properties of a piece.
type Traits uint8

const (
	// Unfinished pieces go on in a later page.
	Unfinished Traits = 1 << iota
	// Void pieces hold no picture that any view could show.
	Void
	// Main pieces are those of the video stream that gives the file its clock.
	Main
	// Leading is as in codec.Picture.
	Leading
	// Resumes is as in codec.Picture.
	Resumes
	// Heir marks a key that takes numbers or parameters from the other pictures
	// since the key before. Other keys need no patch while all keys are kept.
	Heir
)

// Piece is a picture, or as much of one as lies in a page.
type Piece struct {
	// Skip is the number of the picture's bytes in earlier pages.
	Skip, Size int64
	Level      index.Level
	Traits     Traits
	// PTS and DTS are the original's, or are inferred from its other pictures.
	// Play is DTS on a clock that starts near 0 and neither jumps nor wraps.
	PTS, DTS, Play pes.Time
	Alone, Thinned codec.Patch
}

// Has reports whether p has any of the traits.
func (p *Piece) Has(t Traits) bool { return p.Traits&t != 0 }

// Begins reports whether a picture begins with p.
func (p *Piece) Begins() bool { return p.Skip == 0 && !p.Has(Void) }

// Stamp is the picture's timestamps.
func (p *Piece) Stamp() pes.Stamp { return pes.Stamp{PTS: p.PTS, DTS: p.DTS, Valid: true} }

// Stream is one video stream's share of a page.
type Stream struct {
	PID   uint16 // in a transport stream
	ID    byte   // its PES stream ID
	Codec codec.ID
	// Counters has the next continuity counter in each level's view.
	Counters [3]uint8
	Pieces   []Piece
}

// Page is a stretch of whole carriers.
type Page struct {
	Source  index.Range
	Cells   []Cell
	Streams []Stream
}

// Choice is the pictures that a view takes from a page.
type Choice struct {
	Level index.Level
	// Padded views have every key, and patch as few as they can. Afresh says that
	// the page before may have been shed to Low, so each stream's first picture
	// must do without it.
	Padded, Afresh bool
	// Only, if set, says which pieces to consider at all.
	Only func(*Piece) bool
}

// takes says whether the view has piece i of a stream, and with which patch.
func (c *Choice) takes(pieces []Piece, i int) (codec.Patch, bool) {
	switch p := &pieces[i]; {
	case p.Level > c.Level || p.Has(Void) || c.Afresh && p.Has(Leading) || c.Only != nil && !c.Only(p):
		return nil, false
	case (c.Level == index.Low || c.Afresh && i == 0) && (!c.Padded || p.Has(Heir)):
		return p.Alone, true
	case c.Level != index.High:
		return p.Thinned, true
	}
	return nil, true
}

func appendCell(cells []Cell, c Cell) []Cell {
	if last := len(cells) - 1; last >= 0 && cells[last].Shape == c.Shape {
		cells[last].Count += c.Count
		return cells
	}
	return append(cells, c)
}
