// Package matroska gives views to Matroska and WebM files (RFC 9559).
//
// A view is a new segment around the original's blocks. Blocks that need no
// change are copied whole, in clusters that keep the original's timestamps; the
// seek head and the cues are computed. The original's own are never trusted, so
// a recording that was cut short gets seekable views.
//
// Elements are parsed here rather than by an EBML library, which would copy
// every payload and hide the offsets that an index is made of.
package matroska

import (
	"bytes"
	"time"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// Format is the Matroska and WebM container.
var Format = &container.Format{ID: 6, Sniff: sniff, Build: build, Open: open}

// Limits, past which a file has no views.
const (
	maxTable    = 16 << 20 // bytes of the EBML header, Info or Tracks, which are read whole
	maxSections = 256      // elements of chapters, tags and attachments
	maxStripped = 256      // bytes that header stripping may take from a frame
	maxScale    = time.Minute
)

func sniff(head []byte, _ bool) container.Verdict {
	if bytes.HasPrefix(head, appendID(nil, idEBML)) {
		return container.Deferred
	}
	return container.No
}

// ticks is time in units of a segment's TimestampScale.
type ticks int64

// section is a top-level element that level views carry over.
type section struct {
	id elementID
	// Its bytes lie in the original or, if they had to change, in the index.
	source, rewritten index.Range
	late              bool // it follows the clusters
}

// head is what views need to know of the whole file.
type head struct {
	header   index.Range   // the EBML header
	scale    time.Duration // of a tick
	track    int64         // the number of the video track
	frame    time.Duration // its DefaultDuration, or 0
	stripped []byte        // what its frames lack at the front
	sections []section
	// In the index: the video track's entry without durations, and the cues.
	entry, cues index.Range
	cueCount    int64
}

func appendRange(b []byte, r index.Range) []byte {
	return wire.AppendUint(wire.AppendUint(b, r.Offset), r.Length)
}

// maxOffset bounds the ranges of a decoded index, so that sums cannot overflow.
const maxOffset = 1 << 52

func readRange(r *wire.Reader) index.Range {
	return index.Range{Offset: r.Uint(maxOffset), Length: r.Uint(maxOffset)}
}

func (h *head) encode() []byte {
	b := appendRange(appendRange(appendRange(nil, h.header), h.entry), h.cues)
	for _, v := range [...]int64{int64(h.scale), h.track, int64(h.frame), h.cueCount} {
		b = wire.AppendUint(b, v)
	}
	b = wire.AppendUint(wire.AppendBytes(b, h.stripped), len(h.sections))
	for _, s := range h.sections {
		var late byte
		if s.late {
			late = 1
		}
		b = appendRange(appendRange(wire.AppendUint(append(b, late), s.id), s.source), s.rewritten)
	}
	return b
}

func decodeHead(b []byte) (*head, error) {
	r := wire.NewReader(b)
	h := &head{
		header: readRange(r), entry: readRange(r), cues: readRange(r),
		scale: time.Duration(r.Uint(int64(maxScale))), track: r.Uint(maxOffset),
		frame: time.Duration(r.Uint(int64(longestGap))), cueCount: r.Uint(index.MaxPages), stripped: r.Bytes(),
	}
	for range r.Uint(maxSections) {
		h.sections = append(h.sections, section{
			late: r.Byte() != 0, id: elementID(r.Uint(1<<32 - 1)), source: readRange(r), rewritten: readRange(r),
		})
	}
	if h.scale == 0 {
		r.Fail()
	}
	return h, r.Err()
}
