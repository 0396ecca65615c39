package hevc_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/codectest"
	"mrvfs/mrv/internal/codec/hevc"
	"mrvfs/mrv/internal/videotest"
)

func parse(tb testing.TB, data []byte, lost ...int) codectest.Stream {
	tb.Helper()
	return codectest.Parse(tb, hevc.New(access.StartCodes), data, lost...)
}

func x265(tb testing.TB, seconds float64, params string) []byte {
	tb.Helper()
	return videotest.Generate(tb, ".h265", seconds,
		"-an -c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none:frame-threads=1:info=0:"+params)
}

func TestKeyPicturesStandAloneWhileOrderCountsWrap(t *testing.T) {
	t.Parallel()
	s := parse(t, x265(t, 7.04, "keyint=8:bframes=3:log2-max-poc-lsb=4:temporal-layers=1"))
	if keys := len(s.Keys()); keys != 22 || !strings.Contains(s.Levels(), "RRDD") {
		t.Errorf("%d key pictures in %s, want 22 with pyramids", keys, s.Levels())
	}
	var key codec.Picture
	for i, p := range s.Pictures {
		if p.Level == codec.Key {
			key = p
		}
		if p.Leading != (p.Order < key.Order) || p.Continues != (i > 0 && p.Level == codec.Key) ||
			p.Duration.Duration() != 40*time.Millisecond {
			t.Fatalf("picture %d is %+v", i, p)
		}
	}
	s.Judge(t, ".h265")
}

func TestSetsThatChange(t *testing.T) {
	t.Parallel()
	first := x265(t, 1, "keyint=8:ctu=16:slices=2:pools=1:wpp=1:aud=1")
	parse(t, append(first, x265(t, 1, "keyint=8:open-gop=0:min-keyint=8:radl=2:cbqpoffs=3")...)).Judge(t, ".h265")
}

// Units of a stream with two temporal layers. Slices are cut off after their order count.
var (
	vps = []byte{0x40, 1, 0x0c, 0x03}
	sps = slices.Concat([]byte{0x42, 1, 0x02}, bytes.Repeat([]byte{0x11}, 12), []byte{0, 0, 0xad, 0xff})
	pps = []byte{0x44, 1, 0xc1}

	idr           = []byte{19 << 1, 1, 0xef} // it would discard the pictures before
	cra           = []byte{21 << 1, 1, 0xad, 0x3f}
	trailingP     = []byte{1 << 1, 1, 0xd1, 0x7f}
	unreferencedP = []byte{0, 2, 0xd1, 0x7f}
	lowerB        = []byte{0, 1, 0xe3}
	upperB        = []byte{0, 2, 0xe3}
	furtherSlice  = []byte{0, 2, 0x63}
	endOfSequence = []byte{36 << 1, 1}
)

func stream(units ...[]byte) []byte {
	return codectest.Join(append([][]byte{vps, sps, pps}, units...)...)
}

func TestLevels(t *testing.T) {
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"only the top layer is disposable":  {stream(idr, trailingP, lowerB, upperB, furtherSlice), "KRRD"},
		"P pictures stay":                   {stream(idr, unreferencedP), "KR"},
		"the end of a sequence stays":       {stream(idr, upperB, endOfSequence, cra), "KRK"},
		"a picture without its first slice": {stream(idr, furtherSlice, cra), "KrK"},
		"no parameter sets":                 {codectest.Join(idr, upperB), "rr"},
	} {
		if got := parse(t, c.data).Levels(); got != c.want {
			t.Errorf("%s: levels %s, want %s", name, got, c.want)
		}
	}
}

func TestPatches(t *testing.T) {
	newPPS, long := []byte{0x44, 1, 0xc1, 0x80}, []byte{0}
	s := parse(t, stream(idr, newPPS, upperB, trailingP, cra))
	if want := slices.Concat(stream(idr), long, codectest.Join(newPPS, trailingP, cra)); !bytes.Equal(s.Medium(), want) {
		t.Errorf("medium is %x, want %x", s.Medium(), want)
	}
	keys := s.Keys()
	if want := stream([]byte{19 << 1, 1, 0xaf}); !bytes.Equal(keys[0], want) {
		t.Errorf("the IDR picture is %x, want %x", keys[0], want)
	}
	want := slices.Concat(long, codectest.Join(vps), long, codectest.Join(sps), long, codectest.Join(newPPS, []byte{16 << 1, 1, 0xad, 0x3f}))
	if !bytes.Equal(keys[1], want) {
		t.Errorf("the CRA picture is %x, want %x", keys[1], want)
	}
}

func TestPatchesCannotDwarfTheStream(t *testing.T) {
	hugePPS := append(slices.Clone(pps), bytes.Repeat([]byte{0xff}, 8000)...)
	s := parse(t, stream(append([][]byte{hugePPS}, slices.Repeat([][]byte{cra}, 1000)...)...))
	if size := len(bytes.Join(s.Keys(), nil)); size < 1<<20 || size > 2<<20 {
		t.Errorf("%d bytes of stream give %d bytes of key pictures", len(s.Data), size)
	}
}

func FuzzParser(f *testing.F) {
	f.Add(stream(idr, trailingP, pps, lowerB, upperB, furtherSlice, endOfSequence, cra), uint8(200))
	f.Add(x265(f, 0.12, "qp=51"), uint8(200))
	f.Fuzz(func(t *testing.T, data []byte, lost uint8) { parse(t, data, int(lost)) })
}

func BenchmarkParser(b *testing.B) {
	codectest.Benchmark(b, hevc.New(access.StartCodes), x265(b, 4, "keyint=25"))
}
