// Package container is what a container format implements to get views.
//
// Indexing turns a file into pages (package index). Viewing turns pages into a
// Layout: a list of parts of known length, each rendered on demand into a
// Content, usually Edits. Package mrv does the rest: sniffing, the table,
// caching, the high view, and the choice of levels in a padded view.
package container

import (
	"fmt"
	"io"
	"time"

	"mrvfs/mrv/internal/index"
)

// MaxSniff is the most that Sniff is ever shown.
const MaxSniff = 64 << 10

// MaxLag bounds how far a Scanner's runs may trail its input.
const MaxLag = 8 << 20

// Verdict is a format's opinion of the start of a file.
type Verdict uint8

// The verdicts. Streaming files get NewScanner, Deferred ones Build.
const (
	No Verdict = iota
	NeedMore
	Streaming
	Deferred
)

// Format is one container. The first in the registry whose verdict is not No
// gets the file.
type Format struct {
	// ID is stored in indexes, and never reused.
	ID uint8
	// Sniff judges head, the first 512 bytes or a power of two times that. If
	// last is set, no more will come (the file ends, or MaxSniff is reached),
	// and NeedMore counts as No.
	Sniff func(head []byte, last bool) Verdict
	// NewScanner is fed the file from offset 0. Head is what Sniff accepted.
	NewScanner func(w *index.Writer, head []byte) Scanner
	// Build indexes a whole file. A *Refusal says why it has no views; any
	// other error is src's.
	Build func(src io.ReaderAt, size int64, w *index.Writer) (index.Facts, error)
	// Open must be cheap, and read no page.
	Open func(t *index.Table) (Reader, error)
}

// Refusal says why a file has no views, in words for its owner.
type Refusal struct{ Reason string } //nolint:errname // a verdict on the file, and no failure

func (r *Refusal) Error() string { return r.Reason }

// Refuse makes a Refusal.
func Refuse(format string, args ...any) error { return &Refusal{fmt.Sprintf(format, args...)} }

// Scanner indexes a file as it streams in. The result must not depend on how
// the input is cut into writes.
type Scanner interface {
	// Write takes the next bytes, and keeps no reference to them.
	Write(p []byte)
	// Runs appends the runs settled since the last call.
	Runs(dst []index.Run) []index.Run
	// Facts describes the pages so far. It is false while they give no views.
	Facts() (index.Facts, bool)
	// Finish adds the last pages, which must reach the end of the file, and
	// settles all runs. Errors are as for Format.Build; after a Refusal the
	// unsettled bytes count as Low.
	Finish(src io.ReaderAt, size int64) (index.Facts, error)
}

// Reader makes views from one index. It is used concurrently.
type Reader interface {
	// Runs appends the level runs of all of a page's Source.
	Runs(page int, dst []index.Run) ([]index.Run, error)
	// Level lays out the low or the medium view, without reading pages.
	Level(level index.Level) (Layout, error)
	// Trick lays out a trick play view, and may read every page to do so. A
	// *Refusal says that the file has none.
	Trick(t Trick) (Layout, error)
}

// Padder is a Reader whose pages can keep their size and offsets while
// pictures become padding.
type Padder interface {
	// Pad renders a page at Low or Medium in exactly Source.Length bytes. The
	// result must fit between neighbours of any level that index.Entry allows.
	// It returns nil, and no error, if the page has no room for that level.
	Pad(page int, level index.Level) (Content, error)
}

// Layout is the plan of one view.
type Layout struct {
	Parts []Part // in the view's order; empty ones are allowed
	// Render describes a part's bytes. It is called concurrently, and its
	// results are cached. It should read src only if it cannot do without.
	Render func(part int, src io.ReaderAt) (Content, error)
}

// Part is a stretch of a view that is rendered at once.
type Part struct {
	Length        int64
	At            time.Duration // never falling
	Source, Index index.Range   // covers what it reads of the original and the index
	Level         index.Level   // the highest that it reads
}

// Content is a rendered part. It is immutable.
type Content interface {
	// Size must equal the part's Length.
	Size() int64
	// Fill fills p with the bytes at off, which all lie within Size. It reads
	// no more of src than they need, in rising order but for a
	// packet's length.
	Fill(p []byte, off int64, src io.ReaderAt) error
}

// PageParts gives one part for each page, for the view of a level.
func PageParts(t *index.Table, level index.Level) []Part {
	parts := make([]Part, len(t.Pages))
	for i := range t.Pages {
		p := &t.Pages[i]
		parts[i] = Part{Length: p.Size(level), At: p.At, Source: p.Reach(), Index: p.Data, Level: level}
	}
	return parts
}
