package mpeg4

import (
	"bytes"
	"math/bits"

	"mrvfs/mrv/internal/codec/bitstream"
)

// layer is what picture headers need of a video object layer (6.2.3).
type layer struct {
	resolution uint32 // time increments a second; 0 if there is no usable layer
	timeBits   int
	fixedStep  uint32 // increments between pictures, or 0 if that varies
}

func parseLayer(unit []byte) layer {
	const extendedAspect, greyscaleShape, bufferBits = 15, 3, 79
	r := bitstream.Plain(unit[1:])
	r.Skip(1 + 8) // random access, object type
	version := uint32(1)
	if r.Flag() {
		version = r.Bits(4)
		r.Skip(3)
	}
	if r.Bits(4) == extendedAspect {
		r.Skip(16)
	}
	if r.Flag() {
		if r.Skip(3); r.Flag() {
			r.Skip(bufferBits)
		}
	}
	if r.Bits(2) == greyscaleShape && version != 1 {
		r.Skip(4)
	}
	r.Skip(1)
	l := layer{resolution: r.Bits(16)}
	r.Skip(1)
	l.timeBits = max(1, bits.Len32(l.resolution-1))
	if r.Flag() {
		l.fixedStep = r.Bits(l.timeBits)
	}
	if r.Failed() {
		return layer{}
	}
	return l
}

type planeType uint32

const (
	planeI planeType = 0
	planeB planeType = 2
)

// plane is the header of a video object plane, a picture (6.2.5).
type plane struct {
	kind      planeType
	seconds   int64 // since the time base
	increment uint32
	coded     bool
}

func parsePlane(unit []byte, l layer) (p plane, ok bool) {
	r := bitstream.Plain(unit[1:])
	p.kind = planeType(r.Bits(2))
	for r.Flag() {
		p.seconds++
	}
	r.Skip(1)
	p.increment = r.Bits(l.timeBits)
	r.Skip(1)
	p.coded = r.Flag()
	return p, !r.Failed() && l.resolution > 0
}

// parseGroup reads the header of a group of planes (6.2.4).
func parseGroup(unit []byte) (seconds int64, closed bool) {
	r := bitstream.Plain(unit[1:])
	minutes := r.Bits(5)*60 + r.Bits(6)
	r.Skip(1)
	return int64(minutes*60 + r.Bits(6)), r.Flag()
}

// writeGroup writes the header of an open group, with its start code.
func writeGroup(w *bitstream.Writer, seconds int64) {
	w.Reset()
	w.Bits(32, 1<<8|codeGroup)
	w.Bits(5, uint32(seconds/3600%24))
	w.Bits(6, uint32(seconds/60%60))
	w.Flag(true)
	w.Bits(6, uint32(seconds%60))
	w.Bits(6, 0b00_0111) // not closed, not broken, stuffing
}

// announcesPacking reports whether user data says that B pictures are packed
// into the sample of the picture before them.
func announcesPacking(unit []byte) bool {
	text := bytes.TrimRight(unit[1:], "\x00")
	return bytes.HasPrefix(text, []byte("DivX")) && bytes.HasSuffix(text, []byte("p"))
}

// Opens reports whether two units in a row are the bare start of a video object,
// and its layer.
func Opens(first, second []byte) bool {
	return first[0] <= codeLastObject && len(first) == 1 &&
		second[0] > codeLastObject && second[0] <= codeLastLayer && parseLayer(second).resolution > 0
}
