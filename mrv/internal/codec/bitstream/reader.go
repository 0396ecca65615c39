// Package bitstream reads and writes the bit fields of video headers, with the
// Exp-Golomb codes and emulation prevention of H.264 and HEVC.
package bitstream

import "math/bits"

// Reader reads bits, most significant first. Past the end it yields zeros and
// remembers the failure, so that a header is checked once, when it is read. A
// copy of a Reader is a bookmark.
type Reader struct {
	data    []byte
	next    int // index in data of the next byte to load
	pos     int // bits read, without emulation prevention bytes
	current byte
	left    int // unread bits of current
	zeros   int // zero bytes just loaded
	escaped bool
	failed  bool
}

// Plain returns a reader of every bit of data.
func Plain(data []byte) Reader { return Reader{data: data} }

// Escaped returns a reader that skips emulation prevention bytes.
func Escaped(data []byte) Reader { return Reader{data: data, escaped: true} }

func (r *Reader) load() {
	if r.escaped && r.zeros >= 2 && r.next < len(r.data) && r.data[r.next] == 3 {
		r.next++
		r.zeros = 0
	}
	r.left = 8
	if r.next == len(r.data) {
		r.current, r.failed = 0, true
		return
	}
	r.current = r.data[r.next]
	r.next++
	if r.zeros++; r.current != 0 {
		r.zeros = 0
	}
}

// Bits reads n bits, at most 32.
func (r *Reader) Bits(n int) uint32 {
	var v uint32
	r.pos += n
	for n > 0 {
		if r.left == 0 {
			r.load()
		}
		take := min(n, r.left)
		r.left -= take
		n -= take
		v = v<<take | uint32(r.current>>r.left)&(1<<take-1)
	}
	return v
}

// Flag reads one bit.
func (r *Reader) Flag() bool { return r.Bits(1) == 1 }

// Skip passes over n bits.
func (r *Reader) Skip(n int) {
	for ; n > 0 && !r.failed; n -= 32 {
		r.Bits(min(n, 32))
	}
}

// UE reads an unsigned Exp-Golomb code.
func (r *Reader) UE() uint32 {
	for zeros := 0; zeros < 32; {
		if r.left == 0 {
			r.load()
		}
		run := min(bits.LeadingZeros8(r.current<<(8-r.left)), r.left)
		zeros += run
		r.pos += run
		r.left -= run
		if r.left > 0 && zeros < 32 {
			return r.Bits(zeros+1) - 1
		}
	}
	r.failed = true
	return 0
}

// UpTo reads an unsigned Exp-Golomb code, and fails with 0 if it exceeds limit.
func (r *Reader) UpTo(limit uint32) int {
	v := r.UE()
	if v > limit {
		r.failed = true
		return 0
	}
	return int(v)
}

// SE reads a signed Exp-Golomb code.
func (r *Reader) SE() int32 {
	v := r.UE()
	if v&1 == 1 {
		return int32(v>>1) + 1
	}
	return -int32(v >> 1)
}

// Fail records that what was read makes no sense.
func (r *Reader) Fail() { r.failed = true }

// Failed reports whether the data ran out or held a value out of range.
func (r *Reader) Failed() bool { return r.failed }

// Pos counts the bits read, without emulation prevention bytes.
func (r *Reader) Pos() int { return r.pos }

// Consumed counts the bytes of the data that reading has touched.
func (r *Reader) Consumed() int { return r.next }
