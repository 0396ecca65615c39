package container

import (
	"io"
	"time"

	"mrvfs/mrv/internal/index"
)

// A segment ends at the first key picture that gives it this length.
const (
	SegmentTime = 4 * time.Second
	// KeyTime spares a rendition of keys from listing every picture of a video
	// that has no others.
	KeyTime = 900 * time.Millisecond
)

// Segmenter is a Reader whose video can be cut into the segments of HTTP Live
// Streaming (RFC 8216). Its methods may read every page, and the start of src.
// A *Refusal says that the file has no such form.
type Segmenter interface {
	// Segments cuts a level, given its usual layout. The borders are the same
	// at every level.
	Segments(level index.Level, view Layout, src io.ReaderAt) (Rendition, error)
	// Keys gives a segment for each key picture, with no other picture in it.
	Keys(src io.ReaderAt) (Rendition, error)
}

// Rendition is a view and its division into segments.
type Rendition struct {
	Layout        Layout
	MediaType     string
	Codecs        []string // as in RFC 6381, the video's first
	Width, Height int
	Init          index.Range // of the view: what a player needs before any segment
	Segments      []Segment
}

// Segment is a range of a view that starts with a key picture.
type Segment struct {
	Range         index.Range
	Duration      time.Duration
	Discontinuity bool // its timestamps do not go on from those before
}
