package mrv_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

// recording is MPEG-2 in a transport stream, with open GOPs.
func recording(gops int) []byte {
	return videotest.TS{StreamType: 2}.Pack(videotest.Synthetic{GOPs: gops}.Units())
}

// meter counts the bytes read from a file, or fails.
type meter struct {
	data []byte
	read int
	err  error
}

func (m *meter) ReadAt(p []byte, off int64) (int, error) {
	if m.read += len(p); m.err != nil {
		return 0, m.err
	}
	return bytes.NewReader(m.data).ReadAt(p, off)
}

func viewOf(t *testing.T, x *mrv.Index, src io.ReaderAt, spec mrv.Spec) *mrv.View {
	t.Helper()
	v, err := x.View(src, spec)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestOtherFilesCostLittle(t *testing.T) {
	for _, data := range [][]byte{nil, []byte("G"), make([]byte, 1<<20), bytes.Repeat([]byte("G"), 1<<20), bytes.Repeat([]byte{0, 0, 1}, 1<<18)} {
		src := &meter{data: data}
		var index bytes.Buffer
		s, err := mrv.Build(src, int64(len(data)), &index)
		if err != nil || !strings.Contains(s.Reason, "not a video") || index.Len() > 0 || src.read > 64<<10 {
			t.Errorf("%d bytes: %+v, %v; read %d, wrote %d", len(data), s, err, src.read, index.Len())
		}
	}
}

func TestSummaryComesBack(t *testing.T) {
	long := strings.Repeat("é", 300)
	for _, s := range []mrv.Summary{
		videotest.Open(t, ".ts", recording(2)).Summary,
		{Container: long[:40], Codec: long[:40], Reason: long[:240], Duration: 1 << 60, Sizes: [3]int64{1 << 60, 1 << 60, 1 << 60}},
	} {
		var got mrv.Summary
		b, _ := s.MarshalBinary()
		if err := got.UnmarshalBinary(b); err != nil || got != s || len(b) > 400 {
			t.Errorf("%+v comes back from %d bytes as %+v, %v", s, len(b), got, err)
		}
		if got.UnmarshalBinary(b[:len(b)-1]) == nil {
			t.Error("a cut summary is accepted")
		}
	}
}

func FuzzSummary(f *testing.F) {
	seed, _ := mrv.Summary{Container: "mpeg-ts", Timed: true, Sizes: [3]int64{1, 2, 3}}.MarshalBinary()
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var s mrv.Summary
		if s.UnmarshalBinary(data) == nil && (s.Duration < 0 || slices.Min(s.Sizes[:]) < 0) {
			t.Fatalf("%+v", s)
		}
	})
}

func TestAReadCostsItsOwnBytes(t *testing.T) {
	f := videotest.Open(t, ".ts", recording(150))
	src, index := &meter{data: f.Data}, &meter{data: f.IndexBytes}
	x, err := mrv.OpenIndex(index, int64(len(index.data)))
	if err != nil {
		t.Fatal(err)
	}
	v := viewOf(t, x, src, mrv.Spec{Level: mrv.Medium})
	p := make([]byte, 16<<10)
	if _, err := v.ReadAt(p, v.Size()-int64(len(p))); err != nil || src.read > len(p) || index.read > len(index.data)/4 {
		t.Errorf("the last %d bytes cost %d of the original and %d of the index: %v", len(p), src.read, index.read, err)
	}
	if err := iotest.TestReader(io.NewSectionReader(viewOf(t, x, src, mrv.Spec{Level: mrv.Low}), 0, f.Summary.Sizes[0]),
		f.Read(t, mrv.Spec{Level: mrv.Low})); err != nil {
		t.Error(err)
	}
}

func TestErrorsPassThroughAndAreForgotten(t *testing.T) {
	f := videotest.Open(t, ".ts", recording(3))
	broken := errors.New("the disk is gone")
	src, index := &meter{data: f.Data}, &meter{data: f.IndexBytes}
	x, err := mrv.OpenIndex(index, int64(len(index.data)))
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range []*meter{src, index} {
		v := viewOf(t, x, src, mrv.Spec{Level: mrv.Low})
		p := make([]byte, v.Size())
		m.err = broken
		if _, err := v.ReadAt(p, 0); !errors.Is(err, broken) {
			t.Errorf("the error is %v", err)
		}
		m.err = nil
		if _, err := v.ReadAt(p, 0); err != nil {
			t.Errorf("afterwards: %v", err)
		}
	}
	v := viewOf(t, x, bytes.NewReader(f.Data[:100]), mrv.Spec{Level: mrv.High})
	if _, err := v.ReadAt(make([]byte, 200), 0); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a short original gives %v", err)
	}
	reader, writer := io.Pipe()
	reader.CloseWithError(broken)
	if _, err := mrv.Build(src, int64(len(f.Data)), writer); !errors.Is(err, broken) {
		t.Errorf("a failing index gives %v", err)
	}
}

func TestBadSpecs(t *testing.T) {
	f := videotest.Open(t, ".ts", recording(1))
	for _, spec := range []mrv.Spec{{}, {Level: 4}, {Trick: mrv.Forward, Factor: 1}, {Trick: mrv.Slow, Factor: 65}, {Trick: 9, Factor: 2}} {
		if _, err := f.Index.View(bytes.NewReader(f.Data), spec); !errors.Is(err, mrv.ErrNoView) {
			t.Errorf("%+v gives %v", spec, err)
		}
	}
	if runs, err := f.Index.Runs(5, math.MaxInt64); err != nil || len(runs) == 0 {
		t.Errorf("the runs to the end are %v, %v", runs, err)
	}
}

// Whatever order its parts are first read in, a padded view is right and stays the same.
func TestPaddedViewReadInAnyOrder(t *testing.T) {
	t.Parallel()
	f := videotest.Open(t, ".ts", recording(30))
	asked := 0
	v := viewOf(t, f.Index, bytes.NewReader(f.Data), mrv.Spec{Shed: func(_, _ int64) mrv.Level {
		asked++
		return []mrv.Level{mrv.High, mrv.Low, mrv.Low}[asked%3]
	}})
	parts, data := v.Parts(), make([]byte, v.Size())
	for _, p := range slices.Backward(parts) {
		if _, err := v.ReadAt(data[p.Offset:][:p.Length], p.Offset); err != nil {
			t.Fatal(err)
		}
	}
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			if again, err := io.ReadAll(io.NewSectionReader(v, 0, v.Size())); err != nil || !bytes.Equal(again, data) {
				t.Errorf("a second reading differs: %v", err)
			}
		})
	}
	readers.Wait()
	view := videotest.Decode(t, ".ts", data, 0)
	if err := videotest.JudgePadded(f.Decoded(t), view, true); err != nil || asked != len(parts) || len(view.Frames) > 12*30*2/3 {
		t.Errorf("%d pictures; asked %d times for %d parts: %v", len(view.Frames), asked, len(parts), err)
	}
}

// Sound goes on after the video has stopped, so the last picture never ends.
func TestRunsKeepUpWithoutVideo(t *testing.T) {
	t.Parallel()
	sound := append([]byte{0x47, 0x01, 0x01, 0x10}, make([]byte, 184)...)
	units := videotest.Synthetic{GOPs: 2}.Units()[:11]
	data := slices.Concat(videotest.TS{StreamType: 2}.Pack(units), bytes.Repeat(sound, 2*mrv.MaxLag/len(sound)))
	s := mrv.NewScanner(io.Discard)
	var lag int64
	for piece := range slices.Chunk(data, 10_000) {
		n, _ := s.Write(piece)
		lag += int64(n)
		for _, r := range s.Runs(nil) {
			lag -= r.Length
		}
		if lag > mrv.MaxLag {
			t.Fatalf("the runs are %d bytes behind", lag)
		}
	}
	if summary, err := s.Finish(bytes.NewReader(data)); err != nil || summary.Pictures[0] != 2 {
		t.Errorf("%+v, %v", summary, err)
	}
}

func TestScanningAllocatesByThePageAtMost(t *testing.T) {
	units := videotest.Synthetic{GOPs: 200}.Units()
	for _, data := range [][]byte{videotest.TS{StreamType: 2}.Pack(units), videotest.PackPS(units, 2000), videotest.Raw(units)} {
		allocations := testing.AllocsPerRun(1, func() { _, _ = mrv.Build(bytes.NewReader(data), int64(len(data)), io.Discard) })
		if allocations > float64(len(units))/5 {
			t.Errorf("%v allocations for %d pictures", allocations, len(units))
		}
	}
}
