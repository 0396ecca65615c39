// Package pes reads and writes the headers of packetized elementary streams
// (ISO/IEC 13818-1, 2.4.3.6) and of MPEG-1 system packets (ISO/IEC 11172-1).
package pes

import "encoding/binary"

// Time is in the 90 kHz ticks of the systems layer. A header holds its lowest
// 33 bits.
type Time int64

// Second is one second of Time.
const Second Time = 90_000

const timeBits = 33

// Near is the time that equals t in its lowest 33 bits and lies closest to o.
func (t Time) Near(o Time) Time { return o + (t-o)<<(64-timeBits)>>(64-timeBits) }

// Stream IDs, the byte after a start code.
const (
	Padding    = 0xBE
	FirstVideo = 0xE0
	lastVideo  = 0xEF
)

// IsVideo reports whether a stream ID is one of video.
func IsVideo(id byte) bool { return id >= FirstVideo && id <= lastVideo }

// Sizes of headers.
const (
	PrefixSize = 6 // start code, stream ID and length
	MaxSize    = 9 + 255
	// MaxWritten is the longest header that Append makes.
	MaxWritten = 19
)

// Stamp is a picture's presentation and decoding time.
type Stamp struct {
	PTS, DTS Time
	Valid    bool
}

// Header is the start of a packet that has the usual header fields.
type Header struct {
	ID        byte
	Size      int // of the header
	Length    int // of the packet after its prefix; 0 is unbounded
	Stamp     Stamp
	MPEG1     bool
	Scrambled bool
}

// Result is the outcome of Parse.
type Result uint8

// The results.
const (
	Whole Result = iota
	Short        // the header may go on past the bytes given
	Malformed
)

// Parse reads the header at the start of p.
func Parse(p []byte) (Header, Result) {
	if len(p) <= PrefixSize {
		return Header{}, Short
	}
	if p[0] != 0 || p[1] != 0 || p[2] != 1 {
		return Header{}, Malformed
	}
	h := Header{ID: p[3], Length: int(binary.BigEndian.Uint16(p[4:]))}
	if p[6]>>6 != 2 {
		return parseMPEG1(h, p)
	}
	if len(p) < 9 || len(p) < 9+int(p[8]) {
		return h, Short
	}
	h.Size, h.Scrambled = 9+int(p[8]), p[6]&0x30 != 0
	if stampSize(p[7]>>6) > int(p[8]) {
		return h, Malformed
	}
	h.Stamp = readStamp(p[9:], p[7]>>6)
	return h, Whole
}

func parseMPEG1(h Header, p []byte) (Header, Result) {
	const noStamp = 0x0F
	at := PrefixSize
	for at < len(p) && p[at] == 0xFF {
		at++
	}
	if at < len(p) && p[at]>>6 == 1 {
		at += 2 // the buffer size
	}
	if at >= MaxSize-10 {
		return h, Malformed
	}
	if at >= len(p) {
		return h, Short
	}
	flags := p[at] >> 4
	if flags>>1 != 1 && p[at] != noStamp {
		return h, Malformed
	}
	if h.MPEG1, h.Size = true, at+max(1, stampSize(flags)); h.Size > len(p) {
		return h, Short
	}
	h.Stamp = readStamp(p[at:], flags)
	return h, Whole
}

// Values of PTS_DTS_flags.
const (
	onlyPTS   = 2
	ptsAndDTS = 3
)

func stampSize(flags byte) int { return [4]int{onlyPTS: 5, ptsAndDTS: 10}[flags] }

func readStamp(p []byte, flags byte) Stamp {
	switch flags {
	case onlyPTS:
		return Stamp{readTime(p), readTime(p), true}
	case ptsAndDTS:
		return Stamp{readTime(p), readTime(p[5:]), true}
	}
	return Stamp{}
}

func readTime(p []byte) Time {
	return Time(p[0]>>1&7)<<30 | Time(binary.BigEndian.Uint16(p[1:])>>1)<<15 | Time(binary.BigEndian.Uint16(p[3:])>>1)
}

// AppendTime appends t in five bytes, after a prefix of four bits.
func AppendTime(b []byte, prefix byte, t Time) []byte {
	return append(b, prefix<<4|byte(t>>29)&0x0E|1, byte(t>>22), byte(t>>14)|1, byte(t>>7), byte(t<<1)|1)
}

// Unbounded is the payload length of a packet that lasts until the next one.
const Unbounded = -1

// Append appends the header of a packet with the given payload length. A
// packet with a stamp is marked as starting with a picture.
func Append(b []byte, id byte, mpeg1 bool, s Stamp, payload int) []byte {
	start := len(b)
	var flags, aligned byte
	if s.Valid {
		flags, aligned = onlyPTS, 4
		if s.DTS != s.PTS {
			flags = ptsAndDTS
		}
	}
	b = append(b, 0, 0, 1, id, 0, 0)
	switch {
	case !mpeg1:
		b = append(b, 0x80|aligned, flags<<6, byte(stampSize(flags)))
	case !s.Valid:
		b = append(b, 0x0F)
	}
	if s.Valid {
		b = AppendTime(b, flags, s.PTS)
	}
	if flags == ptsAndDTS {
		b = AppendTime(b, 1, s.DTS)
	}
	if payload != Unbounded {
		binary.BigEndian.PutUint16(b[start+4:], uint16(len(b)-start-PrefixSize+payload))
	}
	return b
}
