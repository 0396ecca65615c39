package videotest

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"

	"mrvfs/mrv/internal/pes"
)

// Unit is a coded picture with its times.
type Unit struct {
	Data     []byte
	PTS, DTS pes.Time
}

// The PIDs of the first video stream and its map, here and in ffmpeg's output.
const (
	VideoPID = 0x100
	mapPID   = 0x1000
)

// PacketSize is that of a transport packet.
const PacketSize = 188

// PID is a transport packet's.
func PID(packet []byte) uint16 { return binary.BigEndian.Uint16(packet[1:]) & 0x1FFF }

// Payload is a transport packet's.
func Payload(packet []byte) []byte {
	if packet[3]&0x20 != 0 {
		return packet[5+int(packet[4]):]
	}
	return packet[4:]
}

// Units takes the pictures out of a transport stream that ffmpeg has made.
func Units(ts []byte) []Unit {
	var units []Unit
	for packet := range slices.Chunk(ts, PacketSize) {
		if PID(packet) != VideoPID {
			continue
		}
		payload := Payload(packet)
		if packet[1]&0x40 != 0 {
			h, _ := pes.Parse(payload)
			units, payload = append(units, Unit{PTS: h.Stamp.PTS, DTS: h.Stamp.DTS}), payload[h.Size:]
		}
		last := &units[len(units)-1]
		last.Data = append(last.Data, payload...)
	}
	return units
}

// Raw joins pictures into an elementary stream.
func Raw(units []Unit) []byte {
	var b []byte
	for _, u := range units {
		b = append(b, u.Data...)
	}
	return b
}

// packetize cuts pictures into PES packets of a size, without regard to their
// borders, or into one each if size is 0. It also gives each packet's clock.
func packetize(units []Unit, size int, mpeg1 bool, yield func(packet []byte, clock pes.Time)) {
	rest := Raw(units)
	clock := units[0].DTS
	for next := 0; len(rest) > 0; { // next is where units[0] begins in rest
		n := min(size, len(rest))
		if size == 0 {
			n = len(units[0].Data)
		}
		var stamp pes.Stamp
		for ; len(units) > 0 && next < n; next, units = next+len(units[0].Data), units[1:] {
			if !stamp.Valid {
				stamp, clock = pes.Stamp{PTS: units[0].PTS, DTS: units[0].DTS, Valid: true}, units[0].DTS
			}
		}
		yield(append(pes.Append(nil, pes.FirstVideo, mpeg1, stamp, n), rest[:n]...), clock-pes.Second/2)
		rest, next = rest[n:], next-n
	}
}

// PackPS makes a silent MPEG-1 system stream, with size bytes of video in each packet.
func PackPS(units []Unit, size int) []byte {
	var b []byte
	packetize(units, size, true, func(packet []byte, clock pes.Time) {
		b = append(pes.AppendTime(append(b, 0, 0, 1, 0xBA), 2, clock), 0x80, 0x27, 0x11)
		b = append(b, packet...)
	})
	return b
}

// TS describes a silent transport stream to be made.
type TS struct {
	StreamType byte
	// PESSize is the video in each PES packet; 0 gives each picture its own.
	PESSize int
	// PID is the video's, or 0 for VideoPID. Version is the program map's.
	PID     uint16
	Version byte
	// FirstPayload, if set, is all that a PES packet's first transport packet holds.
	FirstPayload int
}

// Pack makes the stream.
func (o TS) Pack(units []Unit) []byte {
	pid := max(o.PID, VideoPID)
	m := multiplexer{counters: map[uint16]byte{}}
	n := 0
	packetize(units, o.PESSize, false, func(packet []byte, clock pes.Time) {
		if n%8 == 0 {
			m.section(0, 0, 0, 0, 1, 0xE0|mapPID>>8, mapPID&0xFF)
			m.section(mapPID, 2, o.Version, 0xE0|byte(pid>>8), byte(pid), 0xF0, 0, o.StreamType, 0xE0|byte(pid>>8), byte(pid), 0xF0, 0)
		}
		n++
		field := []byte{0x10, byte(clock >> 25), byte(clock >> 17), byte(clock >> 9), byte(clock >> 1), byte(clock<<7) | 0x7E, 0}
		first := packet
		if o.FirstPayload > 0 {
			first = packet[:o.FirstPayload]
		}
		for packet = packet[m.packet(pid, true, field, first):]; len(packet) > 0; {
			packet = packet[m.packet(pid, false, nil, packet):]
		}
	})
	return m.out
}

type multiplexer struct {
	out      []byte
	counters map[uint16]byte
}

// packet appends a packet, and returns how much of payload it took.
func (m *multiplexer) packet(pid uint16, start bool, field, payload []byte) int {
	const body = PacketSize - 4
	head := []byte{0x47, byte(pid >> 8), byte(pid), 0x10 | m.counters[pid]&15}
	m.counters[pid]++
	if start {
		head[1] |= 0x40
	}
	n := min(len(payload), body)
	if field != nil {
		n = min(n, body-1-len(field))
	}
	if n < body {
		if field == nil {
			field = []byte{0}
		}
		head[3] |= 0x20
		head = append(head, byte(body-1-n))
		head = append(head, slices.Concat(field, bytes.Repeat([]byte{0xFF}, body))[:body-1-n]...)
	}
	m.out = append(append(m.out, head...), payload[:n]...)
	return n
}

func (m *multiplexer) section(pid uint16, id, version byte, body ...byte) {
	s := append([]byte{id, 0xB0, byte(9 + len(body)), 0, 1, 0xC1 | version<<1, 0, 0}, body...)
	// The CRC of sections is that of IEEE with every bit in the other order.
	mirrored := make([]byte, len(s))
	for i, b := range s {
		mirrored[i] = bits.Reverse8(b)
	}
	s = binary.BigEndian.AppendUint32(s, ^bits.Reverse32(crc32.ChecksumIEEE(mirrored)))
	m.packet(pid, true, nil, append([]byte{0}, s...))
}
