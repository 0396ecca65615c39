package catalog_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"testing"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/codec/codectest"
	"mrvfs/mrv/internal/videotest"
)

var streams = map[codec.ID]string{
	codec.MPEG1: "-c:v mpeg1video -f mpeg1video",
	codec.MPEG2: "-c:v mpeg2video -s 64x1920 -f mpeg2video", // its slices begin like every other codec's headers
	codec.MPEG4: "-c:v mpeg4 -f m4v",
	codec.H264:  "-c:v libx264 -preset ultrafast -f h264",
	codec.HEVC:  "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none -f hevc",
}

func TestSniff(t *testing.T) {
	t.Parallel()
	for id, options := range streams {
		data := videotest.Generate(t, "", 0.2, "-an "+options)
		tail := data[len(data)/2:]
		if got := []codec.ID{catalog.Sniff(data), catalog.Sniff(tail), catalog.Sniff(slices.Concat(tail, data))}; !slices.Equal(got, []codec.ID{id, "", id}) {
			t.Errorf("%s, its tail, and both in turn are sniffed as %q", id, got)
		}
	}
}

// A Baseline stream of one macroblock: its parameter sets, and slices whose data is cut short.
var (
	sps    = []byte{0x67, 0x42, 0, 0x0a, 0xda, 0x79}
	pps    = []byte{0x68, 0xce, 0x38, 0x80}
	idr    = []byte{0x65, 0x88, 0x84, 0xff, 0xff}
	inter  = []byte{0x41, 0x9a, 0x23, 0xff}
	record = slices.Concat([]byte{1, 0x42, 0, 0x0a, 0xfd, 0xe1}, prefixed(sps), []byte{1}, prefixed(pps))
)

// prefixed frames units with two-byte lengths.
func prefixed(units ...[]byte) (b []byte) {
	for _, u := range units {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(u))), u...)
	}
	return b
}

func sample(tb testing.TB, s codec.Sampler, data []byte) *codec.Picture {
	tb.Helper()
	const offset = 3
	p, err := s.Sample(bytes.NewReader(append(make([]byte, offset), data...)), codec.Sample{Offset: offset, Size: int64(len(data))})
	if err != nil || p.Offset != offset || p.Size != int64(len(data)) {
		tb.Fatalf("%+v, %v", p, err)
	}
	codectest.Check(tb, p)
	return p
}

func newSampler(tb testing.TB) codec.Sampler {
	tb.Helper()
	s, err := catalog.NewSampler(codec.H264, record)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

func TestSamples(t *testing.T) {
	s := newSampler(t)
	for _, c := range []struct {
		name string
		data []byte
		want string
	}{
		{"key", prefixed(idr), "K"},
		{"padded with zeros", append(prefixed(idr), make([]byte, 999)...), "K"},
		{"inter", prefixed(inter), "R"},
		{"empty", nil, "R"},
		{"only parameter sets", prefixed(sps, pps), "R"},
		{"all zeros", make([]byte, 999), "r"},
		{"a length past the end", append(prefixed(idr), 0xff, 0xff, 0x65), "r"},
		{"too long for its length field once patched", prefixed(append(slices.Clone(idr), make([]byte, 0xffff-len(idr))...)), "R"},
		{"key after damage", prefixed(idr), "K"},
	} {
		if got := (codectest.Stream{Pictures: []codec.Picture{*sample(t, s, c.data)}}).Levels(); got != c.want {
			t.Errorf("%s: level %s, want %s", c.name, got, c.want)
		}
	}
}

func TestKeySampleGetsItsSetsAndLosesOtherPictures(t *testing.T) {
	data := prefixed(idr, inter)
	got := sample(t, newSampler(t), data).Alone.Apply(nil, data)
	// Its idr_pic_id has grown from 1 bit to 25.
	if want := prefixed(sps, pps, []byte{0x65, 0x88, 0x80, 0, 0x40, 0x04, 0xff, 0xff}); !bytes.Equal(got, want) {
		t.Errorf("the sample became %x, want %x", got, want)
	}
}

func TestStartCodeAtTheEdgeOfARead(t *testing.T) {
	for filler := 64<<10 - 24; filler < 64<<10; filler++ {
		s, err := catalog.NewSampler(codec.H264, codectest.Join(sps, pps))
		if err != nil {
			t.Fatal(err)
		}
		if p := sample(t, s, codectest.Join(bytes.Repeat([]byte{0x0c}, filler), idr)); p.Level != codec.Key {
			t.Fatalf("after %d bytes the picture is %+v", filler, p)
		}
	}
}

func TestErrors(t *testing.T) {
	for n := range record {
		if _, err := catalog.NewSampler(codec.H264, record[:n]); err == nil {
			t.Errorf("a record cut to %d bytes is accepted", n)
		}
	}
	if _, err := catalog.NewSampler("theora", nil); err == nil {
		t.Error("an unknown codec is accepted")
	}
	if _, err := newSampler(t).Sample(bytes.NewReader(idr), codec.Sample{Size: 1 << 40}); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a sample past the end gives %v", err)
	}
}

func TestRandomDamage(t *testing.T) {
	t.Parallel()
	for id, options := range streams {
		data := videotest.Generate(t, "", 0.4, "-an "+options+" -s 32x32 -g 4 -bf 2 -q:v 31 -qp 51")
		var units [][]byte
		for _, u := range codectest.Units(data) {
			units = append(units, u.Head[:min(len(u.Head), 48)]) // damage should hit headers
		}
		s, err := catalog.NewSampler(id, codectest.Join(sps))
		if err != nil {
			t.Fatal(err)
		}
		for damaged := range codectest.Damage(codectest.Join(units...), 500) {
			catalog.Sniff(damaged)
			codectest.Parse(t, catalog.NewParser(id), damaged)
			for piece := range slices.Chunk(damaged, 200) {
				sample(t, s, piece)
			}
		}
	}
}

func FuzzSampler(f *testing.F) {
	ids := []codec.ID{codec.H264, codec.HEVC, codec.MPEG4, codec.MPEG2, codec.VP9}
	f.Add(uint8(0), record, prefixed(idr, inter), prefixed(pps, inter))
	f.Add(uint8(1), slices.Concat(make([]byte, 21), []byte{1, 1, 34, 0, 1}, prefixed([]byte{0x44, 1, 0xc1})), prefixed([]byte{0x26, 1, 0xaf}), []byte{})
	for i, id := range ids[:4] {
		data := videotest.Generate(f, "", 0.08, "-an "+streams[id]+" -s 32x32")
		f.Add(uint8(i), codectest.Join(sps), data, data[len(data)/2:])
	}
	f.Fuzz(func(t *testing.T, id uint8, extradata, first, second []byte) {
		catalog.Sniff(first)
		if s, err := catalog.NewSampler(ids[int(id)%len(ids)], extradata); err == nil {
			for _, data := range [][]byte{first, second, first} {
				sample(t, s, data)
			}
		}
	})
}

func BenchmarkSampler(b *testing.B) {
	s, data := newSampler(b), prefixed(append(slices.Clone(idr), bytes.Repeat([]byte{0xff}, 30000)...))
	src := bytes.NewReader(data)
	b.ReportAllocs()
	for b.Loop() {
		if p, err := s.Sample(src, codec.Sample{Size: src.Size()}); err != nil || p.Level != codec.Key {
			b.Fatal(p, err)
		}
	}
}
