package videotest

import (
	"bytes"
	"io"
	"testing"

	"mrvfs/mrv"
)

// Benchmark measures the scanner and the views of a container, on 48 s of
// MPEG-2 at 15 Mb/s.
func Benchmark(b *testing.B, ext string) {
	b.Helper()
	clip := FFmpeg(b, ".ts", "-f lavfi -i testsrc2=s=1280x720:r=25:d=3 -f lavfi -i sine=d=3 "+
		"-vf noise=alls=9:allf=t -c:v mpeg2video -b:v 15M -g 15 -bf 2")
	f := Open(b, ext, FFmpeg(b, ext, "-stream_loop 15 -i "+Save(b, ".ts", clip)+" -c copy"))
	b.Run("scan", func(b *testing.B) {
		BenchmarkScan(b, f.Data)
		b.ReportMetric(100*float64(len(f.IndexBytes))/float64(len(f.Data)), "%index")
	})
	b.Run("low", func(b *testing.B) { f.BenchmarkView(b, mrv.Spec{Level: mrv.Low}) })
	b.Run("medium", func(b *testing.B) { f.BenchmarkView(b, mrv.Spec{Level: mrv.Medium}) })
	b.Run("ff4", func(b *testing.B) { f.BenchmarkView(b, mrv.Spec{Trick: mrv.Forward, Factor: 4}) })
}

// BenchmarkScan measures the scanner on data, in writes of 1 MiB.
func BenchmarkScan(b *testing.B, data []byte) {
	b.Helper()
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	var runs []mrv.Run
	for b.Loop() {
		s := mrv.NewScanner(io.Discard)
		for rest := data; len(rest) > 0; {
			n, _ := s.Write(rest[:min(len(rest), 1<<20)])
			rest, runs = rest[n:], s.Runs(runs[:0])
		}
		if summary, err := s.Finish(bytes.NewReader(data)); err != nil || summary.Reason != "" {
			b.Fatal(err, summary.Reason)
		}
	}
}

// BenchmarkView measures reading a view through, in reads of 128 KiB.
func (f *File) BenchmarkView(b *testing.B, spec mrv.Spec) {
	b.Helper()
	b.ReportAllocs()
	buf := make([]byte, 128<<10)
	for b.Loop() {
		v, err := f.Index.View(bytes.NewReader(f.Data), spec)
		must(b, err)
		b.SetBytes(v.Size())
		for off := int64(0); off < v.Size(); off += int64(len(buf)) {
			_, err := v.ReadAt(buf[:min(int64(len(buf)), v.Size()-off)], off)
			must(b, err)
		}
	}
}
