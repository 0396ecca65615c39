package ts

import (
	"encoding/binary"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// The one program of a trick play view.
const (
	trickPMT   = 0x1000
	trickVideo = 0x100
)

const (
	// pcrInterval is the longest that the standard allows between two PCRs.
	pcrInterval = pes.Second / 10
	// mostPCRs bounds the packets that fill the time between two pictures.
	mostPCRs = 1 << 10
)

// wrapper makes a new stream of bare pictures.
type wrapper struct{ framing framing }

// Wrap implements mux.Wrapper.
func (w wrapper) Wrap(out, body *container.Edits, f mux.Frame, t *mux.Tally) {
	p := packer{framing: w.framing, out: out, tally: t}
	h := header{pid: trickVideo, start: f.Stamp.Valid}
	var buf [pes.MaxWritten]byte
	var head []byte
	if f.Stamp.Valid {
		p.announce(f)
		head, h.flags = pes.Append(buf[:0], pes.FirstVideo, false, f.Stamp, pes.Unbounded), hasPCR
		if f.Key {
			h.flags |= randomAccess
		}
	}
	if out == nil {
		n := (int64(bodySize-h.room()+len(head)) + f.Size + bodySize - 1) / bodySize
		t.Bytes, t.Packets = t.Bytes+n*int64(w.framing.size()), t.Packets+uint8(n)
		return
	}
	for done := int64(0); done < f.Size; t.Packets++ {
		n := min(int64(h.room()-len(head)), f.Size-done)
		h.counter, h.payload = t.Packets, len(head)+int(n)
		p.packet(h, head)
		out.Splice(body, done, n)
		done, head, h.start, h.flags = done+n, nil, false, 0
	}
}

type packer struct {
	framing framing
	out     *container.Edits // nil to count only
	tally   *mux.Tally
}

// announce runs the clock up to a picture, and repeats the tables before a key.
func (p packer) announce(f mux.Frame) {
	t := p.tally
	if t.Bytes > 0 {
		for n := 0; n < mostPCRs && f.Stamp.DTS-t.Clock > pcrInterval; n++ {
			t.Clock += pcrInterval
			p.packet(header{pid: trickVideo, counter: t.Packets - 1, flags: hasPCR}, nil)
		}
	}
	t.Clock = max(t.Clock, f.Stamp.DTS)
	if t.Bytes > 0 && !f.Key {
		return
	}
	const reserved = 0xE0 // the bits above a PID
	p.section(patPID, patTable, 0, 1, reserved|trickPMT>>8, trickPMT&0xFF)
	p.section(trickPMT, pmtTable, reserved|trickVideo>>8, trickVideo&0xFF, 0xF0, 0,
		pes.StreamType(f.Codec), reserved|trickVideo>>8, trickVideo&0xFF, 0xF0, 0)
	t.Tables++
}

// section appends the only section of a table, for stream or program 1.
func (p packer) section(pid uint16, id byte, body ...byte) {
	var buf [bodySize]byte
	payload := buf[:0]
	if p.out != nil {
		payload = append(payload, 0, id, 0xB0, byte(sectionHead-sectionPrefix+len(body)+crcSize), 0, 1, 0xC1, 0, 0)
		payload = append(payload, body...)
		payload = binary.BigEndian.AppendUint32(payload, checksum(payload[1:]))
		payload = append(payload, stuffing[len(payload):]...)
	}
	p.packet(header{pid: pid, start: true, counter: p.tally.Tables, payload: bodySize}, payload)
}

// packet appends a packet as far as the literal start of its payload.
func (p packer) packet(h header, literal []byte) {
	p.tally.Bytes += int64(p.framing.size())
	if p.out == nil {
		return
	}
	var buf [arrivalSize + packetSize]byte
	now := p.tally.Clock - mux.Lead
	b := binary.BigEndian.AppendUint32(buf[:0], uint32(now*300)&(1<<30-1))[:p.framing]
	b, fill := h.append(b)
	if h.flags&hasPCR != 0 {
		b = appendPCR(b, now)
	}
	p.out.Literal(append(append(b, fill...), literal...))
}
