package catalog

import (
	"errors"
	"io"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/startcode"
)

var (
	startCode     = []byte{0, 0, 1}
	longStartCode = []byte{0, 0, 0, 1}
)

const (
	// headRead is the least that is read at once: a slice header with the small
	// units before it. scanRead is the same for a search for start codes.
	headRead = 2 << 10
	scanRead = 64 << 10
	// maxEmptyUnits in one sample are tolerated; more are taken for padding.
	maxEmptyUnits = 16
)

// sampler cuts samples into units for a parser.
type sampler struct {
	parser  codec.Parser
	framing access.Framing
	// origin is the current sample's offset as the parser sees it. Samples lie in
	// any order in a file, but a parser needs rising offsets.
	origin int64

	src    io.ReaderAt
	sample codec.Sample
	// window holds the sample's bytes from windowAt.
	window   []byte
	windowAt int64

	merged         codec.Picture
	pictures       int // merged so far
	alone, thinned codec.PatchBuilder
}

// Sample implements codec.Sampler.
func (s *sampler) Sample(src io.ReaderAt, sample codec.Sample) (*codec.Picture, error) {
	s.src, s.sample, s.window, s.windowAt, s.pictures = src, sample, s.window[:0], 0, 0
	s.alone.Reset()
	s.thinned.Reset()
	var err error
	if s.framing == access.StartCodes {
		err = s.findStartCodes()
	} else {
		err = s.followLengths()
	}
	s.merge(s.parser.Cut(s.origin + sample.Size))
	s.origin += sample.Size
	s.src = nil
	if err != nil {
		return nil, err
	}

	p := &s.merged
	if s.pictures == 0 {
		// An empty sample is a pause; any other should have held a unit.
		*p = codec.Picture{Level: codec.Reference, Order: p.Order, Damaged: sample.Size > 0}
	}
	p.Offset, p.Size, p.Alone, p.Thinned = sample.Offset, sample.Size, s.alone.Patch(), s.thinned.Patch()
	if len(p.Alone) > codec.MaxPatch || len(p.Thinned) > codec.MaxPatch {
		p.Damaged, p.Thinned = true, nil
	}
	if p.Damaged && p.Level == codec.Key {
		p.Level, p.Resumes, p.Alone = codec.Reference, false, nil
	}
	return p, nil
}

// merge folds a picture into the sample's. A sample seldom has more than one;
// if it does and the first is a key picture, that alone stays in a view of keys.
func (s *sampler) merge(p *codec.Picture) {
	if p == nil {
		return
	}
	start := p.Offset - s.origin
	if s.pictures++; s.pictures == 1 {
		s.merged = *p
		s.shift(&s.alone, p.Alone, start)
	} else {
		if s.pictures == 2 && s.merged.Level == codec.Key {
			s.alone.Add(codec.Edit{Offset: start, Remove: s.sample.Size - start})
		}
		s.merged.Level = min(s.merged.Level, max(p.Level, codec.Reference))
		s.merged.Damaged = s.merged.Damaged || p.Damaged
		s.merged.Configures = s.merged.Configures || p.Configures
		s.merged.Duration += p.Duration
		s.merged.Resumes = false
	}
	s.shift(&s.thinned, p.Thinned, start)
}

// shift adds the edits of a picture that begins at start in the sample.
func (s *sampler) shift(b *codec.PatchBuilder, p codec.Patch, start int64) {
	for e := range p.Edits() {
		if e.Offset += start; e.Offset < 0 || len(b.Patch()) > codec.MaxPatch {
			s.merged.Damaged = true
			return
		}
		b.Add(e)
	}
}

// peek returns at least n bytes of the sample from an offset, or all that are left.
func (s *sampler) peek(at int64, n, readAhead int) ([]byte, error) {
	left := s.sample.Size - at
	if at >= s.windowAt && at+min(int64(n), left) <= s.windowAt+int64(len(s.window)) {
		return s.window[at-s.windowAt:], nil
	}
	size := int(min(left, int64(max(n, readAhead))))
	if size > cap(s.window) {
		s.window = make([]byte, max(n, readAhead))
	}
	s.window, s.windowAt = s.window[:size], at
	if got, err := s.src.ReadAt(s.window, s.sample.Offset+at); got < size {
		if err == nil || errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return nil, err
	}
	return s.window, nil
}

func (s *sampler) followLengths() error {
	field := int64(s.framing)
	for at, empty := int64(0), 0; at+field < s.sample.Size && empty < maxEmptyUnits; {
		b, err := s.peek(at, int(field)+1, headRead)
		if err != nil {
			return err
		}
		var size int64
		for _, digit := range b[:field] {
			size = size<<8 | int64(digit)
		}
		body, want := at+field, int(min(size, int64(s.parser.Want(b[field]))))
		if size > s.sample.Size-body {
			s.merge(s.parser.Cut(s.origin + s.sample.Size))
			s.merged.Damaged = true
			return nil
		}
		if want == 0 {
			empty++
		} else {
			if b, err = s.peek(body, want, headRead); err != nil {
				return err
			}
			s.merge(s.parser.Unit(codec.Unit{Offset: s.origin + at, Body: s.origin + body, Head: b[:want], Size: size}))
		}
		at = body + size
	}
	return nil
}

func (s *sampler) findStartCodes() error {
	// A unit's head must be followed far enough to see a start code that cuts it short.
	const reach = codec.MaxHead + 3
	for at := int64(0); at+int64(len(startCode)) < s.sample.Size; {
		b, err := s.peek(at, reach, scanRead)
		if err != nil {
			return err
		}
		i := startcode.Search(b)
		if i < 0 {
			at += int64(len(b) - len(startCode) + 1)
			continue
		}
		offset := at + int64(i)
		if at = offset + int64(len(startCode)); at == s.sample.Size {
			break
		}
		if b, err = s.peek(at, reach, scanRead); err != nil {
			return err
		}
		if head := unitHead(b, s.parser.Want(b[0])); len(head) > 0 {
			s.merge(s.parser.Unit(codec.Unit{Offset: s.origin + offset, Body: s.origin + at, Head: head}))
		}
	}
	return nil
}

// unitHead returns up to want bytes of the unit at the front of b. The unit's
// first byte is its own even if it is zero.
func unitHead(b []byte, want int) []byte {
	if want == 0 {
		return nil
	}
	if end := startcode.Search(b[1:min(len(b), want+len(startCode))]); end >= 0 {
		want = min(want, 1+end)
	}
	return b[:min(want, len(b))]
}
