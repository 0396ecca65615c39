package ps

import (
	"encoding/binary"

	"mrvfs/mrv/internal/pes"
)

// The bytes after a start code. All from systemHeader up have a length.
const (
	programEnd   = 0xB9
	packStart    = 0xBA
	systemHeader = 0xBB
	streamMap    = 0xBC
)

const (
	codeSize      = 4
	mpeg1PackSize = 12
	mpeg2PackSize = 14 // and up to 7 bytes of stuffing
	longestPacket = pes.PrefixSize + 0xFFFF
	// window holds any carrier, and the start code after it.
	window = mpeg2PackSize + 7 + longestPacket + codeSize
)

// carrier is a packet and the pack header before it; either may be missing.
type carrier struct {
	pack, size int
	id         byte // of the packet, or packStart
}

type outcome uint8

const (
	whole outcome = iota
	short         // more bytes are needed; size is set if it is known
	invalid
)

func isCode(p []byte) bool { return p[0] == 0 && p[1] == 0 && p[2] == 1 && p[3] >= programEnd }

// measure finds the extent of the carrier at the start of p.
func measure(p []byte) (c carrier, result outcome) {
	if len(p) < codeSize {
		return c, short
	}
	if !isCode(p) {
		return c, invalid
	}
	if p[3] == packStart {
		if c.pack, result = packSize(p); result != whole {
			return c, result
		}
		if len(p) < c.pack+codeSize {
			return c, short
		}
		if rest := p[c.pack:]; !isCode(rest) || rest[3] == packStart {
			return carrier{c.pack, c.pack, packStart}, whole
		}
	}
	packet := p[c.pack:]
	switch c.id = packet[3]; {
	case c.id == programEnd:
		c.size = c.pack + codeSize
	case len(packet) < pes.PrefixSize:
		return c, short
	default:
		c.size = c.pack + pes.PrefixSize + int(binary.BigEndian.Uint16(packet[codeSize:]))
	}
	if c.size > len(p) {
		return c, short
	}
	return c, whole
}

// packSize checks the marker bits of a pack header.
func packSize(p []byte) (int, outcome) {
	switch {
	case len(p) < mpeg2PackSize:
		return 0, short
	case p[4]&0xC4 == 0x44 && p[6]&p[8]&4 != 0:
		return mpeg2PackSize + int(p[13]&7), whole
	case p[4]&0xF1 == 0x21 && p[6]&p[8]&1 != 0:
		return mpeg1PackSize, whole
	}
	return 0, invalid
}

// appendPack appends a pack header that claims the highest rate.
func appendPack(b []byte, mpeg1 bool, t pes.Time) []byte {
	b = append(b, 0, 0, 1, packStart)
	if mpeg1 {
		return append(pes.AppendTime(b, 2, t), 0xFF, 0xFF, 0xFF)
	}
	return append(b, 0x44|byte(t>>27)&0x38|byte(t>>28)&3, byte(t>>20), byte(t>>12)&0xF8|4|byte(t>>13)&3,
		byte(t>>5), byte(t<<3)|4, 1, 0xFF, 0xFF, 0xFF, 0xF8)
}
