package ts

import (
	"io"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
)

// reader adds the segments of HLS to the views that mux makes.
type reader struct {
	*mux.Reader
	table   *index.Table
	framing framing
}

var _ container.Segmenter = (*reader)(nil)

// Segments implements container.Segmenter. They are ranges of the usual view.
func (r *reader) Segments(level index.Level, view container.Layout, src io.ReaderAt) (container.Rendition, error) {
	segments, pid, err := r.Reader.Segments(level)
	if err != nil {
		return container.Rendition{}, err
	}
	low, err := r.Level(index.Low)
	if err != nil {
		return container.Rendition{}, err
	}
	p, err := r.probe(low, pid, src)
	if err != nil {
		return container.Rendition{}, err
	}
	return p.rendition(view, segments), nil
}

// Keys implements container.Segmenter.
func (r *reader) Keys(src io.ReaderAt) (container.Rendition, error) {
	view, segments, err := r.KeySegments()
	if err != nil {
		return container.Rendition{}, err
	}
	p, err := r.probe(view, trickVideo, src)
	if err != nil {
		return container.Rendition{}, err
	}
	return p.rendition(view, segments), nil
}

// probe reads the start of a view of key pictures, which has them with their
// parameter sets and has nothing between its packets.
func (r *reader) probe(view container.Layout, pid uint16, src io.ReaderAt) (*probe, error) {
	if r.framing != 0 {
		return nil, container.Refuse("HLS needs packets of %d bytes, not %d", packetSize, r.framing.size())
	}
	p := newProbe(codec.ID(r.table.Facts.Codec), pid)
	buf := make([]byte, probeStep)
	for i, total := 0, int64(0); i < len(view.Parts) && total < longestProbe && !p.done(); i++ {
		content, err := view.Render(i, src)
		if err != nil {
			return nil, err
		}
		for off := int64(0); off < content.Size() && !p.done(); off += probeStep {
			b := buf[:min(probeStep, content.Size()-off)]
			if err := content.Fill(b, off, src); err != nil {
				return nil, err
			}
			for ; len(b) >= packetSize; b = b[packetSize:] {
				p.take(b[:packetSize])
			}
		}
		total += content.Size()
	}
	if p.program == nil || p.picture.name == "" {
		return nil, container.Refuse("HLS needs a program map and a parameter set near the stream's start")
	}
	return p, nil
}

// rendition puts a copy of the program's tables before a view, since its own
// may be far apart and need not be in every segment.
func (p *probe) rendition(view container.Layout, segments []container.Segment) container.Rendition {
	var init container.Edits
	init.Literal(p.initSection())
	for i := range segments {
		segments[i].Range.Offset += init.Size()
	}
	return container.Rendition{
		Layout: container.Layout{
			Parts: append([]container.Part{{Length: init.Size(), Level: index.Low}}, view.Parts...),
			Render: func(part int, src io.ReaderAt) (container.Content, error) {
				if part == 0 {
					return &init, nil
				}
				return view.Render(part-1, src)
			},
		},
		MediaType: "video/mp2t", Codecs: p.codecs(), Width: p.picture.width, Height: p.picture.height,
		Init: index.Range{Length: init.Size()}, Segments: segments,
	}
}
