package track

import (
	"encoding/binary"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/startcode"
)

// lookahead is how far past a unit's head the splitter must see to know that
// no start code, with its zero byte, begins inside the head.
const lookahead = 4

// splitter finds start codes, and shows the parser the head of each unit.
type splitter struct {
	track *Track
	// zeroByte gives a zero before a start code to the unit that follows.
	zeroByte bool
	// pictureCode is the start code that timestamps are tied to, or noCode.
	pictureCode int

	size int64  // the offset of the next byte
	tail uint32 // the last four bytes

	offset, body int64 // of the current unit
	fresh        bool  // its first byte is yet to come
	want         int   // bytes of it; 0 once shown, or if the parser wants none
	head         []byte
}

func (s *splitter) write(p []byte) {
	if len(p) == 0 {
		return
	}
	done := 0 // the bytes of p before the current unit's remainder
	switch {
	case s.tail&0xFFFF == 0 && p[0] == 1:
		done = s.startCode(p, done, 1)
	case s.tail&0xFF == 0 && len(p) > 1 && p[0] == 0 && p[1] == 1:
		done = s.startCode(p, done, 2)
	}
	for {
		i := startcode.Search(p[done:])
		if i < 0 {
			break
		}
		done = s.startCode(p, done, done+i+3)
	}
	if s.fresh || s.want > 0 {
		s.gather(p[done:])
	}
	s.size += int64(len(p))
	if len(p) >= 4 {
		s.tail = binary.BigEndian.Uint32(p[len(p)-4:])
		return
	}
	for _, b := range p {
		s.tail = s.tail<<8 | uint32(b)
	}
}

// startCode ends the current unit, whose remainder begins at p[from], and
// starts one whose body is at p[body].
func (s *splitter) startCode(p []byte, from, body int) int {
	if s.fresh || s.want > 0 {
		s.gather(p[from:body])
	}
	offset := s.size + int64(body) - 3
	if s.zeroByte && s.byteAt(p, body-4) == 0 && offset > s.track.emitted &&
		(!s.track.aligned || !s.track.stamps.begins(offset)) {
		offset--
	}
	s.show(offset)
	s.offset, s.body, s.fresh = offset, s.size+int64(body), true
	return body
}

// byteAt is p[i], reaching back into earlier writes for a negative i.
func (s *splitter) byteAt(p []byte, i int) byte {
	if i >= 0 {
		return p[i]
	}
	return byte(s.tail >> (8 * (-i - 1)))
}

func (s *splitter) gather(p []byte) {
	if s.fresh && len(p) > 0 {
		s.fresh, s.head, s.want = false, s.head[:0], min(s.track.parser.Want(p[0]), codec.MaxHead)
	}
	if s.want == 0 {
		return
	}
	s.head = append(s.head, p[:min(len(p), s.want+lookahead-len(s.head))]...)
	if len(s.head) == s.want+lookahead {
		s.show(s.body + int64(s.want))
	}
}

// show gives the parser the current unit, which reaches at least to end.
func (s *splitter) show(end int64) {
	n := min(int64(s.want), end-s.body)
	if s.want = 0; n <= 0 {
		return
	}
	if int(s.head[0]) == s.pictureCode {
		s.track.stamps.pictureCode(s.offset)
	}
	s.track.emit(s.track.parser.Unit(codec.Unit{Offset: s.offset, Body: s.body, Head: s.head[:n]}))
}

// flush ends the current unit here: what follows does not continue it.
func (s *splitter) flush() {
	s.show(s.size)
	s.fresh, s.tail = false, ^uint32(0)
}
