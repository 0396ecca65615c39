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
	repeated                 // from is the byte
)

// An edit starts where the one before ends.
type edit struct {
	end, from int64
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
func (e *Edits) Repeat(b byte, n int64) { e.add(repeated, int64(b), n) }

// Reset empties e and keeps its memory.
func (e *Edits) Reset() { *e = Edits{edits: e.edits[:0], literals: e.literals[:0]} }

// Size is the number of bytes appended.
func (e *Edits) Size() int64 { return e.size }

func (e *Edits) add(kind editKind, from, n int64) {
	if n <= 0 {
		return
	}
	if last := len(e.edits) - 1; last >= 0 && kind != repeated && e.edits[last].kind == kind &&
		e.edits[last].from+e.size-e.start(last) == from {
		e.edits[last].end += n
	} else {
		e.edits = append(e.edits, edit{e.size + n, from, kind})
	}
	e.size += n
}

func (e *Edits) start(i int) int64 {
	if i == 0 {
		return 0
	}
	return e.edits[i-1].end
}

// Fill implements Content.
func (e *Edits) Fill(p []byte, off int64, src io.ReaderAt) error {
	i := sort.Search(len(e.edits), func(i int) bool { return e.edits[i].end > off })
	for ; len(p) > 0; i++ {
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
			Spread(part, []byte{byte(ed.from)})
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
