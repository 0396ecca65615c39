package container

import (
	"fmt"
	"io"
	"sort"

	"mrvfs/mrv/internal/index"
)

// Edits is a Content made of ranges of the original, literal bytes and
// repeated bytes. The zero value is empty and ready for use.
type Edits struct {
	edits    []edit
	literals []byte
	size     int64
}

var _ Content = (*Edits)(nil)

type editKind uint8

const (
	copied   editKind = iota // from is an offset in the original
	literal                  // from is an offset in literals
	repeated                 // from is the offset in literals of a pattern
)

// An edit starts where the one before ends.
type edit struct {
	end, from int64
	period    int32 // the length of the pattern
	kind      editKind
}

// Copy appends n bytes of the original.
func (e *Edits) Copy(offset, n int64) { e.add(copied, offset, n) }

// Literal appends a copy of p.
func (e *Edits) Literal(p []byte) {
	e.add(literal, int64(len(e.literals)), int64(len(p)))
	e.literals = append(e.literals, p...)
}

// Repeat appends b, n times.
func (e *Edits) Repeat(b byte, n int64) { e.Pattern([]byte{b}, n) }

// Pattern appends a short p, n times.
func (e *Edits) Pattern(p []byte, n int64) {
	if n <= 0 || len(p) == 0 {
		return
	}
	e.size += n * int64(len(p))
	e.edits = append(e.edits, edit{e.size, int64(len(e.literals)), int32(len(p)), repeated})
	e.literals = append(e.literals, p...)
}

// Splice appends n bytes of o, from off. They must hold no Pattern or Repeat.
func (e *Edits) Splice(o *Edits, off, n int64) {
	for i := o.find(off); n > 0; i++ {
		ed := o.edits[i]
		from, take := ed.from+off-o.start(i), min(n, ed.end-off)
		if ed.kind == copied {
			e.Copy(from, take)
		} else {
			e.Literal(o.literals[from : from+take])
		}
		off, n = off+take, n-take
	}
}

// Reset empties e and keeps its memory.
func (e *Edits) Reset() { *e = Edits{edits: e.edits[:0], literals: e.literals[:0]} }

// Size is the number of bytes appended.
func (e *Edits) Size() int64 { return e.size }

func (e *Edits) add(kind editKind, from, n int64) {
	if n <= 0 {
		return
	}
	if last := len(e.edits) - 1; last >= 0 && e.edits[last].kind == kind &&
		e.edits[last].from+e.size-e.start(last) == from {
		e.edits[last].end += n
	} else {
		e.edits = append(e.edits, edit{end: e.size + n, from: from, kind: kind})
	}
	e.size += n
}

func (e *Edits) start(i int) int64 {
	if i == 0 {
		return 0
	}
	return e.edits[i-1].end
}

func (e *Edits) find(off int64) int {
	return sort.Search(len(e.edits), func(i int) bool { return e.edits[i].end > off })
}

// Fill implements Content.
func (e *Edits) Fill(p []byte, off int64, src io.ReaderAt) error {
	for i := e.find(off); len(p) > 0; i++ {
		ed := e.edits[i]
		part := p[:min(int64(len(p)), ed.end-off)]
		from := ed.from + off - e.start(i)
		switch ed.kind {
		case copied:
			if err := ReadSource(src, part, from); err != nil {
				return err
			}
		case literal:
			copy(part, e.literals[from:])
		case repeated:
			pattern := e.literals[ed.from:][:ed.period]
			n := copy(part, pattern[(from-ed.from)%int64(ed.period):])
			Spread(part[n:], pattern)
		}
		p, off = p[len(part):], off+int64(len(part))
	}
	return nil
}

// ReadSource fills p from the original.
func ReadSource(src io.ReaderAt, p []byte, off int64) error {
	if err := index.ReadFull(src, p, off); err != nil {
		return fmt.Errorf("read the original at offset %d: %w", off, err)
	}
	return nil
}

// Spread fills p with repeats of pattern.
func Spread(p, pattern []byte) {
	for n := copy(p, pattern); n < len(p); {
		n += copy(p[n:], p[:n])
	}
}
