package bmff

import (
	"flag"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func boxesOf(t *testing.T, raw ...[]byte) Boxes {
	t.Helper()
	boxes, err := Split(slices.Concat(raw...), 0)
	if err != nil {
		t.Fatal(err)
	}
	return boxes
}

func words(t Type, w ...uint32) []byte { return AppendWords(nil, t, w...) }

func walk(t *testing.T, track *Track) (samples []Sample) {
	t.Helper()
	c, err := (&Movie{Tracks: []*Track{track}}).Cursor(0)
	for more := true; err == nil && more; {
		var s Sample
		if more, err = c.Next(&s); more {
			samples = append(samples, s)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return samples
}

func TestTablesWithCompactSizes(t *testing.T) {
	want := []Sample{
		{Offset: 1 << 32, Size: 3, Duration: 10, Shift: -5, Count: 1, NewChunk: true},
		{Offset: 1<<32 + 3, Size: 15, Time: 10, Duration: 10, Shift: 7, Count: 1, Sync: true},
		{Offset: 2 << 32, Size: 1, Time: 20, Duration: 30, Shift: 7, Count: 1, Entry: 1, NewChunk: true},
	}
	for bits, rows := range map[uint32][]uint32{4: {0x3f100000}, 8: {0x030f0100}, 16: {0x0003000f, 0x00010000}} {
		got := walk(t, &Track{Entries: make([]Entry, 2), Table: boxesOf(t,
			words("stts", 0, 2, 2, 10, 1, 30), words("ctts", 1<<24, 2, 1, 0xfffffffb, 2, 7), words("stss", 0, 1, 2),
			words("stsc", 0, 2, 1, 2, 1, 2, 1, 2), words("co64", 0, 2, 1, 0, 2, 0),
			words("stz2", append([]uint32{0, bits, 3}, rows...)...))})
		if !slices.Equal(got, want) {
			t.Errorf("%d bits: got %+v", bits, got)
		}
	}
}

// Old QuickTime gives every instant of sound the size 1, whatever its format.
func TestSoundSizesComeFromTheDescription(t *testing.T) {
	for format, want := range map[Type]int64{"twos": 384 * 4, "ulaw": 384 * 2, "in24": 384 * 6, "ima4": 6 * 68, "MAC3": 64 * 4} {
		entry := words(format, 0, 1, 0, 0, 2<<16|16, 0, 44100<<16)
		stsd := slices.Concat(AppendHeader(nil, "stsd", int64(8+len(entry))), []byte{7: 1}, entry)
		entries, err := parseEntries(boxesOf(t, stsd)[0], Sound)
		if err != nil {
			t.Fatal(err)
		}
		got := walk(t, &Track{Handler: Sound, Entries: entries, Table: boxesOf(t,
			words("stts", 0, 1, 384, 1), words("stsc", 0, 1, 1, 384, 1), words("stco", 0, 1, 100), words("stsz", 0, 1, 384))})
		if len(got) != 1 || got[0].Size != want || got[0].End() != 384 {
			t.Errorf("%s: got %+v, want %d bytes", format, got, want)
		}
	}
}

func TestSamplesInAnotherFileAreRefused(t *testing.T) {
	for flags, refused := range map[uint32]bool{0: true, 1: false} {
		url := words("url ", flags, 0x612e6d00)
		dref := slices.Concat(AppendHeader(nil, "dref", int64(8+len(url))), []byte{7: 1}, url)
		track := Track{Entries: []Entry{{reference: 1}}, Info: boxesOf(t, AppendHeader(nil, "dinf", int64(len(dref))), dref)}
		if err := track.checkSelfContained(); (err != nil) != refused {
			t.Errorf("flags %d: %v", flags, err)
		}
	}
}

func TestFragmentsReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &Movie{Tracks: []*Track{{ID: 7, Handler: Video, Entries: make([]Entry, 2)}, {ID: 3, Handler: Sound, Entries: make([]Entry, 2)}}}
		var want []Sample
		var times [2]int64
		var offset int64
		for range rapid.IntRange(1, 12).Draw(t, "samples") {
			pick := func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "choice") }
			s := Sample{Offset: offset, Size: int64(1 + pick(9)), Count: 1, Track: uint8(pick(2)), Entry: uint16(pick(5) / 4), Sync: pick(2) == 0}
			s.Time, s.Duration, s.Shift = times[s.Track]+int64(pick(5)/4)<<33, uint32(pick(3)), int32(pick(3)-1)
			if s.Track == 1 && pick(3) == 0 {
				s.Count, s.Size, s.Duration, s.Shift = 100, 100*s.Size, 1, 0
			}
			want, times[s.Track], offset = append(want, s), s.End(), offset+s.Size
		}
		b := AppendFragment(nil, 1, []uint32{7, 3}, want)
		boxes, _ := Split(b, -int64(len(b))) // the mdat lacks its body
		got, err := m.ParseFragment(nil, boxes[0])
		slices.SortFunc(got, func(a, b Sample) int { return int(a.Offset - b.Offset) })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %+v, %v\nwant %+v", got, err, want)
		}
	})
}

func TestEditsReadBack(t *testing.T) {
	for _, long := range []int64{5, 1 << 40} {
		want := []Edit{{9, EmptyEdit, NormalRate}, {long, long + 1, NormalRate}}
		if got, err := parseEdits(boxesOf(t, AppendEdits(nil, want))[0]); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v, want %v", got, err, want)
		}
	}
}

func TestRetimedGrowsWhenItMust(t *testing.T) {
	got, err := Retimed(boxesOf(t, words("mdhd", 0, 1, 2, 600, 4, 0x55c40000))[0], 5<<32, 90000)
	if want := words("mdhd", 1<<24, 0, 1, 0, 2, 90000, 5, 0, 0x55c40000); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %x, %v, want %x", got, err, want)
	}
}

func TestRescale(t *testing.T) {
	for _, c := range []struct {
		ticks    int64
		from, to uint32
		want     int64
	}{{1001, 30000, 1000, 33}, {-2, 3, 1, -1}, {1 << 60, 1 << 31, 1 << 30, 1 << 59}, {1 << 60, 1, 1e9, math.MaxInt64}} {
		if got := Rescale(c.ticks, c.from, c.to); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
