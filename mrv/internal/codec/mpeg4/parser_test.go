package mpeg4_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/codec/codectest"
	"mrvfs/mrv/internal/codec/mpeg4"
	"mrvfs/mrv/internal/videotest"
)

func parse(tb testing.TB, data []byte, lost ...int) codectest.Stream {
	tb.Helper()
	return codectest.Parse(tb, mpeg4.New(), data, lost...)
}

func encode(tb testing.TB, seconds float64) []byte {
	tb.Helper()
	return videotest.Generate(tb, ".m4v", seconds, "-an -c:v mpeg4 -bf 2 -g 9 -q:v 20 -f m4v")
}

// bare leaves the headers only before the first picture, as many encoders do.
func bare(data []byte) []byte {
	var units [][]byte
	started := false
	for _, u := range codectest.Units(data) {
		if plane := u.Head[0] == 0xb6; plane || !started {
			units, started = append(units, u.Head), started || plane
		}
	}
	return codectest.Join(units...)
}

func TestKeyPicturesGetTheirHeaders(t *testing.T) {
	// A group header restarts the time base, so those must stay where time passes a second.
	s := parse(t, bare(encode(t, 0.96)))
	if got := s.Levels(); !strings.HasPrefix(got, "KRDDRDDKDDRDD") {
		t.Fatalf("levels %s", got)
	}
	if p := s.Pictures; p[6].Leading || !p[8].Leading || p[11].Leading || p[8].Duration.Duration() != 40*time.Millisecond {
		t.Errorf("pictures %+v", p[6:12])
	}
	if got := catalog.Sniff(s.Keys()[1]); got != codec.MPEG4 {
		t.Errorf("a key picture alone is sniffed as %q", got)
	}
	s.Judge(t, ".m4v")
}

func TestKeyPicturesKeepTheirTimes(t *testing.T) {
	data := videotest.Generate(t, ".m4v", 4, "-an -c:v libxvid -g 30 -q:v 20 -f m4v") // it writes no group headers
	low := bytes.Join(parse(t, data).Keys(), nil)
	if err := videotest.Judge(videotest.Decode(t, ".m4v", data, 0), videotest.Decode(t, ".m4v", low, 0), mrv.Low, true); err != nil {
		t.Error(err)
	}
}

func TestPackedPicturesAreNotDisposable(t *testing.T) {
	data := encode(t, 0.4)
	first := bytes.Index(data, []byte{0, 0, 1, 0xb3})
	packed := bytes.Join([][]byte{data[:first], codectest.Join([]byte("\xb2DivX503b1393p")), data[first:]}, nil)
	if got := parse(t, packed).Levels(); got != "KRRRRRRKRR" {
		t.Errorf("levels %s", got)
	}
}

func FuzzParser(f *testing.F) {
	f.Add(bare(encode(f, 0.4)), uint8(200))
	f.Fuzz(func(t *testing.T, data []byte, lost uint8) { parse(t, data, int(lost)) })
}

func BenchmarkParser(b *testing.B) { codectest.Benchmark(b, mpeg4.New(), encode(b, 4)) }
