package ts

import (
	"encoding/binary"

	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// video is the state of one video PID.
type video struct {
	*mux.Feed
	pid uint16
	// These are 0 unless a program map names the stream.
	streamType byte
	program    uint16

	seen     bool
	counter  uint8  // of the last packet with a payload
	ending   uint64 // that packet's last bytes, to know it if it is sent twice
	expected uint8  // the counter that mux.Shape.Skew is measured from

	inside bool   // a PES packet has begun
	header []byte // the start of its header, while that is not whole
	left   int    // its bytes to come, or pes.Unbounded
	// complete says that the PES packet may have ended with the last packet:
	// its length says so, or that packet was stuffed.
	complete bool
}

// interrupt says that packets may be missing here.
func (v *video) interrupt() {
	if !v.complete {
		v.Lost()
	}
}

// video gives a packet's payload to its stream, and describes the packet.
func (s *scanner) video(v *video, p packet) mux.Shape {
	shape := mux.Shape{Kind: mux.Video, Stream: v.Slot, Head: int32(s.framing.size())}
	flags, payload := p.parts()
	if flags&hasPCR != 0 {
		shape.Marks = mux.Clock
		if flags&discontinuity != 0 {
			shape.Marks |= mux.Jump
		}
	}
	if len(payload) == 0 || !v.follows(p, flags) {
		return shape
	}
	start := p[1]&unitStart != 0
	if p[3]&scrambling != 0 {
		s.scrambled++
		v.scramble(start)
		return shape
	}
	stuffed := len(payload) < (header{flags: flags}).room()
	if start || len(v.header) > 0 {
		shape.Marks |= mux.Start
		payload = s.open(v, payload, start)
	}
	if !v.inside || len(payload) == 0 {
		return shape
	}
	s.clear++
	v.consume(len(payload), stuffed)
	v.Write(payload)
	if p[1]&inError != 0 {
		v.Lost()
	}
	shape.Head, shape.Payload = shape.Head-int32(len(payload)), int32(len(payload))
	shape.Skew, v.expected = (v.counter-v.expected)&counterMask, v.counter+1
	return shape
}

// stretch takes the packets at the start of p that are nothing but the next
// payloads of v, and says how many. It does for them just what video would, and
// is where nearly all of a file passes.
func (s *scanner) stretch(v *video, p []byte) int {
	if !v.inside || len(v.header) > 0 || v.expected != v.counter+1 {
		return 0
	}
	size, n := s.framing.size(), 0
	plain := syncByte<<24 | uint32(v.pid)<<8 | hasPayload
	for ; len(p) >= size && (n == 0 || int64(n*size) < s.Room()); p, n = p[size:], n+1 {
		packet := p[s.framing:size]
		if binary.BigEndian.Uint32(packet) != plain|uint32((v.counter+1)&counterMask) {
			break
		}
		v.counter, v.ending = packet[3]&counterMask, binary.LittleEndian.Uint64(packet[packetSize-8:])
		v.Write(packet[headerSize:])
	}
	if n > 0 {
		v.consume(n*bodySize, false)
		v.expected, s.clear = v.counter+1, s.clear+int64(n)
		s.Add(mux.Shape{Kind: mux.Video, Stream: v.Slot, Head: int32(size - bodySize), Payload: bodySize}, int32(n))
	}
	return n
}

// consume counts n bytes of the PES packet, the last of them in a packet that
// is stuffed or not.
func (v *video) consume(n int, stuffed bool) {
	if v.left != pes.Unbounded {
		v.left = max(0, v.left-n)
	}
	v.complete = v.left == 0 || v.left == pes.Unbounded && stuffed
}

// follows checks a packet's counter, and is false for a duplicate. Streams that
// were joined end to end break their count, but lose nothing.
func (v *video) follows(p packet, flags byte) bool {
	counter, ending := p.counter(), binary.LittleEndian.Uint64(p[packetSize-8:])
	if v.seen && counter != (v.counter+1)&counterMask && flags&discontinuity == 0 {
		if counter == v.counter && ending == v.ending {
			return false
		}
		if p[1]&unitStart != 0 {
			v.interrupt()
		} else {
			v.Lost()
		}
	}
	v.seen, v.counter, v.ending = true, counter, ending
	return true
}

// scramble notes a packet that cannot be read.
func (v *video) scramble(start bool) {
	if start && v.inside {
		v.Cut()
	}
	v.inside, v.header = false, v.header[:0]
	v.Blind()
}

// open reads a PES header, which may span packets, and returns what follows it.
func (s *scanner) open(v *video, payload []byte, start bool) []byte {
	if start {
		v.header = v.header[:0]
	}
	before, whole := len(v.header), payload
	if before > 0 {
		v.header = append(v.header, payload...)
		whole = v.header
	}
	h, result := pes.Parse(whole)
	v.header = v.header[:0]
	switch {
	case result == pes.Short:
		v.header = append(v.header, whole...)
		return nil
	case result == pes.Malformed || h.ID == pes.Padding:
		v.inside = false
		return nil
	case h.Scrambled:
		s.scrambled++
		v.scramble(true)
		return nil
	}
	if v.inside, v.left = true, pes.Unbounded; h.Length > 0 {
		v.left = max(0, pes.PrefixSize+h.Length-h.Size)
	}
	if pes.IsVideo(h.ID) {
		v.ID = h.ID
	}
	v.Packet(h.Stamp)
	return payload[h.Size-before:]
}
