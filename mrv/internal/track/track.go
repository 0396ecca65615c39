// Package track turns the payloads of one video stream, wherever a container
// cut them, into pictures with their timestamps.
package track

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/pes"
)

// Sink receives a stream's bytes as a gapless series of stretches.
type Sink interface {
	// Picture takes the next picture, which is valid only during the call.
	Picture(p *codec.Picture, stamp pes.Stamp)
	// Stray takes n bytes before a picture, which the parser gave to none.
	Stray(n int64)
}

// While its codec is unknown a stream is held back, and sniffed at each
// probeStep. What is older than probeLimit/2 may be given up as stray.
const (
	probeStep  = 4 << 10
	probeLimit = 1 << 20
)

// Track is one video stream.
type Track struct {
	sink   Sink
	parser codec.Parser // nil while the codec is unknown
	// aligned says that packets rarely end inside a start code, so that a zero
	// at the end of one is stuffing, and not the start of the next picture.
	aligned bool

	held   []byte // while parser is nil
	probed int    // of held

	size    int64 // the bytes written
	emitted int64 // the bytes given to sink
	stamps  stamps
	units   splitter
}

// New starts a stream of a codec, which is sniffed if id is empty.
func New(sink Sink, id codec.ID, aligned bool) *Track {
	t := &Track{sink: sink, aligned: aligned}
	t.Declare(id)
	return t
}

// Codec is empty while it is unknown.
func (t *Track) Codec() codec.ID {
	if t.parser == nil {
		return ""
	}
	return t.parser.ID()
}

// Declare names the codec of the bytes held back and of those to come.
func (t *Track) Declare(id codec.ID) {
	parser := catalog.NewParser(id)
	if parser == nil {
		return
	}
	if t.parser != nil {
		t.Cut()
	}
	t.parser = parser
	t.units = splitter{
		track: t, size: t.size - int64(len(t.held)), tail: ^uint32(0), head: t.units.head[:0],
		zeroByte: id == codec.H264 || id == codec.HEVC, pictureCode: pictureCode(id),
	}
	t.units.write(t.held)
	t.held, t.probed = nil, 0
}

func pictureCode(id codec.ID) int {
	switch id {
	case codec.MPEG1, codec.MPEG2:
		return 0x00
	case codec.MPEG4:
		return 0xB6
	}
	return noCode
}

// Packet says that a packet's payload begins with the next byte.
func (t *Track) Packet(stamp pes.Stamp) { t.stamps.packet(t.size, stamp) }

// Write takes the next bytes of the stream.
func (t *Track) Write(p []byte) {
	t.size += int64(len(p))
	if t.parser != nil {
		t.units.write(p)
		return
	}
	if t.held = append(t.held, p...); len(t.held)-t.probed >= probeStep {
		t.probe()
	}
	if len(t.held) > probeLimit {
		t.release(len(t.held) - probeLimit/2)
	}
}

// probe sniffs the newest bytes, with enough before them to see a header whole.
func (t *Track) probe() {
	from := max(0, t.probed-2*probeStep)
	t.probed = len(t.held)
	t.Declare(catalog.Sniff(t.held[from:]))
}

// release gives up the oldest n bytes held.
func (t *Track) release(n int) {
	t.stray(t.emitted + int64(n))
	t.held, t.probed = t.held[:copy(t.held, t.held[n:])], max(0, t.probed-n)
}

// Lost says that bytes are missing here.
func (t *Track) Lost() {
	if t.parser != nil {
		t.units.flush()
		t.parser.Lost()
	}
}

// Pending is the number of bytes written that sink has not had.
func (t *Track) Pending() int64 { return t.size - t.emitted }

// Cut ends the current picture here, and gives sink all bytes so far.
func (t *Track) Cut() {
	if t.parser == nil {
		t.probe()
	}
	if t.parser == nil {
		t.release(len(t.held))
		return
	}
	t.units.flush()
	t.emit(t.parser.Cut(t.size))
	t.stray(t.size)
}

func (t *Track) emit(p *codec.Picture) {
	if p == nil || p.Size <= 0 || p.Offset < t.emitted || p.Offset+p.Size > t.size {
		return
	}
	t.stray(p.Offset)
	t.emitted += p.Size
	t.sink.Picture(p, t.stamps.take(p.Offset, t.emitted))
}

func (t *Track) stray(end int64) {
	if end > t.emitted {
		t.sink.Stray(end - t.emitted)
		t.emitted = end
		t.stamps.forget(end)
	}
}
