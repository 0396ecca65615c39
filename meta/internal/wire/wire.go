// Package wire reads the fields of on-disk structures, and checksums them.
// Fixed-width fields are little-endian.
package wire

import (
	"encoding/binary"
	"hash/crc32"
)

// Order is the byte order of every fixed-width field outside keys.
var Order = binary.LittleEndian

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Seal stores in the first four bytes of b the CRC32C of the rest, and returns it.
func Seal(b []byte) uint32 {
	sum := crc32.Checksum(b[4:], castagnoli)
	Order.PutUint32(b, sum)
	return sum
}

// Sealed reports whether b is as Seal left it.
func Sealed(b []byte) bool {
	return len(b) > 4 && Order.Uint32(b) == crc32.Checksum(b[4:], castagnoli)
}

// AppendBytes appends p after its length as a uvarint.
func AppendBytes[T string | []byte](b []byte, p T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(p))), p...)
}

// A Reader takes fields from the front of a buffer. After the first field
// that is cut short or out of range it returns zeros, so a parser checks once.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader returns a reader of b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// OK reports whether every field so far was sound.
func (r *Reader) OK() bool { return !r.bad }

// Done reports whether every field was sound and nothing is left.
func (r *Reader) Done() bool { return !r.bad && len(r.rest) == 0 }

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.rest) }

// Require fails the reader unless ok.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.rest, r.bad = nil, true
	}
}

// Take returns the next n bytes without copying them.
func (r *Reader) Take(n int) []byte {
	r.Require(n >= 0 && n <= len(r.rest))
	if r.bad {
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

func (r *Reader) fixed(n int) uint64 {
	var b [8]byte
	copy(b[:], r.Take(n))
	return Order.Uint64(b[:])
}

// U8 reads one byte.
func (r *Reader) U8() uint8 { return uint8(r.fixed(1)) }

// U16 reads two bytes.
func (r *Reader) U16() uint16 { return uint16(r.fixed(2)) }

// U32 reads four bytes.
func (r *Reader) U32() uint32 { return uint32(r.fixed(4)) }

// U64 reads eight bytes.
func (r *Reader) U64() uint64 { return r.fixed(8) }

// I64 reads eight bytes that hold a size or an offset, which is never negative.
func (r *Reader) I64() int64 {
	v := int64(r.fixed(8))
	r.Require(v >= 0)
	return max(v, 0)
}

// Uvarint reads a base-128 number of at most limit.
func (r *Reader) Uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	r.Require(n > 0 && v <= limit)
	if r.bad {
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Bytes reads what AppendBytes wrote, if it has at most limit bytes.
func (r *Reader) Bytes(limit int) []byte { return r.Take(int(r.Uvarint(uint64(limit)))) }
