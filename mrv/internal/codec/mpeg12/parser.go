// Package mpeg12 finds and classifies the pictures of MPEG-1 and MPEG-2 video
// (ISO/IEC 11172-2 and 13818-2). Nothing refers to a B picture, and every I
// picture is a key once it has the sequence header and matrices in force.
package mpeg12

import "mrvfs/mrv/internal/codec"

// Parser implements codec.Parser.
type Parser struct {
	sequence sequence
	matrices matrices
	// Disposable pictures have brought a sequence header or matrices that no
	// kept picture has had yet.
	owesSequence, owesMatrices bool

	now  frame
	open bool // now has begun

	newGroup    bool  // a GOP header has come since the last picture
	closedGroup bool  // it said that its B pictures need no earlier picture
	reference   int   // the last picture's temporal_reference
	order       int64 // and its place in display order
	highest     int64 // of all orders so far
	afterKey    bool  // the last I or P picture was a key

	// halfLevel is the level of a first field that Cut parted from its second.
	halfLevel codec.Level

	out            codec.Picture
	alone, thinned codec.PatchBuilder
	scratch        []byte
}

var _ codec.Parser = (*Parser)(nil)

// frame is the picture being read.
type frame struct {
	offset      int64
	slices      int64 // where the first field's slices begin; 0 until they do
	headers     int   // picture headers seen: 2 for a pair of fields
	kind        byte
	field       bool
	duration    codec.Ticks
	hasSequence bool
	hasMatrices bool
	damaged     bool
	ended       bool     // by a sequence end code
	matrices    matrices // in force at slices
}

// New starts a stream.
func New() *Parser { return &Parser{} }

// ID is MPEG1 until a sequence extension has come.
func (p *Parser) ID() codec.ID { return p.sequence.id() }

// Want implements codec.Parser. Only a picture's first slice matters.
func (p *Parser) Want(first byte) int {
	switch {
	case first == pictureStart:
		return pictureHeaderSize
	case first <= lastSlice && p.now.slices == 0, first == sequenceEnd, first == sequenceError:
		return 1
	case first == sequenceStart:
		return longestSequence
	case first == extensionStart:
		return longestExtension
	case first == groupStart:
		return 5
	}
	return 0
}

// Unit implements codec.Parser.
func (p *Parser) Unit(u codec.Unit) *codec.Picture {
	var done *codec.Picture
	if p.begins(u.Head) {
		done = p.finish(u.Offset)
	}
	code := u.Head[0]
	if !p.open {
		if code != pictureStart && code != sequenceStart && code != groupStart {
			return nil // the rest of a picture whose start is missing
		}
		p.now, p.open = frame{offset: u.Offset}, true
	}
	switch {
	case code == pictureStart:
		p.picture(u.Head)
	case code <= lastSlice:
		if p.now.slices == 0 && p.now.headers > 0 {
			p.now.slices, p.now.matrices = u.Offset, p.matrices
		}
	case code == sequenceStart:
		p.now.hasSequence = p.sequence.header(u.Head)
		p.now.damaged = p.now.damaged || !p.now.hasSequence
		p.matrices.loaded = [4]bool{}
	case code == extensionStart && len(u.Head) > 1:
		p.extension(u.Head)
	case code == groupStart:
		p.newGroup, p.closedGroup = true, len(u.Head) == 5 && u.Head[4]&0x40 != 0
	case code == sequenceEnd:
		p.now.ended = true
	case code == sequenceError:
		p.now.damaged = true
	}
	return done
}

// begins reports whether a unit belongs to the next picture.
func (p *Parser) begins(head []byte) bool {
	if !p.open || p.now.headers == 0 {
		return false
	}
	if head[0] != pictureStart {
		return head[0] == sequenceStart || head[0] == groupStart
	}
	if !p.now.field || p.now.headers > 1 || p.halfLevel != 0 || p.now.ended || len(head) < pictureHeaderSize {
		return true
	}
	// The second field has the first one's number, and is B only if that is.
	return temporalReference(head) != p.reference || codingType(head) == typeB != (p.now.kind == typeB)
}

func temporalReference(head []byte) int { return int(head[1])<<2 | int(head[2])>>6 }
func codingType(head []byte) byte       { return head[2] >> 3 & 7 }

func (p *Parser) picture(head []byte) {
	if p.now.headers++; p.now.headers > 1 {
		return
	}
	if len(head) < pictureHeaderSize || codingType(head) < typeI || codingType(head) > typeD {
		p.now.damaged = true
		return
	}
	const period = 1024 // of temporal_reference
	reference := temporalReference(head)
	if reference != p.reference || p.newGroup {
		p.halfLevel = 0
	}
	p.now.kind, p.now.duration = codingType(head), p.sequence.frame
	p.order += int64((reference-p.reference+period*3/2)%period - period/2)
	if p.newGroup {
		p.order = p.highest + 1 + int64(reference)
	} else if p.now.kind != typeB && p.halfLevel == 0 {
		// I and P pictures are shown in the order they come, whatever their numbers say.
		p.order = max(p.order, p.highest+1)
	}
	p.closedGroup = p.closedGroup && (p.newGroup || p.now.kind == typeB)
	p.reference, p.highest, p.newGroup = reference, max(p.highest, p.order), false
}

func (p *Parser) extension(head []byte) {
	switch id := head[1] >> 4; {
	case p.now.headers == 0:
		if p.now.hasSequence && (id == sequenceExtension || id == displayExtension) {
			p.sequence.extension(head)
		}
	case id == codingExtension && p.now.headers == 1 && len(head) >= 5:
		p.now.field = head[3]&3 != framePicture
		p.now.duration = p.sequence.duration(head[4]&0x80 != 0, head[4]&2 != 0 && !p.now.field)
	case id == matrixExtension:
		p.now.hasMatrices = true
		p.now.damaged = !p.matrices.load(head) || p.now.damaged
	}
}

// Lost implements codec.Parser.
func (p *Parser) Lost() { p.now.damaged = true }

// Cut implements codec.Parser.
func (p *Parser) Cut(end int64) *codec.Picture {
	if !p.open {
		return nil
	}
	half := p.now.field && p.now.headers == 1 && p.halfLevel == 0
	if half {
		p.now.headers = 2 // its second field may be in the next sample
	}
	picture := p.finish(end)
	if half {
		p.halfLevel = picture.Level
	}
	return picture
}

func (p *Parser) finish(end int64) *codec.Picture {
	f := &p.now
	second := p.halfLevel != 0 && f.field
	p.out = codec.Picture{
		Offset: f.offset, Size: max(0, end-f.offset), Level: codec.Reference, Order: p.order, Duration: f.duration,
		SecondField: second, Configures: f.hasSequence || f.hasMatrices,
		Damaged: f.damaged || f.slices == 0 || len(p.sequence.bytes) == 0 || f.field && f.headers == 1 && !second,
	}
	switch {
	case second:
		p.out.Level = p.halfLevel
	case f.kind == typeB:
		p.out.Level, p.out.Leading = codec.Disposable, p.afterKey && !p.closedGroup
	case (f.kind == typeI || f.kind == typeD) && !p.out.Damaged:
		p.out.Level, p.out.Resumes = codec.Key, true
		p.out.Alone = p.patch(&p.alone, true, true)
	}
	if p.out.Level == codec.Disposable {
		p.owesSequence, p.owesMatrices = p.owesSequence || f.hasSequence, p.owesMatrices || f.hasMatrices
	} else if f.slices != 0 && !second {
		p.out.Thinned = p.patch(&p.thinned, p.owesSequence, p.owesMatrices)
		p.owesSequence, p.owesMatrices, p.afterKey = false, false, p.out.Level == codec.Key
	}
	p.open, p.halfLevel, f.slices = false, 0, 0
	return &p.out
}

// patch gives the current picture the headers in force, unless it has its own.
func (p *Parser) patch(b *codec.PatchBuilder, sequence, matrices bool) codec.Patch {
	b.Reset()
	f := &p.now
	if f.hasSequence {
		return nil
	}
	if sequence {
		b.Add(codec.Edit{Insert: p.sequence.bytes})
	}
	if (sequence || matrices) && f.matrices.any() {
		p.scratch = f.matrices.appendExtension(p.scratch[:0])
		b.Add(codec.Edit{Offset: f.slices - f.offset, Insert: p.scratch})
	}
	return b.Patch()
}
