package mrv

import (
	"fmt"
	"io"
	"unsafe"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// Index is an open index. It is immutable, and safe for concurrent use.
type Index struct {
	table  *index.Table
	reader container.Reader
}

// OpenIndex reads the table at the end of an index of the given size. The
// rest is read as views need it, so file must stay readable.
func OpenIndex(file io.ReaderAt, size int64) (*Index, error) {
	table, err := index.Open(file, size)
	if err != nil {
		return nil, err
	}
	return newIndex(table)
}

func newIndex(table *index.Table) (*Index, error) {
	format := formatByID(table.Format)
	if format == nil {
		return nil, fmt.Errorf("%w: unknown container %d", wire.ErrDamaged, table.Format)
	}
	reader, err := format.Open(table)
	if err != nil {
		return nil, err
	}
	return &Index{table, reader}, nil
}

// Summary is the one that the Scanner gave, or that of a snapshot's pages.
func (x *Index) Summary() Summary { return summarize(x.table.Facts, x.table.Totals) }

// Footprint is about how many bytes of memory x holds.
func (x *Index) Footprint() int64 {
	const fixed = 512
	return fixed + int64(len(x.table.Pages))*int64(unsafe.Sizeof(index.Page{})) + 2*int64(len(x.table.Facts.Head))
}

// Runs gives the level runs of n bytes of the original, or of as many as
// there are.
func (x *Index) Runs(off, n int64) ([]Run, error) {
	if off < 0 || n < 0 {
		return nil, fmt.Errorf("level runs of %d bytes at offset %d: the range is negative", n, off)
	}
	end := off + min(n, x.table.Totals.Sizes[2]-off)
	var all, runs []index.Run
	for i := x.table.Find(off); i < len(x.table.Pages) && x.table.Pages[i].Source.Offset < end; i++ {
		var err error
		if runs, err = x.reader.Runs(i, runs[:0]); err != nil {
			return nil, err
		}
		at := x.table.Pages[i].Source.Offset
		for _, r := range runs {
			all = index.AddRun(all, r.Level, min(end, at+r.Length)-max(off, at))
			at += r.Length
		}
		if at != x.table.Pages[i].Source.End() {
			return nil, wire.ErrDamaged
		}
	}
	return appendRuns(nil, all), nil
}
