package bitstream

import "math/bits"

// Writer collects bits in a buffer that it reuses.
type Writer struct {
	data []byte
	pos  int
}

// Reset empties the writer.
func (w *Writer) Reset() { w.data, w.pos = w.data[:0], 0 }

// Bits writes the low n bits of v.
func (w *Writer) Bits(n int, v uint32) {
	for n > 0 {
		if w.pos%8 == 0 {
			w.data = append(w.data, 0)
		}
		room := 8 - w.pos%8
		take := min(n, room)
		n -= take
		w.data[len(w.data)-1] |= byte(v>>n&(1<<take-1)) << (room - take)
		w.pos += take
	}
}

// Flag writes one bit.
func (w *Writer) Flag(set bool) {
	if set {
		w.Bits(1, 1)
	} else {
		w.Bits(1, 0)
	}
}

// UE writes an unsigned Exp-Golomb code.
func (w *Writer) UE(v uint32) {
	n := bits.Len32(v + 1)
	w.Bits(n-1, 0)
	w.Bits(n, v+1)
}

// SE writes a signed Exp-Golomb code.
func (w *Writer) SE(v int32) {
	if v > 0 {
		w.UE(uint32(v)*2 - 1)
	} else {
		w.UE(uint32(-v) * 2)
	}
}

// Copy writes the bits between two bookmarks of one reader.
func (w *Writer) Copy(from, to Reader) {
	for n := to.pos - from.pos; n > 0; n -= 32 {
		take := min(n, 32)
		w.Bits(take, from.Bits(take))
	}
}

// Pos counts the bits written.
func (w *Writer) Pos() int { return w.pos }

// Bytes returns what was written, padded with zero bits.
func (w *Writer) Bytes() []byte { return w.data }

// AppendEscaped appends data to dst, with emulation prevention bytes.
func AppendEscaped(dst, data []byte) []byte {
	zeros := 0
	for _, b := range data {
		if zeros == 2 && b <= 3 {
			dst, zeros = append(dst, 3), 0
		}
		dst = append(dst, b)
		if zeros++; b != 0 {
			zeros = 0
		}
	}
	return dst
}
