package mp4

import (
	"encoding/binary"
	"io"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

type pieceKind uint8

const (
	literal pieceKind = iota // data is the bytes
	copied                   // at is a range of the original
	// In the other kinds, data is the values of a table, each as its difference
	// from the value above it in its column.
	words
	offsets32 // plus base
	offsets64 // plus base
)

// maxColumns is the width of the widest table, stsc.
const maxColumns = 3

// piece is a stretch of the boxes before a view's samples.
type piece struct {
	kind    pieceKind
	columns uint8
	length  int64 // in the view
	base    int64
	data    []byte      // nil once stored
	at      index.Range // where data is in the index, or the bytes in the original
}

// pieces is boxes in the making. Functions never change their arguments' bytes.
type pieces []piece

func text(b []byte) pieces { return pieces{{kind: literal, length: int64(len(b)), data: b}} }

// longestLiteral is the longest box worth storing, to spare a read of the original.
const longestLiteral = 4 << 10

// verbatim is a box of the original.
func verbatim(b bmff.Box) pieces {
	n := int64(len(b.Raw))
	if n <= longestLiteral {
		return text(b.Raw)
	}
	return pieces{{kind: copied, length: n, data: b.Raw, at: index.Range{Offset: b.Offset, Length: n}}}
}

// box wraps its contents in a header.
func box(t bmff.Type, contents ...pieces) pieces {
	body := slices.Concat(contents...)
	return slices.Concat(text(bmff.AppendHeader(nil, t, body.length())), body)
}

func (ps pieces) length() (n int64) {
	for i := range ps {
		n += ps[i].length
	}
	return n
}

// flatten joins pieces that hold no table.
func flatten(ps pieces) []byte {
	b := make([]byte, 0, ps.length())
	for _, p := range ps {
		b = append(b, p.data...)
	}
	return b
}

// joined merges neighbouring literals.
func (ps pieces) joined() (out pieces) {
	for len(ps) > 0 {
		n := 0
		for n < len(ps) && ps[n].kind == literal {
			n++
		}
		if n == 0 {
			out, ps = append(out, ps[0]), ps[1:]
		} else {
			out, ps = append(out, text(flatten(ps[:n]))...), ps[n:]
		}
	}
	return out
}

// store moves the data into the index, where it lies in one stretch.
func (ps pieces) store(w *index.Writer) pieces {
	stored := ps.joined()
	for i := range stored {
		p := &stored[i]
		if p.kind != copied {
			p.at = w.Blob(p.data)
		}
		p.data = nil
	}
	return stored
}

func (p *piece) part() container.Part {
	part := container.Part{Length: p.length, Level: index.Low}
	if p.kind == copied {
		part.Source = p.at
	} else {
		part.Index = p.at
	}
	return part
}

func (p *piece) render(t *index.Table) (content container.Content, err error) {
	if p.kind == copied {
		var e container.Edits
		e.Copy(p.at.Offset, p.at.Length)
		return &e, nil
	}
	data := p.data
	if data == nil {
		if data, err = t.Read(p.at); err != nil {
			return nil, err
		}
	}
	if p.kind == literal {
		return inMemory(data), nil
	}
	return p.unpack(data)
}

func (p *piece) unpack(data []byte) (inMemory, error) {
	if p.columns == 0 || p.columns > maxColumns || p.length > 8*int64(len(data)) {
		return nil, wire.ErrDamaged
	}
	var above [maxColumns]int64
	out, r := make([]byte, 0, p.length), wire.NewReader(data)
	for column := uint8(0); r.Len() > 0; column++ {
		if column == p.columns {
			column = 0
		}
		above[column] += r.Int()
		if v := above[column] + p.base; p.kind == offsets64 {
			out = binary.BigEndian.AppendUint64(out, uint64(v))
		} else {
			out = binary.BigEndian.AppendUint32(out, uint32(v))
		}
	}
	return out, r.Err()
}

// inMemory is a Content that is all there.
type inMemory []byte

func (b inMemory) Size() int64 { return int64(len(b)) }

func (b inMemory) Fill(p []byte, off int64, _ io.ReaderAt) error {
	copy(p, b[off:])
	return nil
}

// blockValues is about how many values of a table are unpacked at once.
const blockValues = 16 << 10

// table packs the rows of a box as they come.
type table struct {
	rows   int64
	blocks pieces
	above  [maxColumns]int64
}

func (t *table) add(row ...int64) {
	if len(t.blocks) == 0 || t.blocks[len(t.blocks)-1].length >= 4*blockValues {
		t.blocks, t.above = append(t.blocks, piece{kind: words, columns: uint8(len(row))}), [maxColumns]int64{}
	}
	p := &t.blocks[len(t.blocks)-1]
	for i, v := range row {
		p.data, t.above[i] = wire.AppendInt(p.data, v-t.above[i]), v
	}
	p.length += 4 * int64(len(row))
	t.rows++
}

// box is the table as a full box: the given fields, the count, and the rows.
func (t *table) box(name bmff.Type, fields ...uint32) pieces {
	var b []byte
	for _, f := range append(fields, uint32(t.rows)) {
		b = binary.BigEndian.AppendUint32(b, f)
	}
	return box(name, text(b), t.blocks)
}

// offsetBox is a table of offsets in the mdat's body, which begins at base.
func (t table) offsetBox(base int64, wide bool) pieces {
	name := bmff.Type("stco")
	if wide {
		name = "co64"
	}
	t.blocks = slices.Clone(t.blocks)
	for i := range t.blocks {
		p := &t.blocks[i]
		p.kind, p.base = offsets32, base
		if wide {
			p.kind, p.length = offsets64, 2*p.length
		}
	}
	return t.box(name, 0)
}

// runTable packs equal values in a row as (count, value).
type runTable struct {
	table
	count, value int64
}

func (t *runTable) repeat(value int64) {
	if value != t.value {
		t.end()
	}
	t.count, t.value = t.count+1, value
}

func (t *runTable) end() {
	if t.count > 0 {
		t.add(t.count, t.value)
		t.count = 0
	}
}
