// Package mp4 makes views of MP4, MOV and 3GP files.
//
// Indexing takes the samples of all tracks in the order in which they lie in
// the file, gives each a level, and cuts that list into pages. The body of a
// view is the samples that it keeps, in the same order.
//
// A view of a plain file has one moov before one mdat. The moov is a list of
// pieces: short literals, ranges of the original for the tables and cover art
// that do not change, and packed blocks of the rows that do. Any part of it can
// be made without the rest. A view of a fragmented file has a fragment for each
// page, so it grows with the original.
//
// The first video track with a known codec is thinned. Hint tracks, which
// refer to its samples by number, are left out. All others are kept whole.
package mp4

import (
	"io"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// Limits, past which a file has no views.
const (
	maxMoov    = 256 << 20
	maxSamples = 1 << 25 // in the tables of a moov
)

// maxStreamedMoov bounds what a Scanner holds while its file is being written.
// A file with larger tables is indexed afterwards.
const maxStreamedMoov = 32 << 20

// Format is MP4 and its kin, plain or fragmented.
var Format = &container.Format{ID: 4, Sniff: sniff, NewScanner: newScanner, Build: build, Open: open}

// openers are the boxes that may come before moov or mdat in a file with no ftyp.
var openers = []bmff.Type{"free", "skip", "wide", "pnot", "PICT"}

// sniff streams the files whose tables come before their samples.
func sniff(head []byte, last bool) container.Verdict {
	typed := false
	for offset := int64(0); offset+bmff.LongHeader <= int64(len(head)); {
		h, ok := bmff.ParseHeader(head[offset:])
		typed = typed || ok && h.Type == "ftyp"
		switch {
		case ok && h.Type == "moov" && h.Size != bmff.ToEnd && h.Size <= maxStreamedMoov:
			return container.Streaming
		case ok && (h.Type == "moov" || h.Type == "mdat"), typed && (!ok || h.Size == bmff.ToEnd):
			return container.Deferred
		case !ok || h.Size == bmff.ToEnd || !typed && !slices.Contains(openers, h.Type):
			return container.No
		}
		offset += h.Size
	}
	if last && typed {
		return container.Deferred
	}
	return container.NeedMore
}

func build(src io.ReaderAt, size int64, w *index.Writer) (index.Facts, error) {
	x := newIndexer(w)
	return x.finish(&readAhead{src: src, size: size}, size)
}

// scanner drives an indexer with a file's bytes as they are written.
type scanner struct {
	indexer *indexer
	window  window
}

func newScanner(w *index.Writer, _ []byte) container.Scanner {
	x := newIndexer(w)
	x.runs.wanted = true
	return &scanner{indexer: x}
}

func (s *scanner) Write(p []byte) {
	s.window.fresh = p
	s.indexer.advance(input{&s.window, s.window.end(), false})
	s.window.keepFrom(s.indexer.needsFrom)
}

func (s *scanner) Runs(dst []index.Run) []index.Run { return s.indexer.runs.take(dst) }

// Facts is false for a plain file, whose views need all of its samples.
func (s *scanner) Facts() (index.Facts, bool) {
	x := s.indexer
	return x.facts, x.err == nil && x.movie != nil && x.movie.Fragmented
}

func (s *scanner) Finish(_ io.ReaderAt, size int64) (index.Facts, error) {
	return s.indexer.finish(&s.window, size)
}
