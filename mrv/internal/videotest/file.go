package videotest

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"mrvfs/mrv"
)

// File is a video and its index.
type File struct {
	Ext        string
	Data       []byte
	Summary    mrv.Summary
	IndexBytes []byte
	Index      *mrv.Index  // nil if Summary has a Reason
	Levels     []mrv.Level // of each byte

	decoded *Decoded
}

// Open is Scan for a file that must have views.
func Open(tb testing.TB, ext string, data []byte) *File {
	tb.Helper()
	f := Scan(tb, ext, data)
	if f.Index == nil {
		tb.Fatalf("no views: %s", f.Summary.Reason)
	}
	return f
}

// Scan indexes data twice, by Build and by writes of random sizes, and checks
// that the two agree, with each other and with the opened index.
func Scan(tb testing.TB, ext string, data []byte) *File {
	tb.Helper()
	var built, streamed bytes.Buffer
	src := bytes.NewReader(data)
	summary, err := mrv.Build(src, src.Size(), &built)
	must(tb, err)
	f := &File{Ext: ext, Data: data, Summary: summary, IndexBytes: built.Bytes()}

	s := mrv.NewScanner(&streamed)
	rng := rand.New(rand.NewPCG(1, uint64(len(data))))
	var runs []mrv.Run
	for rest := data; len(rest) > 0; {
		piece := slices.Clone(rest[:min(len(rest), 1+rng.IntN(1<<rng.IntN(16)))])
		_, err := s.Write(piece)
		must(tb, err)
		clear(piece) // the scanner may keep no reference
		rest, runs = rest[len(piece):], s.Runs(runs)
	}
	again, err := s.Finish(src)
	must(tb, err)
	if again != summary || summary.Reason == "" && !bytes.Equal(streamed.Bytes(), f.IndexBytes) {
		tb.Fatalf("the index depends on the sizes of the writes:\n%+v\n%+v", summary, again)
	}
	levels := expand(s.Runs(runs))
	if s.State() == mrv.Streaming && len(levels) != len(data) {
		tb.Fatalf("the scanner's runs cover %d of %d bytes", len(levels), len(data))
	}
	if summary.Reason != "" {
		return f
	}
	f.open(tb)
	if s.State() == mrv.Streaming && !slices.Equal(levels, f.Levels) {
		tb.Fatal("the scanner's runs differ from the index's")
	}
	return f
}

func (f *File) open(tb testing.TB) {
	tb.Helper()
	var err error
	f.Index, err = mrv.OpenIndex(bytes.NewReader(f.IndexBytes), int64(len(f.IndexBytes)))
	must(tb, err)
	if got := f.Index.Summary(); got != f.Summary {
		tb.Fatalf("the index's summary is %+v, the scanner's %+v", got, f.Summary)
	}
	runs, err := f.Index.Runs(0, int64(len(f.Data)))
	must(tb, err)
	if f.Levels = expand(runs); len(f.Levels) != len(f.Data) {
		tb.Fatalf("the index's runs cover %d of %d bytes", len(f.Levels), len(f.Data))
	}
}

func expand(runs []mrv.Run) []mrv.Level {
	var levels []mrv.Level
	for _, r := range runs {
		levels = append(levels, slices.Repeat([]mrv.Level{r.Level}, int(r.Length))...)
	}
	return levels
}

func must(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}

// guard is an original that fails the test on a read that its part has not declared.
type guard struct {
	tb   testing.TB
	file *File
	part *mrv.Part // nil allows anything
}

func (g *guard) ReadAt(p []byte, off int64) (int, error) {
	if part := g.part; part != nil && len(p) > 0 {
		end := off + int64(len(p))
		if off < part.Source.Offset || end > part.Source.Offset+part.Source.Length {
			g.tb.Fatalf("part %+v reads [%d, %d)", *part, off, end)
		}
		if level := slices.Max(g.file.Levels[off:end]); level > part.Level {
			g.tb.Fatalf("part %+v reads %v bytes in [%d, %d)", *part, level, off, end)
		}
	}
	return bytes.NewReader(g.file.Data).ReadAt(p, off)
}

// Read returns a whole view. It checks the view's size and timetable, that
// each part reads only what it declares, and that reads at random offsets
// give the same bytes.
func (f *File) Read(tb testing.TB, spec mrv.Spec) []byte {
	tb.Helper()
	src := &guard{tb: tb, file: f}
	v, err := f.Index.View(src, spec)
	must(tb, err)
	plain := spec.Trick == mrv.NoTrick && spec.Shed == nil
	if plain && v.Size() != f.Summary.Sizes[spec.Level-1] {
		tb.Fatalf("the %v view has %d bytes, the summary says %d", spec.Level, v.Size(), f.Summary.Sizes[spec.Level-1])
	}
	data := make([]byte, v.Size())
	var before mrv.Part
	for _, part := range v.Parts() {
		if part.Offset != before.Offset+before.Length || part.At < before.At || plain && part.Level > spec.Level {
			tb.Fatalf("part %+v follows %+v", part, before)
		}
		src.part, before = &part, part
		_, err := v.ReadAt(data[part.Offset:][:part.Length], part.Offset)
		must(tb, err)
	}
	if before.Offset+before.Length != v.Size() {
		tb.Fatalf("the parts end at %d, the view at %d", before.Offset+before.Length, v.Size())
	}
	src.part = nil
	if spec.Shed == nil { // a padded view remembers its choices, so it must stay the same one
		v, err = f.Index.View(src, spec)
		must(tb, err)
	}
	readAtRandom(tb, v, data)
	return data
}

func readAtRandom(tb testing.TB, v *mrv.View, want []byte) {
	tb.Helper()
	rng := rand.New(rand.NewPCG(2, uint64(len(want))))
	for range min(100, 4+len(want)/512) {
		off := rng.IntN(len(want) + 1)
		p := bytes.Repeat([]byte{0xA5}, 1+rng.IntN(min(len(want)+1, 1<<rng.IntN(17))))
		n, err := v.ReadAt(p, int64(off))
		if n != min(len(p), len(want)-off) || err != nil != (n < len(p)) || err != nil && !errors.Is(err, io.EOF) {
			tb.Fatalf("reading %d bytes at %d of %d gives %d, %v", len(p), off, len(want), n, err)
		}
		if !bytes.Equal(p[:n], want[off:off+n]) {
			tb.Fatalf("%d bytes at %d differ from those read in order", n, off)
		}
	}
}
