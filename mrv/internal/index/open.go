package index

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"slices"
	"time"

	"mrvfs/mrv/internal/wire"
)

// pageFields is the least length of a page's record in the table.
const pageFields = 12

// Open reads the footer and the table of an index of the given size.
func Open(file io.ReaderAt, size int64) (*Table, error) {
	t := &Table{file: file, size: size}
	footer, err := t.Read(Range{size - int64(footerSize), int64(footerSize)})
	if err != nil {
		return nil, err
	}
	if string(footer[10:]) != magic {
		return nil, wire.ErrDamaged
	}
	if v := binary.LittleEndian.Uint16(footer[8:]); v != Version {
		return nil, fmt.Errorf("the video index has version %d, not %d: index the file again", v, Version)
	}
	length := int64(binary.LittleEndian.Uint32(footer))
	b, err := t.Read(Range{size - int64(footerSize) - length, length})
	if err != nil {
		return nil, err
	}
	if crc32.Checksum(b, castagnoli) != binary.LittleEndian.Uint32(footer[4:]) {
		return nil, wire.ErrDamaged
	}
	r := wire.NewReader(b)
	t.Format, t.Facts = r.Byte(), readFacts(r)
	t.Pages = make([]Page, r.Uint(min(MaxPages, int64(r.Len()/pageFields))))
	var end int64
	for i := range t.Pages {
		t.Pages[i] = t.readPage(r, end)
		t.Totals.add(&t.Pages[i])
		end = t.Pages[i].Data.End()
	}
	if r.Err() != nil || r.Len() != 0 {
		return nil, wire.ErrDamaged
	}
	return t, nil
}

func readFacts(r *wire.Reader) Facts {
	flags := r.Byte()
	return Facts{
		Timed: flags&flagTimed != 0, Paddable: flags&flagPaddable != 0,
		Container: string(r.Bytes()), Codec: string(r.Bytes()),
		Extra: [2]int64{r.Uint(wire.Max), r.Uint(wire.Max)},
		Head:  slices.Clone(r.Bytes()),
	}
}

// readPage decodes the page that follows those in t.Totals.
func (t *Table) readPage(r *wire.Reader, end int64) Page {
	sums := &t.Totals
	p := Page{At: sums.Duration}
	p.Source = Range{sums.Sizes[High-1], r.Uint(wire.Max - sums.Sizes[High-1])}
	p.Data.Offset = end + r.Uint(t.size-end)
	p.Data.Length = r.Uint(t.size - p.Data.Offset)
	p.Duration = time.Duration(r.Uint(wire.Max - int64(sums.Duration)))
	for i := range p.Sizes {
		p.Sizes[i] = r.Uint(wire.Max - sums.Sizes[i])
	}
	for i := range p.Pictures {
		p.Pictures[i] = int32(r.Uint(math.MaxInt32))
	}
	p.Behind = int32(r.Uint(min(math.MaxInt32, p.Source.Offset)))
	p.Ahead = int32(r.Uint(math.MaxInt32))
	p.Entry = Entry(r.Uint(int64(Fused)))
	return p
}
