package ts

import (
	"bytes"

	"mrvfs/mrv/internal/pes"
)

const (
	packetSize = 188
	headerSize = 4
	bodySize   = packetSize - headerSize
	syncByte   = 0x47

	patPID  = 0
	nullPID = 0x1FFF
)

// Bits of a packet's second byte.
const (
	inError   = 0x80
	unitStart = 0x40
)

// Bits of its fourth.
const (
	scrambling  = 0xC0
	hasField    = 0x20
	hasPayload  = 0x10
	counterMask = 0x0F
)

// Flags of the adaptation field.
const (
	discontinuity = 0x80
	randomAccess  = 0x40
	hasPCR        = 0x10
)

const (
	flagsSize = 2 // an adaptation field's length and flags
	pcrSize   = 6
)

var stuffing = bytes.Repeat([]byte{0xFF}, bodySize)

// packet is 188 bytes from a sync byte.
type packet []byte

func (p packet) pid() uint16    { return uint16(p[1]&0x1F)<<8 | uint16(p[2]) }
func (p packet) counter() uint8 { return p[3] & counterMask }

// parts returns the adaptation field's flags and the payload, which is empty
// if there is none or the field overruns the packet.
func (p packet) parts() (flags byte, payload []byte) {
	at := headerSize
	if p[3]&hasField != 0 {
		if at += 1 + int(p[4]); at > packetSize {
			return 0, nil
		}
		if p[4] > 0 {
			flags = p[5]
		}
		if p[4] <= pcrSize {
			flags &^= hasPCR
		}
	}
	if p[3]&hasPayload == 0 {
		return flags, nil
	}
	return flags, p[at:]
}

// header describes a packet to be made.
type header struct {
	pid     uint16
	start   bool
	counter uint8
	flags   byte // of the adaptation field
	payload int  // its length
}

// room is the most payload that fits beside the flags.
func (h header) room() int {
	switch {
	case h.flags&hasPCR != 0:
		return bodySize - flagsSize - pcrSize
	case h.flags != 0:
		return bodySize - flagsSize
	}
	return bodySize
}

// append appends the header up to where a PCR would go. It also returns the
// stuffing that belongs between that and the payload.
func (h header) append(b []byte) (head, fill []byte) {
	second, fourth := byte(h.pid>>8), h.counter&counterMask
	if h.start {
		second |= unitStart
	}
	if h.payload > 0 {
		fourth |= hasPayload
	}
	if h.payload == bodySize {
		return append(b, syncByte, second, byte(h.pid), fourth), nil
	}
	b = append(b, syncByte, second, byte(h.pid), fourth|hasField, byte(bodySize-1-h.payload))
	if h.payload == bodySize-1 {
		return b, nil
	}
	return append(b, h.flags), stuffing[:min(h.room(), bodySize-flagsSize)-h.payload]
}

func appendPCR(b []byte, t pes.Time) []byte {
	return append(b, byte(t>>25), byte(t>>17), byte(t>>9), byte(t>>1), byte(t<<7)|0x7E, 0)
}
