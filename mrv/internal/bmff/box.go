// Package bmff reads and writes the boxes of MP4, MOV and 3GP files (ISO/IEC
// 14496-12 and its ancestor, QuickTime).
//
// Sample tables are walked where they lie and never unpacked, so the memory
// used does not depend on any count that a file claims.
package bmff

import (
	"encoding/binary"
	"fmt"
	"math"
)

var be = binary.BigEndian

// Type is a four-character code.
type Type string

// Header lengths: with a 32-bit size, and with a 64-bit one.
const (
	ShortHeader = 8
	LongHeader  = 16
)

// ToEnd is the size of a box that runs to the end of its parent or file.
const ToEnd = -1

// maxSize keeps sums of offsets and sizes far from overflow.
const maxSize = 1 << 56

// maxChildren bounds the boxes in one parent.
const maxChildren = 1 << 16

// Header is the start of a box.
type Header struct {
	Type   Type
	Size   int64 // of the whole box, or ToEnd
	Length int   // of the header
}

// ParseHeader reads the header at the start of b. It reports false if b is too
// short or the size is impossible.
func ParseHeader(b []byte) (Header, bool) {
	if len(b) < ShortHeader {
		return Header{}, false
	}
	h := Header{Type: Type(b[4:8]), Size: int64(be.Uint32(b)), Length: ShortHeader}
	switch h.Size {
	case 0:
		h.Size = ToEnd
		return h, true
	case 1:
		if len(b) < LongHeader || be.Uint64(b[8:]) > maxSize {
			return Header{}, false
		}
		h.Size, h.Length = int64(be.Uint64(b[8:])), LongHeader
	}
	return h, h.Size >= int64(h.Length)
}

// Box is a box held in memory. The zero Box stands for one that is absent.
type Box struct {
	Type   Type
	Offset int64  // of Raw in the file
	Raw    []byte // header and body
	Body   []byte
}

// Boxes is the children of a box, in order.
type Boxes []Box

// Split cuts b, which lies at offset in the file, into boxes. It ignores the
// zero word with which QuickTime may end a list.
func Split(b []byte, offset int64) (Boxes, error) {
	var boxes Boxes
	for len(b) >= ShortHeader && be.Uint32(b) != 0 {
		h, ok := ParseHeader(b)
		if !ok || h.Size > int64(len(b)) {
			return boxes, fmt.Errorf("the %q box at byte %d does not fit in its parent", b[4:8], offset)
		}
		if len(boxes) == maxChildren {
			return boxes, fmt.Errorf("a box has more than %d children", maxChildren)
		}
		boxes = append(boxes, Box{h.Type, offset, b[:h.Size], b[h.Length:h.Size]})
		b, offset = b[h.Size:], offset+h.Size
	}
	return boxes, nil
}

// BodyOffset is where Body lies in the file.
func (b Box) BodyOffset() int64 { return b.Offset + int64(len(b.Raw)-len(b.Body)) }

// Children splits the body of a container box. With an error it also returns
// the children before the fault.
func (b Box) Children() (Boxes, error) { return Split(b.Body, b.BodyOffset()) }

// after returns the boxes that follow n bytes of fields in the body.
func (b Box) after(n int) (Boxes, error) {
	if len(b.Body) < n {
		return nil, b.short()
	}
	return Split(b.Body[n:], b.BodyOffset()+int64(n))
}

// Present reports whether the box was found.
func (b Box) Present() bool { return b.Raw != nil }

// Version is the first byte of a full box.
func (b Box) Version() uint8 {
	if len(b.Body) == 0 {
		return 0
	}
	return b.Body[0]
}

func (b Box) short() error {
	return fmt.Errorf("the %q box at byte %d claims more than it holds", b.Type, b.Offset)
}

// Find returns the first box of a type, or the zero Box.
func (bs Boxes) Find(t Type) Box {
	for _, b := range bs {
		if b.Type == t {
			return b
		}
	}
	return Box{}
}

// inside returns the children of the first box of a type, which must exist.
func (bs Boxes) inside(t Type) (Boxes, error) {
	b := bs.Find(t)
	if !b.Present() {
		return nil, missing(t)
	}
	return b.Children()
}

func missing(t Type) error { return fmt.Errorf("the %q box is missing", t) }

// AppendHeader appends the shortest header for a box with a body of n bytes.
func AppendHeader(dst []byte, t Type, n int64) []byte {
	if n+ShortHeader <= math.MaxUint32 {
		return append(be.AppendUint32(dst, uint32(n+ShortHeader)), t...)
	}
	dst = append(be.AppendUint32(dst, 1), t...)
	return be.AppendUint64(dst, uint64(n+LongHeader))
}

// AppendWords appends a box whose body is 32-bit words.
func AppendWords(dst []byte, t Type, words ...uint32) []byte {
	dst = AppendHeader(dst, t, 4*int64(len(words)))
	for _, w := range words {
		dst = be.AppendUint32(dst, w)
	}
	return dst
}

// fields reads big-endian fields from a body. Reading past the end yields
// zeros and sets failed, so a caller checks once.
type fields struct {
	rest   []byte
	failed bool
}

func (f *fields) u32() uint32 {
	if len(f.rest) < 4 {
		f.failed = true
		return 0
	}
	v := be.Uint32(f.rest)
	f.rest = f.rest[4:]
	return v
}

func (f *fields) u64() uint64 { return uint64(f.u32())<<32 | uint64(f.u32()) }

// optional reads a word if it is present, and otherwise returns the default.
func (f *fields) optional(present bool, otherwise uint32) uint32 {
	if present {
		return f.u32()
	}
	return otherwise
}

// rows returns the rows of a table: a full box with a count and rows of the
// given width. An absent box has none.
func (b Box) rows(width int) ([]byte, error) {
	if !b.Present() {
		return nil, nil
	}
	if len(b.Body) < 8 {
		return nil, b.short()
	}
	n := int64(be.Uint32(b.Body[4:])) * int64(width)
	if n > int64(len(b.Body)-8) {
		return nil, b.short()
	}
	return b.Body[8 : 8+n], nil
}
