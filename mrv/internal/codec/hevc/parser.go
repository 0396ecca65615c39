// Package hevc finds and ranks the pictures of an HEVC stream, and marks key
// pictures so that each stands alone. Clause numbers are ITU-T H.265's.
package hevc

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
)

// sliceHead holds a slice header as far as its order count.
const sliceHead = 16

// Parser implements codec.Parser for HEVC.
type Parser struct {
	units access.Assembler
	sps   [maxSPS + 1]sps
	pps   [maxPPS + 1]pps

	kind      unitType // of the current picture's slices
	delimited bool     // a delimiter has come since the last slice
	order     orderCounter
	edit      [3]byte
}

var _ codec.Parser = (*Parser)(nil)

// New returns a parser for a stream of the given framing.
func New(framing access.Framing) *Parser {
	return &Parser{units: access.Assembler{Framing: framing}}
}

// ID implements codec.Parser.
func (*Parser) ID() codec.ID { return codec.HEVC }

// Want implements codec.Parser.
func (*Parser) Want(first byte) int {
	if t := typeOf(first); t >= unitVPS && t <= unitPPS {
		return codec.MaxHead
	}
	return sliceHead
}

// Lost implements codec.Parser.
func (p *Parser) Lost() { p.units.Lost() }

// Cut implements codec.Parser.
func (p *Parser) Cut(end int64) *codec.Picture { return p.units.Cut(end) }

// Unit implements codec.Parser.
func (p *Parser) Unit(u codec.Unit) *codec.Picture {
	switch kind := typeOf(u.Head[0]); {
	case len(u.Head) < 2 || u.Head[0]&0x80 != 0: // forbidden_zero_bit
		p.units.Other(u)
		p.Lost()
	case u.Head[0]&1 != 0 || u.Head[1]>>3 != 0: // nuh_layer_id
		p.takeOtherLayer(u, kind)
	case kind.slice():
		done := p.takeSlice(u)
		p.delimited = false
		return done
	case kind >= unitVPS && kind <= unitPPS:
		if !p.takeSet(u, kind) {
			p.units.Header(u)
			p.Lost()
		}
	case kind == unitDelimiter:
		p.units.Delimiter(u)
		p.delimited = true
	case kind == unitEndOfSequence || kind == unitEndOfStream:
		// It changes how the next key picture is decoded, so it must not be dropped.
		p.units.Other(u)
		p.units.Keep()
		p.order.running = false
	case kind.header():
		p.units.Header(u)
	default:
		p.units.Other(u)
	}
	return nil
}

// takeOtherLayer keeps a second view or an alpha plane with its base picture.
func (p *Parser) takeOtherLayer(u codec.Unit, kind unitType) {
	if !kind.slice() || !p.units.Open() || p.delimited {
		p.units.Other(u)
		return
	}
	p.units.Continue()
	if kind.key() && len(u.Head) >= len(p.edit) {
		p.breakLink(u, kind)
	}
}

func (p *Parser) takeSet(u codec.Unit, kind unitType) bool {
	switch kind {
	case unitSPS:
		set := parseSPS(u.Head)
		if set.valid && p.units.Set(u, access.Name{Rank: rankSPS, ID: set.id}, set.vps) {
			set.duration = pictureDuration(u.Head)
			p.sps[set.id] = set
		}
		return set.valid
	case unitPPS:
		set := parsePPS(u.Head)
		if set.valid {
			p.units.Set(u, access.Name{Rank: rankPPS, ID: set.id}, set.sps)
			p.pps[set.id] = set
		}
		return set.valid
	}
	if len(u.Head) < 3 {
		return false
	}
	p.units.Set(u, access.Name{Rank: rankVPS, ID: int(u.Head[2] >> 4)}, access.NoParent)
	return true
}

func (p *Parser) takeSlice(u codec.Unit) (done *codec.Picture) {
	s, ok := p.parseSlice(u.Head)
	switch {
	case s.first && ok:
		done = p.units.Begin(u, codec.Picture{
			Level: level(s), Order: p.order.next(s), Duration: s.sps.duration,
			Leading: s.kind.skipped(), Resumes: true, Continues: s.kind == unitCRA,
		})
	case s.first || !p.units.Open() || p.delimited || s.kind != p.kind:
		// The picture cannot be read, or has lost its first segment.
		done = p.units.Begin(u, codec.Picture{Level: codec.Reference, Order: p.units.Current.Order + 1, Damaged: true})
	default:
		p.units.Continue()
	}
	if p.kind = s.kind; !ok {
		p.Lost()
	} else if s.kind.key() {
		p.units.Use(access.Name{Rank: rankPPS, ID: s.pps.id})
		p.breakLink(u, s.kind)
	}
	return done
}

func level(s slice) codec.Level {
	switch {
	case s.kind.key():
		return codec.Key
	case s.bidirectional && s.kind.unreferenced() && s.layer >= s.sps.topLayer:
		return codec.Disposable
	}
	return codec.Reference
}

// breakLink patches a slice of a key picture to begin a new sequence. A CRA
// picture becomes a BLA picture, which has the same syntax but does not count its
// order from the picture before. Pictures that wait for output are kept. No byte
// can turn into part of a start code, since the second is never zero.
func (p *Parser) breakLink(u codec.Unit, kind unitType) {
	const noOutputOfPriorPictures = 0x40
	p.edit = [3]byte(u.Head)
	if kind == unitCRA {
		p.edit[0] = p.edit[0]&0x81 | byte(unitBLA)<<1
	}
	if p.edit[2] &^= noOutputOfPriorPictures; p.edit != [3]byte(u.Head) {
		p.units.Rewrite(codec.Edit{Offset: u.Body, Remove: int64(len(p.edit)), Insert: p.edit[:]})
	}
}
