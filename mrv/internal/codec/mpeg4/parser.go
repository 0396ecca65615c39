// Package mpeg4 finds and ranks the pictures of an MPEG-4 Part 2 stream. Clause
// numbers are those of ISO/IEC 14496-2.
package mpeg4

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/bitstream"
)

// Start codes (table 6-3).
const (
	codeLastObject   = 0x1f
	codeLastLayer    = 0x2f
	codeSequence     = 0xb0
	codeUserData     = 0xb2
	codeGroup        = 0xb3
	codeVisualObject = 0xb5
	codePlane        = 0xb6
)

// The configuration headers are carried over like parameter sets. So is the
// user data among them: it names the encoder, whose quirks decoders follow.
const (
	rankSequence = iota
	rankVisualObject
	rankObject
	rankLayer
	rankUserData

	maxUserData = 4
)

const (
	// planeHead holds a picture's time even after a pause of half an hour.
	planeHead = 256
	// anchorStep is the room in display order between two I or P pictures.
	anchorStep = 1 << 20
)

// Parser implements codec.Parser for MPEG-4 Part 2.
type Parser struct {
	units access.Assembler
	layer layer
	// packed says that samples are delayed to let B pictures share them. Decoders
	// then count on every sample, so none is Disposable.
	packed bool

	configuring bool // the last header was a configuration header
	userData    int  // pieces of user data since the last picture
	grouped     bool // a group header precedes the next picture
	closed      bool // and says that the group is closed

	anchor, between int64 // display order of the last I or P picture, and B pictures since
	leading         bool  // B pictures now lead an open group
	// base is the second from which the next I or P picture counts, and
	// earlierBase the one from which B pictures do.
	base, earlierBase int64
	last, step        int64 // the last picture's time, and the least step seen, in increments
	bits              bitstream.Writer
}

var _ codec.Parser = (*Parser)(nil)

// New returns a parser.
func New() *Parser { return &Parser{units: access.Assembler{ShortCodes: true}, last: -1} }

// ID implements codec.Parser.
func (*Parser) ID() codec.ID { return codec.MPEG4 }

// Want implements codec.Parser.
func (*Parser) Want(first byte) int {
	if first == codePlane {
		return planeHead
	}
	return codec.MaxHead
}

// Lost implements codec.Parser.
func (p *Parser) Lost() { p.units.Lost() }

// Cut implements codec.Parser.
func (p *Parser) Cut(end int64) *codec.Picture { return p.timed(p.units.Cut(end)) }

// Unit implements codec.Parser.
func (p *Parser) Unit(u codec.Unit) *codec.Picture {
	switch code := u.Head[0]; {
	case code == codePlane:
		done := p.takePlane(u)
		p.configuring, p.userData, p.grouped, p.closed = false, 0, false, false
		return p.timed(done)
	case code == codeSequence:
		p.configure(u, rankSequence)
	case code == codeVisualObject:
		p.configure(u, rankVisualObject)
	case code <= codeLastObject:
		p.configure(u, rankObject)
	case code <= codeLastLayer:
		p.configure(u, rankLayer)
		p.layer = parseLayer(u.Head)
	case code == codeUserData:
		p.takeUserData(u)
	case code == codeGroup:
		p.units.Header(u)
		p.base, p.closed = parseGroup(u.Head)
		p.grouped, p.configuring = true, false
	default:
		p.units.Other(u)
	}
	return nil
}

func (p *Parser) configure(u codec.Unit, rank int) {
	p.units.Set(u, access.Name{Rank: rank}, access.NoParent)
	p.configuring, p.userData = true, 0
}

func (p *Parser) takeUserData(u codec.Unit) {
	p.packed = p.packed || announcesPacking(u.Head)
	if !p.configuring || p.userData == maxUserData || len(u.Head) == codec.MaxHead {
		p.units.Header(u)
		return
	}
	p.units.Set(u, access.Name{Rank: rankUserData, ID: p.userData}, access.NoParent)
	p.userData++
}

func (p *Parser) takePlane(u codec.Unit) *codec.Picture {
	v, ok := parsePlane(u.Head, p.layer)
	picture := codec.Picture{Level: codec.Reference, Damaged: !ok}
	if v.kind == planeB {
		p.between++
		picture.Order, picture.Leading = p.anchor-anchorStep+p.between, p.leading
		if ok && !p.packed {
			picture.Level = codec.Disposable
		}
		p.noteTime(p.earlierBase, v)
		return p.units.Begin(u, picture)
	}

	key := ok && v.kind == planeI && v.coded
	p.anchor, p.between, p.leading = p.anchor+anchorStep, 0, key && !p.closed
	p.noteTime(p.base, v)
	p.earlierBase, p.base = p.base, p.base+v.seconds
	if picture.Order = p.anchor; !key {
		return p.units.Begin(u, picture)
	}
	picture.Level, picture.Resumes = codec.Key, !p.packed
	done := p.units.Begin(u, picture)
	p.units.Use(access.Name{Rank: rankLayer})
	if !p.grouped {
		// Its time counts from a picture that will be gone; a group header says the same.
		writeGroup(&p.bits, p.earlierBase)
		p.units.Rewrite(codec.Edit{Offset: u.Offset, Insert: p.bits.Bytes()})
	}
	return done
}

func (p *Parser) noteTime(base int64, v plane) {
	now := (base+v.seconds)*int64(p.layer.resolution) + int64(v.increment)
	if step := max(now-p.last, p.last-now); p.last >= 0 && step > 0 && (p.step == 0 || step < p.step) {
		p.step = step
	}
	p.last = now
}

// timed gives a picture its duration. Few encoders state a fixed rate, so the
// least step between pictures so far stands in for it.
func (p *Parser) timed(picture *codec.Picture) *codec.Picture {
	if picture != nil {
		step := p.layer.fixedStep
		if step == 0 {
			step = uint32(min(p.step, 1<<31))
		}
		picture.Duration = codec.Period(step, p.layer.resolution)
	}
	return picture
}
