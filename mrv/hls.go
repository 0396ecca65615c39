package mrv

import (
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// Rendition is what a media playlist of HTTP Live Streaming (RFC 8216) lists.
// Its initialization section and its segments are ranges of one view, so
// nothing is stored for it.
type Rendition struct {
	View *View
	// MediaType is "video/mp2t", or "video/mp4" for fragmented MP4.
	MediaType string
	// Codecs is the CODECS attribute, such as "avc1.640028,mp4a.40.2".
	Codecs        string
	Width, Height int
	// Init is the range for EXT-X-MAP. It is never empty.
	Init     Range
	Segments []Segment
}

// Segment is a range of a rendition's view that starts with a key picture.
// After an open GOP its first few pictures may need the segment before.
type Segment struct {
	Range
	Duration time.Duration
	// Discontinuity asks for EXT-X-DISCONTINUITY before the segment.
	Discontinuity bool
}

// Rendition cuts a level into segments of a few seconds, whose borders are the
// same at every level. It may read the whole index. The error wraps ErrNoView
// unless the file is H.264 or HEVC in a transport stream or MP4.
//
// A rendition of an MP4 file has the first sound track that HLS allows, if any.
func (x *Index) Rendition(src io.ReaderAt, level Level) (*Rendition, error) {
	view, err := x.View(src, Spec{Level: level})
	if err != nil {
		return nil, err
	}
	return x.rendition(src, func(s container.Segmenter) (container.Rendition, error) {
		return s.Segments(index.Level(level), view.layout, src)
	})
}

// KeyRendition is the rendition for an I-frame playlist: each segment holds one
// key picture, and lasts until the next. Errors are as for Rendition.
func (x *Index) KeyRendition(src io.ReaderAt) (*Rendition, error) {
	return x.rendition(src, func(s container.Segmenter) (container.Rendition, error) { return s.Keys(src) })
}

func (x *Index) rendition(src io.ReaderAt, cut func(container.Segmenter) (container.Rendition, error)) (*Rendition, error) {
	facts := &x.table.Facts
	segmenter, ok := x.reader.(container.Segmenter)
	if id := codec.ID(facts.Codec); !ok || id != codec.H264 && id != codec.HEVC {
		return nil, fmt.Errorf("%w: HLS needs H.264 or HEVC in a transport stream or MP4, not %s in %s", ErrNoView, facts.Codec, facts.Container)
	}
	plan, err := cut(segmenter)
	v, err := (&View{src: src, layout: plan.Layout}).open(err)
	if err != nil {
		return nil, err
	}
	r := &Rendition{
		View: v, MediaType: plan.MediaType, Codecs: strings.Join(plan.Codecs, ","),
		Width: plan.Width, Height: plan.Height, Init: Range(plan.Init), Segments: make([]Segment, len(plan.Segments)),
	}
	for i, s := range plan.Segments {
		r.Segments[i] = Segment{Range(s.Range), s.Duration, s.Discontinuity}
	}
	return r, nil
}

// Bandwidth gives the BANDWIDTH and AVERAGE-BANDWIDTH attributes, in bits a
// second. A segment of less than half the longest's duration is measured
// together with the one before, since alone it would overstate the peak.
func (r *Rendition) Bandwidth() (peak, average int64) {
	rate := func(bytes int64, d time.Duration) int64 {
		return int64(math.Ceil(8 * float64(bytes) / max(d, time.Millisecond).Seconds()))
	}
	var longest, total time.Duration
	var bytes int64
	for _, s := range r.Segments {
		longest, total, bytes = max(longest, s.Duration), total+s.Duration, bytes+s.Length
	}
	for i, s := range r.Segments {
		if i > 0 && s.Duration < longest/2 {
			s.Length, s.Duration = s.Length+r.Segments[i-1].Length, s.Duration+r.Segments[i-1].Duration
		}
		peak = max(peak, rate(s.Length, s.Duration))
	}
	average = rate(bytes, total)
	return max(peak, average), average
}
