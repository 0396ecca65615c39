package mpeg12

import "mrvfs/mrv/internal/codec"

// The byte after a start code.
const (
	pictureStart   = 0x00
	firstSlice     = 0x01
	lastSlice      = 0xAF
	sequenceStart  = 0xB3
	sequenceError  = 0xB4
	extensionStart = 0xB5
	sequenceEnd    = 0xB7
	groupStart     = 0xB8
)

// Values of extension_start_code_identifier.
const (
	sequenceExtension = 1
	displayExtension  = 2
	matrixExtension   = 3
	codingExtension   = 8
)

// Values of picture_coding_type. D pictures, of MPEG-1, are intra coded too.
const (
	typeI = 1
	typeP = 2
	typeB = 3
	typeD = 4
)

const framePicture = 3 // picture_structure; 1 and 2 are the fields

// Lengths of the headers, with the byte after the start code.
const (
	pictureHeaderSize  = 3
	sequenceHeaderSize = 9
	matrixSize         = 64
	longestSequence    = sequenceHeaderSize + 2*matrixSize
	longestExtension   = 2 + 4*matrixSize
)

// frameTicks is the frame period by frame_rate_code. The standard reserves the
// codes from 9 up, but early encoders used five of them for low rates.
var frameTicks = [16]codec.Ticks{
	1: 1126125, 1125000, 1080000, 900900, 900000, 540000, 450450, 450000,
	9: 1800000, 5400000, 2700000, 2250000, 1800000,
}

// sequence is the header in force.
type sequence struct {
	// bytes holds the header and its extensions, with start codes, for a key
	// picture that comes without them. It is empty before the first header.
	bytes       []byte
	frame       codec.Ticks
	mpeg2       bool
	progressive bool
}

// sequenceSize is the length of the sequence header in head, or 0 if that is
// no sequence header or is cut short.
func sequenceSize(head []byte) int {
	if len(head) < sequenceHeaderSize {
		return 0
	}
	width, height := int(head[1])<<4|int(head[2])>>4, int(head[2]&15)<<8|int(head[3])
	if width == 0 || height == 0 {
		return 0
	}
	size := sequenceHeaderSize
	if head[size-1]&2 != 0 {
		size += matrixSize
	}
	if size <= len(head) && head[size-1]&1 != 0 {
		size += matrixSize
	}
	if size > len(head) {
		return 0
	}
	return size
}

func (s *sequence) header(head []byte) bool {
	size := sequenceSize(head)
	if size == 0 {
		return false
	}
	*s = sequence{bytes: append(append(s.bytes[:0], 0, 0, 1), head[:size]...), frame: frameTicks[head[4]&15], progressive: true}
	return true
}

func (s *sequence) extension(head []byte) {
	const sequenceExtensionSize, displayExtensionSize, colourSize = 7, 6, 3
	size := displayExtensionSize + colourSize*int(head[1]&1)
	if head[1]>>4 == sequenceExtension {
		size = sequenceExtensionSize
	}
	if len(head) < size || len(s.bytes) == 0 || len(s.bytes) > 2*longestSequence {
		return
	}
	if head[1]>>4 == sequenceExtension && !s.mpeg2 {
		s.mpeg2, s.progressive = true, head[2]&8 != 0
		s.frame = s.frame * codec.Ticks(head[6]&31+1) / codec.Ticks(head[6]>>5&3+1)
	}
	s.bytes = append(append(s.bytes, 0, 0, 1), head[:size]...)
}

// duration is how long a frame picture shows, by its coding extension's flags.
func (s *sequence) duration(topFirst, repeat bool) codec.Ticks {
	switch {
	case !repeat:
		return s.frame
	case !s.progressive:
		return s.frame * 3 / 2
	case topFirst:
		return s.frame * 3
	}
	return s.frame * 2
}

// Sniff names the codec if head holds a sequence header followed by a picture.
func Sniff(head []byte) codec.ID {
	var s sequence
	for i := 0; i+5 < len(head); i++ {
		if head[i] != 0 || head[i+1] != 0 || head[i+2] != 1 {
			continue
		}
		switch unit := head[i+3:]; {
		case unit[0] == sequenceStart:
			// The marker bit, an aspect ratio and a frame rate tell it from MPEG-4's GOP header.
			if !s.header(unit) || unit[7]&0x20 == 0 || unit[4]>>4 == 0 || s.frame == 0 {
				s.bytes = nil
			}
		case unit[0] == extensionStart:
			s.extension(unit)
		case unit[0] == pictureStart && len(s.bytes) > 0:
			return s.id()
		}
	}
	return ""
}

func (s *sequence) id() codec.ID {
	if s.mpeg2 {
		return codec.MPEG2
	}
	return codec.MPEG1
}
