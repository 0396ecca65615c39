package codec

import (
	"encoding/binary"
	"iter"
)

// MaxPatch bounds the encoded size of a Patch.
const MaxPatch = 32 << 10

// maxSpan bounds an edit's reach, so that sums of them cannot overflow.
const maxSpan = 1 << 40

// Patch is a list of edits to one picture, encoded so that an index can store
// it as it is. The empty patch changes nothing. Each edit is three uvarints
// (bytes kept since the last edit, bytes removed, bytes inserted) and the
// inserted bytes.
type Patch []byte

// Edit replaces Remove bytes at Offset, counted from the picture's start.
type Edit struct {
	Offset, Remove int64
	Insert         []byte
}

// Edits yields the edits by rising offset. It stops at a malformed one.
func (p Patch) Edits() iter.Seq[Edit] {
	return func(yield func(Edit) bool) {
		for left, end := p, int64(0); len(left) > 0; {
			e, rest, ok := left.first(end)
			if !ok || !yield(e) {
				return
			}
			left, end = rest, e.Offset+e.Remove
		}
	}
}

// first decodes the first edit, given where the one before it ended.
func (p Patch) first(end int64) (e Edit, rest Patch, ok bool) {
	var fields [3]int64
	for i := range fields {
		v, n := binary.Uvarint(p)
		if n <= 0 || v > maxSpan {
			return Edit{}, nil, false
		}
		fields[i], p = int64(v), p[n:]
	}
	if fields[2] > int64(len(p)) {
		return Edit{}, nil, false
	}
	return Edit{Offset: end + fields[0], Remove: fields[1], Insert: p[:fields[2]]}, p[fields[2]:], true
}

// Fits reports whether p is well formed and stays within a picture of this size.
func (p Patch) Fits(size int64) bool {
	for end := int64(0); len(p) > 0; {
		e, rest, ok := p.first(end)
		if !ok || e.Offset+e.Remove > size {
			return false
		}
		p, end = rest, e.Offset+e.Remove
	}
	return true
}

// Growth is the number of bytes by which p lengthens a picture; it may be negative.
func (p Patch) Growth() int64 {
	var growth int64
	for e := range p.Edits() {
		growth += int64(len(e.Insert)) - e.Remove
	}
	return growth
}

// Apply appends the patched picture to dst. The patch must fit the picture.
func (p Patch) Apply(dst, picture []byte) []byte {
	var done int64
	for e := range p.Edits() {
		dst = append(append(dst, picture[done:e.Offset]...), e.Insert...)
		done = e.Offset + e.Remove
	}
	return append(dst, picture[done:]...)
}

// PatchBuilder encodes a Patch in a buffer that it reuses.
type PatchBuilder struct {
	patch Patch
	end   int64
}

// Reset empties the builder, and overwrites the patch that it last returned.
func (b *PatchBuilder) Reset() { b.patch, b.end = b.patch[:0], 0 }

// Add appends an edit, which must not begin before the last one ended.
func (b *PatchBuilder) Add(e Edit) {
	b.patch = binary.AppendUvarint(b.patch, uint64(e.Offset-b.end))
	b.patch = binary.AppendUvarint(b.patch, uint64(e.Remove))
	b.patch = binary.AppendUvarint(b.patch, uint64(len(e.Insert)))
	b.patch = append(b.patch, e.Insert...)
	b.end = e.Offset + e.Remove
}

// Patch returns the edits so far.
func (b *PatchBuilder) Patch() Patch { return b.patch }
