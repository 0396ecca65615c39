package ts

import (
	"encoding/binary"

	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// video is the state of one video PID.
type video struct {
	*mux.Feed
	streamType byte // 0 until a program map names it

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
	if v.left != pes.Unbounded {
		v.left = max(0, v.left-len(payload))
	}
	v.complete = v.left == 0 || v.left == pes.Unbounded && stuffed
	v.Write(payload)
	if p[1]&inError != 0 {
		v.Lost()
	}
	shape.Head, shape.Payload = shape.Head-int32(len(payload)), int32(len(payload))
	shape.Skew, v.expected = (v.counter-v.expected)&counterMask, v.counter+1
	return shape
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
