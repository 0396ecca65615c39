package mp4_test

import (
	"bytes"
	"io"
	"math"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/videotest"
)

// meter counts what is read of a file, and how often reading goes on elsewhere.
type meter struct {
	io.ReaderAt
	bytes, jumps, backward, end int64
}

func (m *meter) ReadAt(p []byte, off int64) (int, error) {
	if off != m.end {
		m.jumps++
	}
	if off < m.end {
		m.backward++
	}
	m.bytes, m.end = m.bytes+int64(len(p)), off+int64(len(p))
	return m.ReaderAt.ReadAt(p, off)
}

// film makes a long file with sound from one GOP of 2 s, and indexes it.
func film(tb testing.TB, length time.Duration, options string) (*loop, []byte) {
	tb.Helper()
	clip := videotest.Generate(tb, ".mp4", 2, "-c:v libx264 -preset veryfast -g 50 -bf 3 -sc_threshold 0 "+options)
	l := join(tb, int64(length/(2*time.Second)), clip)
	var index bytes.Buffer
	src := &meter{ReaderAt: l}
	if summary := must(mrv.Build(src, l.size(), &index)); summary.Reason != "" || summary.Duration != length {
		tb.Fatalf("%+v", summary)
	}
	if src.backward > 3 || src.jumps > 6 {
		tb.Errorf("indexing jumped %d times, %d of them back", src.jumps, src.backward)
	}
	return l, index.Bytes()
}

// twoHours is a film of about 4.2 GB.
func twoHours(tb testing.TB) (*loop, []byte) {
	tb.Helper()
	return film(tb, 2*time.Hour, "-b:v 4600k -minrate 4600k -maxrate 4600k -bufsize 100k -x264-params filler=1")
}

// readHead returns a view's moov and where its samples begin.
func readHead(v *mrv.View) (moov bmff.Box, body int64) {
	for {
		b := make([]byte, bmff.LongHeader)
		must(v.ReadAt(b, body))
		h, _ := bmff.ParseHeader(b)
		if h.Type == "mdat" {
			return moov, body + int64(h.Length)
		}
		b = make([]byte, h.Size)
		must(v.ReadAt(b, body))
		moov, body = must(bmff.Split(b, body))[0], body+h.Size
	}
}

func TestHeadOfALongFilmIsCheap(t *testing.T) {
	l, indexBytes := twoHours(t)
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		src, index := &meter{ReaderAt: l}, &meter{ReaderAt: bytes.NewReader(indexBytes)}
		x := must(mrv.OpenIndex(index, int64(len(indexBytes))))
		v := must(x.View(src, mrv.Spec{Level: level}))
		moov, body := readHead(v)
		if src.bytes+index.bytes > 4<<20 || src.jumps+index.jumps > 8 {
			t.Errorf("%v: the head read %d bytes in %d ranges", level, src.bytes+index.bytes, src.jumps+index.jumps)
		}
		checkTiling(t, moov, body, v.Size())
		var stored int64
		for _, run := range must(x.Runs(0, l.size())) {
			if run.Level <= level {
				stored += run.Length
			}
		}
		if stored > v.Size()*11/10 {
			t.Errorf("%v has %d bytes, but its levels hold %d", level, v.Size(), stored)
		}
	}
}

// checkTiling checks that the samples of a moov add up to the bytes from..to,
// and that the last of them ends there.
func checkTiling(t *testing.T, moov bmff.Box, from, to int64) {
	t.Helper()
	m := must(bmff.ParseMovie(moov))
	var sum, end int64
	for track := range m.Tracks {
		c := must(m.Cursor(track))
		for s := (bmff.Sample{}); must(c.Next(&s)); {
			sum, end = sum+s.Size, max(end, s.Offset+s.Size)
		}
	}
	if sum != to-from || end != to {
		t.Errorf("the samples have %d bytes and end at %d, in an mdat from %d to %d", sum, end, from, to)
	}
}

// The pictures here are larger than runs can wait for, too.
func TestViewsPast4GiB(t *testing.T) {
	clip := videotest.Generate(t, ".mp4", 0.08, "-c:v libx264 -g 1 -b:v 1200M -minrate 1200M -maxrate 1200M -bufsize 48M -x264-params filler=1")
	videotest.Open(t, ".mp4", videotest.FFmpeg(t, ".mp4", "-c copy "+faststart, clip)).CheckLevels(t)
	l := join(t, math.MaxUint32/int64(len(clip))+9, clip)
	var index bytes.Buffer
	must(mrv.Build(l, l.size(), &index))
	v := must(must(mrv.OpenIndex(bytes.NewReader(index.Bytes()), int64(index.Len()))).View(l, mrv.Spec{Level: mrv.Low}))
	if v.Size() <= math.MaxUint32 {
		t.Fatalf("the view has only %d bytes", v.Size())
	}
	moov, body := readHead(v)
	checkTiling(t, moov, body, v.Size())
}

func BenchmarkHeadOfTwoHours(b *testing.B) {
	l, index := twoHours(b)
	for name, spec := range map[string]mrv.Spec{
		"low": {Level: mrv.Low}, "medium": {Level: mrv.Medium},
		"ff8": {Trick: mrv.Forward, Factor: 8}, "slow2": {Trick: mrv.Slow, Factor: 2},
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				readHead(must(must(mrv.OpenIndex(bytes.NewReader(index), int64(len(index)))).View(l, spec)))
			}
		})
	}
}

func BenchmarkRenditionOfTwoHours(b *testing.B) {
	l, index := twoHours(b)
	x := must(mrv.OpenIndex(bytes.NewReader(index), int64(len(index))))
	b.ReportAllocs()
	for b.Loop() {
		must(x.Rendition(l, mrv.High))
	}
}

func BenchmarkScan(b *testing.B) {
	clip := videotest.Save(b, ".mp4", videotest.Generate(b, ".mp4", 4, h264+"-s 640x360 -crf 10"))
	for name, muxing := range map[string]string{"moov last": "", "moov first": faststart, "fragments": fragmented} {
		data := videotest.FFmpeg(b, ".mp4", "-stream_loop 30 -i "+clip+" -c copy "+muxing)
		b.Run(name, func(b *testing.B) { videotest.BenchmarkScan(b, data) })
	}
}

func BenchmarkView(b *testing.B) {
	f := recipe{ext: ".mp4", seconds: 10, options: h264 + "-s 640x360 -crf 10"}.open(b)
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		b.Run(level.String(), func(b *testing.B) { f.BenchmarkView(b, mrv.Spec{Level: level}) })
	}
}
