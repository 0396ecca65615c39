// Package h264 finds and ranks the pictures of an H.264 stream, and rewrites
// key pictures so that each stands alone. Clause numbers are ITU-T H.264's.
package h264

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/bitstream"
)

// NAL unit types (table 7-1).
const (
	unitSlice         = 1
	unitPartitionA    = 2
	unitIDR           = 5
	unitSEI           = 6
	unitSPS           = 7
	unitPPS           = 8
	unitDelimiter     = 9
	unitEndOfSequence = 10
	unitEndOfStream   = 11
	unitPrefix        = 14
	unitLastHeader    = 18
	unitExtension     = 20
	unitDepth         = 21
)

const (
	// sliceHead holds the longest slice header: two full lists, reordered and weighted.
	sliceHead = 1280
	// keyDrought is the number of pictures without a marked key picture after
	// which plain I pictures serve instead. Some broadcasters mark none.
	keyDrought = 300
)

// frame is what is remembered of the latest frame, even past a Cut.
type frame struct {
	last     identity // of the latest slice
	hasFirst bool     // its field or frame has shown its first macroblock
	unpaired bool     // it is a lone field so far
	pairNum  uint32   // the frame_num that a second field would have
	level    codec.Level
	order    int64
	leading  bool
	// selfContained says that the stream vouches for a key frame's second field:
	// it refers to nothing but the first.
	selfContained bool
}

// Parser implements codec.Parser for H.264.
type Parser struct {
	units access.Assembler
	sps   [maxSPS + 1]*sps
	pps   [maxPPS + 1]pps

	slice     slice
	hints     hints
	delimited bool // a delimiter has come since the last slice
	lost      bool // bytes were lost since the last slice
	frame     frame
	order     orderCounter
	keyOrder  int64 // pictures shown before this lead a recovery point
	drought   int   // pictures since the last marked key picture
	rewriter  rewriter
}

var _ codec.Parser = (*Parser)(nil)

// New returns a parser for a stream of the given framing.
func New(framing access.Framing) *Parser {
	return &Parser{units: access.Assembler{Framing: framing}, drought: keyDrought}
}

// ID implements codec.Parser.
func (*Parser) ID() codec.ID { return codec.H264 }

// Want implements codec.Parser.
func (*Parser) Want(first byte) int {
	switch first & 0x1f {
	case unitSlice, unitPartitionA, unitIDR:
		return sliceHead
	case unitSEI, unitSPS, unitPPS:
		return codec.MaxHead
	}
	return 1
}

// Lost implements codec.Parser.
func (p *Parser) Lost() {
	p.lost = true
	p.units.Lost()
}

// Cut implements codec.Parser.
func (p *Parser) Cut(end int64) *codec.Picture { return p.units.Cut(end) }

// Unit implements codec.Parser.
func (p *Parser) Unit(u codec.Unit) *codec.Picture {
	switch kind := u.Head[0] & 0x1f; {
	case u.Head[0]&0x80 != 0: // forbidden_zero_bit
		p.units.Other(u)
		p.Lost()
	case kind == unitSlice || kind == unitPartitionA || kind == unitIDR:
		done := p.takeSlice(u)
		p.hints, p.delimited, p.lost = hints{}, false, false
		return done
	case kind == unitSEI:
		p.units.Header(u)
		p.hints.read(u.Head)
	case kind == unitSPS:
		p.takeSPS(u)
	case kind == unitPPS:
		p.takePPS(u)
	case kind == unitDelimiter:
		p.units.Delimiter(u)
		p.delimited = true
	case kind == unitEndOfSequence || kind == unitEndOfStream:
		p.units.Other(u)
		p.units.Keep()
	case kind >= unitPrefix && kind <= unitLastHeader:
		p.units.Header(u)
	case (kind == unitExtension || kind == unitDepth) && p.units.Open() && !p.delimited:
		p.units.Continue() // another view or layer, after its own headers
	default:
		p.units.Other(u)
	}
	return nil
}

func (p *Parser) takeSPS(u codec.Unit) {
	r := bitstream.Escaped(u.Head)
	r.Skip(32)
	id := r.UpTo(maxSPS)
	if r.Failed() {
		p.units.Header(u)
		p.Lost()
	} else if p.units.Set(u, access.Name{Rank: rankSPS, ID: id}, access.NoParent) {
		p.sps[id] = parseSPS(u.Head)
	}
}

func (p *Parser) takePPS(u codec.Unit) {
	set := parsePPS(u.Head)
	if !set.valid {
		p.units.Header(u)
		p.Lost()
		return
	}
	if p.sps[set.sps] == nil && p.pps[set.id].valid && p.sps[p.pps[set.id].sps] != nil {
		p.units.Header(u) // it belongs to another view or layer
		return
	}
	p.units.Set(u, access.Name{Rank: rankPPS, ID: set.id}, set.sps)
	p.pps[set.id] = set
}

func (p *Parser) takeSlice(u codec.Unit) (done *codec.Picture) {
	s, f := &p.slice, &p.frame
	if !p.parseSlice(s, u.Head) {
		return p.takeBadSlice(u)
	}
	switch {
	case p.units.Open() && !p.delimited && s.identity == f.last && (!s.first || !f.hasFirst):
		p.units.Continue()
		f.hasFirst = f.hasFirst || s.first
	case f.unpaired && s.field && s.bottom != f.last.bottom && s.frameNum == f.pairNum &&
		s.reference == f.last.reference && !s.idr:
		p.beginSecondField(u)
	default:
		done = p.beginFrame(u)
	}
	f.last = s.identity
	if p.lost && !f.hasFirst {
		p.units.Lost()
	}
	if p.units.Current.Level == codec.Key {
		p.takeKeySlice(u)
	}
	f.level = p.units.Current.Level
	return done
}

func (p *Parser) takeBadSlice(u codec.Unit) (done *codec.Picture) {
	if !p.units.Open() || p.units.AfterHeaders() || p.slice.first {
		p.frame = frame{order: p.frame.order + 1}
		done = p.units.Begin(u, codec.Picture{Level: codec.Reference, Order: p.frame.order})
	}
	p.units.Lost()
	return done
}

func (p *Parser) beginFrame(u codec.Unit) *codec.Picture {
	s := &p.slice
	f := frame{
		hasFirst: s.first, unpaired: s.field, pairNum: s.frameNum,
		level: p.level(), order: p.order.next(s), selfContained: s.idr || p.hints.atOnce,
	}
	if s.resets {
		f.pairNum = 0
	}
	if f.level == codec.Key {
		p.rewriter.beginFrame(s)
		if p.keyOrder = f.order; s.idr {
			p.keyOrder = 0
		}
	}
	f.leading = f.order < p.keyOrder
	p.frame = f
	return p.units.Begin(u, codec.Picture{
		Level: f.level, Order: f.order, Duration: p.duration(), Leading: f.leading,
		Resumes: s.idr, Continues: !s.idr,
	})
}

func (p *Parser) beginSecondField(u codec.Unit) {
	f := &p.frame
	f.hasFirst, f.unpaired = p.slice.first, false
	p.order.next(&p.slice)
	p.rewriter.beginSecondField()
	if p.units.Open() {
		p.units.Continue()
		p.units.Current.Duration += p.duration()
		return
	}
	p.units.Begin(u, codec.Picture{
		Level: f.level, Order: f.order, Duration: p.duration(), Leading: f.leading, SecondField: true,
	})
}

func (p *Parser) duration() codec.Ticks {
	return p.slice.sps.field * codec.Ticks(p.hints.fields(&p.slice))
}

// level ranks the frame that the current slice begins.
func (p *Parser) level() codec.Level {
	s := &p.slice
	p.drought = min(p.drought+1, keyDrought)
	// A second field may come in a sample of its own, too late to take a guess back.
	mayGuess := !s.field || p.units.Framing == access.StartCodes
	switch {
	case s.intra() && (s.idr || p.hints.atOnce):
		p.drought = 0
		return codec.Key
	case s.intra() && mayGuess && (p.hints.recovers || p.drought == keyDrought):
		return codec.Key
	case s.kind == sliceB && !s.reference:
		return codec.Disposable
	}
	return codec.Reference
}

// takeKeySlice adds the current slice to the Alone patch, or finds that its
// picture cannot stand alone.
func (p *Parser) takeKeySlice(u codec.Unit) {
	s := &p.slice
	predicts := p.rewriter.second && p.frame.selfContained && s.kind != sliceB
	name := access.Name{Rank: rankPPS, ID: s.pps.id}
	set := p.units.Find(name)
	if !s.intra() && !predicts || set == nil || !p.rewriter.rewrite(&p.units, s, set.Data, u) {
		p.units.Demote()
		return
	}
	p.units.Use(name)
}
