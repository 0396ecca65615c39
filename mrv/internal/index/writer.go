package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"mrvfs/mrv/internal/wire"
)

// The footer: table length (4 bytes), its CRC32C (4), Version (2), magic.
const (
	magic      = "MRVIDX"
	footerSize = 10 + len(magic)
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrTooLarge reports a video whose index would pass the limits.
var ErrTooLarge = errors.New("the video is too long or too dense to index")

// Writer appends to an index. Its first error sticks, so a scanner need not
// check any call.
type Writer struct {
	out    io.Writer
	format uint8
	size   int64
	pages  []Page
	totals Totals
	err    error
}

// NewWriter starts an index. It writes nothing before the first page or blob.
func NewWriter(out io.Writer, format uint8) *Writer { return &Writer{out: out, format: format} }

// Blob stores bytes that belong to no page, for Table.Read.
func (w *Writer) Blob(data []byte) Range {
	r := Range{w.size, int64(len(data))}
	if w.err == nil && len(data) > MaxBlobSize {
		w.err = ErrTooLarge
	}
	if w.err == nil && len(data) > 0 {
		if _, err := w.out.Write(data); err != nil {
			w.err = fmt.Errorf("write the video index: %w", err)
		}
	}
	w.size += r.Length
	return r
}

// Add appends the next page. It sets p's Source.Offset, Data and At itself,
// and keeps no reference to data.
func (w *Writer) Add(p Page, data []byte) {
	if w.err == nil && len(w.pages) == MaxPages {
		w.err = ErrTooLarge
	}
	p.Source.Offset, p.At, p.Data = w.totals.Sizes[High-1], w.totals.Duration, w.Blob(data)
	if w.err == nil {
		w.pages = append(w.pages, p)
		w.totals.add(&p)
	}
}

// Totals sums the pages so far.
func (w *Writer) Totals() Totals { return w.totals }

// Err is the first error.
func (w *Writer) Err() error { return w.err }

// Snapshot is the table of the pages so far; file holds what was written.
func (w *Writer) Snapshot(f Facts, file io.ReaderAt) *Table {
	n := len(w.pages)
	return &Table{Format: w.format, Facts: f, Pages: w.pages[:n:n], Totals: w.totals, Growing: true, file: file, size: w.size}
}

// Close writes the table and the footer.
func (w *Writer) Close(f Facts) error {
	b := appendFacts([]byte{w.format}, f)
	b = wire.AppendUint(b, len(w.pages))
	var end int64
	for i := range w.pages {
		b = appendPage(b, &w.pages[i], end)
		end = w.pages[i].Data.End()
	}
	w.Blob(seal(b))
	return w.err
}

// seal appends the footer to a table.
func seal(b []byte) []byte {
	sum := crc32.Checksum(b, castagnoli)
	b = binary.LittleEndian.AppendUint32(b, uint32(len(b)))
	b = binary.LittleEndian.AppendUint32(b, sum)
	b = binary.LittleEndian.AppendUint16(b, Version)
	return append(b, magic...)
}

const (
	flagTimed = 1 << iota
	flagPaddable
)

func appendFacts(b []byte, f Facts) []byte {
	var flags byte
	if f.Timed {
		flags |= flagTimed
	}
	if f.Paddable {
		flags |= flagPaddable
	}
	b = wire.AppendBytes(append(b, flags), []byte(f.Container))
	b = wire.AppendBytes(b, []byte(f.Codec))
	b = wire.AppendUint(wire.AppendUint(b, f.Extra[0]), f.Extra[1])
	return wire.AppendBytes(b, f.Head)
}

// appendPage encodes p; the description of the page before ends at end.
func appendPage(b []byte, p *Page, end int64) []byte {
	for _, v := range [...]int64{
		p.Source.Length, p.Data.Offset - end, p.Data.Length, int64(p.Duration), p.Sizes[0], p.Sizes[1],
		int64(p.Pictures[0]), int64(p.Pictures[1]), int64(p.Pictures[2]), int64(p.Behind), int64(p.Ahead), int64(p.Entry),
	} {
		b = wire.AppendUint(b, v)
	}
	return b
}
