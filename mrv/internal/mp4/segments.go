package mp4

import (
	"io"
	"slices"
	"time"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

var _ container.Segmenter = (*reader)(nil)

// segmented is a view in fragments that start at key pictures, each with the
// sound of the same time.
type segmented struct {
	*reader
	level    index.Level
	keysOnly bool
	lanes    []*lane // the video, then any sound
	cuts     []cut   // before each segment, and after the last
}

// cut is a border between segments.
type cut struct {
	samples     [2]int64 // before it, by lane
	time, shown int64    // of the key picture after it
}

func (r *reader) Segments(level index.Level, _ container.Layout, _ io.ReaderAt) (container.Rendition, error) {
	return (&segmented{reader: r, level: level}).plan(container.SegmentTime)
}

func (r *reader) Keys(io.ReaderAt) (container.Rendition, error) {
	return (&segmented{reader: r, level: index.Low, keysOnly: true}).plan(container.KeyTime)
}

func (g *segmented) plan(length time.Duration) (out container.Rendition, err error) {
	_, movie, err := g.movie()
	if err != nil {
		return out, err
	}
	if out.Codecs = g.addLane(nil, movie, int(g.video)); len(g.lanes) == 0 {
		return out, container.Refuse("HLS does not allow the video's description")
	}
	for i, t := range movie.Tracks {
		if t.Handler == bmff.Sound && len(g.lanes) == 1 {
			out.Codecs = g.addLane(out.Codecs, movie, i)
		}
	}
	if err := g.cutVideo(length); err != nil {
		return out, err
	}
	align(g.lanes, movie.Timescale)
	if g.keysOnly { // the sound has served to give the keys their times
		g.lanes, out.Codecs = g.lanes[:1], out.Codecs[:1]
	}
	if err := g.cutSound(); err != nil {
		return out, err
	}
	entry, head := g.lanes[0].track.Entries[0], text(initSection(movie, g.lanes))
	out.MediaType, out.Width, out.Height, out.Init.Length = "video/mp4", entry.Width, entry.Height, head.length()
	parts, err := g.parts()
	offset := out.Init.Length
	for i, p := range parts {
		out.Segments = append(out.Segments, container.Segment{
			Range: index.Range{Offset: offset, Length: p.Length}, Duration: g.at(i+1) - g.at(i),
		})
		offset += p.Length
	}
	out.Layout = g.layout(head, parts, func(i int) (container.Content, error) {
		samples, err := g.segment(nil, i, [2]*pageReader{{reader: g.reader}, {reader: g.reader}})
		return g.render(samples, g.level, i, true), err
	})
	return out, err
}

// addLane adds a track and appends its codec's name, if HLS allows it.
func (g *segmented) addLane(names []string, m *bmff.Movie, track int) []string {
	trak, name := playableTrack(m.Tracks[track])
	if name == "" {
		return names
	}
	g.lanes = append(g.lanes, &lane{number: uint8(track), track: m.Tracks[track], trak: trak, marks: []mark{{}}})
	return append(names, name)
}

// at is the play time of a cut.
func (g *segmented) at(i int) time.Duration {
	return g.lanes[0].duration(g.cuts[i].time - g.cuts[0].time)
}

func (g *segmented) cutVideo(length time.Duration) error {
	video := g.lanes[0]
	ticks := max(1, video.ticks(length))
	err := g.eachPage(func(_ int, samples []sample) {
		video.learn(samples, func(number int64, s *sample) {
			if s.isKey() && (len(g.cuts) == 0 || s.Time-g.cuts[len(g.cuts)-1].time >= ticks) {
				g.cuts = append(g.cuts, cut{[2]int64{number}, s.Time, s.Shown()})
			}
		})
		for _, sound := range g.lanes[1:] {
			sound.learn(samples, func(int64, *sample) {})
		}
	})
	if err == nil && len(g.cuts) == 0 {
		return container.Refuse("the video has no key picture")
	}
	var last cut
	for i, l := range g.lanes {
		last.samples[i] = l.end().count
	}
	if err == nil {
		last.time = max(video.end().clock, g.cuts[len(g.cuts)-1].time+1)
		g.cuts = append(g.cuts, last)
	}
	return err
}

// cutSound puts each inner cut before the first sound that is not earlier than
// its picture.
func (g *segmented) cutSound() (err error) {
	if len(g.lanes) == 1 {
		return nil
	}
	video, sound, pages := g.lanes[0], g.lanes[1], g.sequential()
	var samples []sample // the next few
	var number int64
	for i := 1; i < len(g.cuts)-1; i++ {
		border := sound.ticks(video.duration(g.cuts[i].shown + video.origin))
		for ; number < sound.end().count; number, samples = number+1, samples[1:] {
			if len(samples) == 0 {
				if samples, err = sound.read(nil, pages, span{number, number + maxPageSamples}); err != nil {
					return err
				}
			}
			if len(samples) == 0 || samples[0].Time >= border {
				break
			}
		}
		g.cuts[i].samples[1] = number
	}
	return nil
}

// segment appends the samples of a segment, in the order of the original.
func (g *segmented) segment(dst []sample, i int, pages [2]*pageReader) (_ []sample, err error) {
	for n, l := range g.lanes {
		if dst, err = l.read(dst, pages[n], g.span(i, n)); err != nil {
			return nil, err
		}
	}
	if g.keysOnly {
		for j := 1; j < len(dst); j++ {
			if j > 1 || !dst[j].secondField {
				dst[j].level = index.High
			}
		}
	}
	return byOffset(dst), nil
}

// byOffset merges the two runs by rising offset that samples consists of.
func byOffset(samples []sample) []sample {
	split := slices.IndexFunc(samples, func(s sample) bool { return s.Track != samples[0].Track })
	if split < 0 {
		return samples
	}
	a, b, out := slices.Clone(samples[:split]), samples[split:], samples[:0]
	for len(a) > 0 {
		if len(b) > 0 && b[0].Offset < a[0].Offset {
			out, b = append(out, b[0]), b[1:]
		} else {
			out, a = append(out, a[0]), a[1:]
		}
	}
	return samples
}

func (g *segmented) span(segment, lane int) span {
	return span{g.cuts[segment].samples[lane], g.cuts[segment+1].samples[lane]}
}

// parts measures every segment.
func (g *segmented) parts() (parts []container.Part, err error) {
	var (
		samples []sample
		kept    []bmff.Sample
		boxes   []byte
	)
	pages := [2]*pageReader{g.sequential(), g.sequential()}
	for i := range len(g.cuts) - 1 {
		if samples, err = g.segment(samples[:0], i, pages); err != nil {
			return nil, err
		}
		kept = thin(kept[:0], samples, g.video, g.level)
		boxes = g.appendFragment(boxes[:0], i, kept)
		p := container.Part{Length: int64(len(boxes)), At: g.at(i), Level: g.level}
		for j := range samples {
			if s := &samples[j]; s.level <= g.level {
				p.Length += s.sizeIn(g.level)
				p.Source = p.Source.Union(index.Range{Offset: s.Offset, Length: s.Size})
			}
		}
		for n, l := range g.lanes {
			if from, to := l.pages(g.span(i, n)); from < to {
				p.Index = p.Index.Union(g.table.Pages[from].Data).Union(g.table.Pages[to-1].Data)
			}
		}
		parts = append(parts, p)
	}
	return parts, nil
}
