// Package index is the byte format of a video's index, as far as all
// containers share it. docs/views.md describes it.
//
// An index is append-only: pages and blobs, whose contents belong to the
// container, then a table of the pages, then a footer that finds the table.
// Only the table is held in memory.
package index

import (
	"errors"
	"fmt"
	"io"
	"sort"
	"time"

	"mrvfs/mrv/internal/wire"
)

// Version changes whenever the index or the bytes of any view do.
const Version = 1

// Limits, which keep a damaged index from claiming much memory.
const (
	MaxPages    = 1 << 24
	MaxBlobSize = 256 << 20 // of one page or blob
)

// Entry says what a page's pictures need of the page before. It limits how
// far a padded view may shed either.
type Entry uint8

const (
	// Closed pages need nothing.
	Closed Entry = iota
	// Leaning pages have High pictures that refer to Medium ones before.
	Leaning
	// Bound pages need all Medium pictures before, and cannot go Low themselves.
	Bound
	// Fused pages share a picture with the page before: neither can be shed.
	Fused
)

// Page is the table's record of a stretch of the original: a GOP or a few,
// about a second. Pages tile the original from offset 0.
type Page struct {
	Source   Range
	Data     Range         // where the container's description lies in the index
	At       time.Duration // the sum of the durations before
	Duration time.Duration
	Sizes    [2]int64 // its bytes in the low and the medium view
	Pictures [3]int32 // in the low, medium and high view
	// Behind and Ahead are the bytes before and after Source that rendering
	// the page may read.
	Behind, Ahead int32
	Entry         Entry
}

// Reach is all that rendering the page may read of the original.
func (p *Page) Reach() Range {
	return Range{p.Source.Offset - int64(p.Behind), p.Source.Length + int64(p.Behind) + int64(p.Ahead)}
}

// Size is the page's length in the view of a level.
func (p *Page) Size(level Level) int64 {
	if level == High {
		return p.Source.Length
	}
	return p.Sizes[level-1]
}

// Facts are what a scanner knows of the file as a whole.
type Facts struct {
	Container, Codec string
	Timed            bool     // the container has a clock
	Paddable         bool     // its reader is a container.Padder
	Extra            [2]int64 // bytes of the low and medium view outside all pages: heads and tails
	Head             []byte   // the container's own; always in memory, so keep it small
}

// Totals are sums over pages.
type Totals struct {
	Duration time.Duration
	Sizes    [3]int64
	Pictures [3]int64
}

func (t *Totals) add(p *Page) {
	t.Duration += p.Duration
	for i := range t.Sizes {
		t.Sizes[i] += p.Size(Level(i + 1))
		t.Pictures[i] += int64(p.Pictures[i])
	}
}

// Table is an open index. It is immutable, and safe for concurrent use.
type Table struct {
	Format uint8 // the container.Format that wrote it
	Facts  Facts
	Pages  []Page
	Totals Totals // of Pages, without Facts.Extra
	// Growing marks a snapshot. Each of its views must be a prefix of the
	// same view of later snapshots and of the final index.
	Growing bool

	file io.ReaderAt
	size int64
}

// Read returns a page's description or a blob.
func (t *Table) Read(r Range) ([]byte, error) {
	if r.Offset < 0 || r.Length < 0 || r.Length > MaxBlobSize || r.Offset > t.size-r.Length {
		return nil, wire.ErrDamaged
	}
	b := make([]byte, r.Length)
	if err := ReadFull(t.file, b, r.Offset); err != nil {
		return nil, fmt.Errorf("read the video index: %w", err)
	}
	return b, nil
}

// Find is the number of the page that holds an offset of the original, or
// len(t.Pages) past the end.
func (t *Table) Find(offset int64) int {
	return sort.Search(len(t.Pages), func(i int) bool { return t.Pages[i].Source.End() > offset })
}

// ReadFull fills p from r. Running out of bytes is io.ErrUnexpectedEOF, so
// that no caller mistakes it for the end of a view.
func ReadFull(r io.ReaderAt, p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	n, err := r.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}
