package ps

import (
	"encoding/binary"
	"io"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/startcode"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// videoStreams is the number of video stream IDs.
const videoStreams = 16

type scanner struct {
	*mux.Builder
	framer mux.Framer
	synced bool
	junk   mux.Skipped
	dirty  bool // the junk has bytes other than zero, so it may have been video

	feeds  [videoStreams]*mux.Feed
	mapped [videoStreams]codec.ID // by the program stream map

	clear, scrambled int64 // video packets
}

var _ container.Scanner = (*scanner)(nil)

func newScanner(w *index.Writer, syntax mux.Syntax) *scanner {
	s := &scanner{Builder: mux.NewBuilder(w, syntax), synced: true}
	s.framer = mux.Framer{Parse: s.parse, Window: window}
	return s
}

func (s *scanner) Write(p []byte) { s.framer.Write(p) }

func (s *scanner) Finish(io.ReaderAt, int64) (index.Facts, error) {
	s.framer.Close()
	s.junk.End(s.Builder)
	facts, err := s.Builder.Finish()
	if s.scrambled > 0 && (err != nil || s.scrambled > s.clear) {
		err = container.Refuse("the video is scrambled")
	}
	return facts, err
}

func (s *scanner) parse(p []byte, last bool) int {
	at := 0
	for at < len(p) {
		c, result := s.next(p[at:], last)
		if result == short {
			break
		}
		if result == invalid {
			at += s.skip(p[at:])
			continue
		}
		if !s.synced {
			s.resume()
		}
		s.carrier(p[at:at+c.size], c)
		at += c.size
	}
	return at
}

// next measures a carrier. After junk, where a start code may be chance, it
// must have a pack header or be followed by another start code.
func (s *scanner) next(p []byte, last bool) (carrier, outcome) {
	c, result := measure(p)
	switch {
	case result == short && last && c.size > 0 && s.synced:
		c.size = len(p) // players use what there is of the last packet
		return c, whole
	case result == short && last:
		return c, invalid
	case result != whole || s.synced || c.pack > 0:
		return c, result
	case len(p) < c.size+codeSize && !last:
		return c, short
	case len(p) < c.size+codeSize || isCode(p[c.size:]):
		return c, whole
	}
	return c, invalid
}

// skip passes the junk up to where the next start code is or may be.
func (s *scanner) skip(p []byte) int {
	n := 1 + startcode.Search(p[1:])
	if n == 0 {
		n = max(1, len(p)-2)
	}
	for i := 0; i < n && !s.dirty; i++ {
		s.dirty = p[i] != 0
	}
	s.junk.Add(s.Builder, n)
	s.synced = false
	return n
}

// resume ends a stretch of junk. A few zeros are the padding of a video CD.
func (s *scanner) resume() {
	const sector = 2048
	for _, f := range s.feeds {
		if f != nil && (s.dirty || s.junk.Total >= sector/2) {
			f.Lost()
		}
	}
	s.junk.End(s.Builder)
	s.synced, s.dirty = true, false
}

func (s *scanner) carrier(p []byte, c carrier) {
	shape := mux.Shape{Head: int32(len(p)), Pack: uint8(c.pack)}
	switch packet := p[c.pack:]; {
	case pes.IsVideo(c.id):
		shape = s.video(packet, shape)
	case c.id == pes.Padding:
		shape.Kind = mux.Filler
	case c.id == streamMap:
		s.readMap(packet)
	}
	s.Add(shape, 1)
}

func (s *scanner) video(packet []byte, shape mux.Shape) mux.Shape {
	n := packet[3] - pes.FirstVideo
	if s.feeds[n] == nil {
		s.feeds[n] = s.NewFeed(s.mapped[n], 0, 0)
		s.feeds[n].ID = packet[3]
	}
	f := s.feeds[n]
	shape.Kind = mux.Filler
	switch h, result := pes.Parse(packet); {
	case result != pes.Whole:
		if len(packet) > pes.PrefixSize {
			f.Lost()
		}
	case h.Scrambled:
		s.scrambled++
		f.Blind()
	case h.Size < len(packet):
		s.clear++
		payload := packet[h.Size:]
		f.Packet(h.Stamp)
		f.Write(payload)
		shape.Kind, shape.Stream = mux.Video, f.Slot
		shape.Head, shape.Payload = shape.Head-int32(len(payload)), int32(len(payload))
		if h.MPEG1 {
			shape.Marks = mux.MPEG1
		}
	}
	return shape
}

// readMap learns the codecs of streams that have not begun. Without a map
// they are sniffed.
func (s *scanner) readMap(packet []byte) {
	const infoLengthAt, entrySize, crcSize = 8, 4, 4
	if len(packet) < infoLengthAt+2 {
		return
	}
	at := infoLengthAt + 2 + int(binary.BigEndian.Uint16(packet[infoLengthAt:])) + 2
	for ; at+entrySize+crcSize <= len(packet); at += entrySize + int(binary.BigEndian.Uint16(packet[at+2:])) {
		if id := packet[at+1]; pes.IsVideo(id) {
			s.mapped[id-pes.FirstVideo] = pes.Codec(packet[at])
		}
	}
}
