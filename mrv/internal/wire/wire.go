// Package wire reads and writes the variable-length integers and byte strings
// that an index is made of.
package wire

import (
	"encoding/binary"
	"errors"
)

// ErrDamaged reports index bytes that no scanner could have written.
var ErrDamaged = errors.New("the video index is damaged")

// Max bounds every number in an index, so that sums of a few cannot overflow.
const Max = 1 << 60

// Integer is any of the number types that an index stores.
type Integer interface {
	~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32
}

// AppendUint appends v, which must not be negative.
func AppendUint[T Integer](b []byte, v T) []byte { return binary.AppendUvarint(b, uint64(v)) }

// AppendInt appends v, which may be negative.
func AppendInt[T Integer](b []byte, v T) []byte { return binary.AppendVarint(b, int64(v)) }

// AppendBytes appends p after its length.
func AppendBytes(b, p []byte) []byte { return append(AppendUint(b, len(p)), p...) }

// Reader takes values from the front of a buffer. After the first fault every
// method returns zero, so a decoder checks Err once, at its end.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader reads from b. Results of Bytes and Take alias it.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Uint reads a number written by AppendUint; one above limit is a fault.
func (r *Reader) Uint(limit int64) int64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || limit < 0 || v > uint64(limit) {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return int64(v)
}

// Int reads a number written by AppendInt.
func (r *Reader) Int() int64 {
	v, n := binary.Varint(r.rest)
	if n <= 0 || v > Max || v < -Max {
		r.Fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Count reads the length of a list whose items take at least a byte each, so
// that it is safe to allocate for.
func (r *Reader) Count() int { return int(r.Uint(int64(len(r.rest)) - 1)) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if b := r.Take(1); len(b) == 1 {
		return b[0]
	}
	return 0
}

// Bytes reads a string written by AppendBytes.
func (r *Reader) Bytes() []byte { return r.Take(r.Count()) }

// Take reads n bytes.
func (r *Reader) Take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.Fail()
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Len is the number of bytes left; it is 0 after a fault.
func (r *Reader) Len() int { return len(r.rest) }

// Fail records a fault that the decoder itself has found.
func (r *Reader) Fail() { r.rest, r.failed = nil, true }

// Err is ErrDamaged after any fault.
func (r *Reader) Err() error {
	if r.failed {
		return ErrDamaged
	}
	return nil
}
