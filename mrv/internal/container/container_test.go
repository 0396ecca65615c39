package container

import (
	"bytes"
	"flag"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mrvfs/mrv/internal/index"
)

// The command line can still choose another seed.
func init() { _ = flag.Set("rapid.seed", "1") }

func TestEditsMatchTheirBytes(t *testing.T) {
	source := []byte("the quick brown fox jumps over the lazy dog")
	rapid.Check(t, func(t *rapid.T) {
		var e, inner Edits
		inner.Copy(4, 5)
		inner.Literal([]byte("XYZ"))
		var want []byte
		for range rapid.IntRange(1, 20).Draw(t, "edits") {
			from, n := rapid.IntRange(0, 4).Draw(t, "from"), rapid.IntRange(0, 4).Draw(t, "n")
			switch rapid.IntRange(0, 3).Draw(t, "kind") {
			case 0:
				e.Copy(int64(from), int64(n))
				want = append(want, source[from:from+n]...)
			case 1:
				e.Literal(source[from : from+n])
				want = append(want, source[from:from+n]...)
			case 2:
				e.Pattern(source[:from], int64(n))
				want = append(want, bytes.Repeat(source[:from], n)...)
			case 3:
				e.Splice(&inner, int64(from), int64(n))
				want = append(want, "quickXYZ"[from:from+n]...)
			}
		}
		off := rapid.IntRange(0, len(want)).Draw(t, "off")
		got := make([]byte, rapid.IntRange(0, len(want)-off).Draw(t, "length"))
		if err := e.Fill(got, int64(off), bytes.NewReader(source)); err != nil || e.Size() != int64(len(want)) ||
			!bytes.HasPrefix(want[off:], got) {
			t.Fatalf("at %d of %q: %q, %v", off, want, got, err)
		}
	})
}

const (
	frame   = 40 * time.Millisecond
	segment = 8 << 20
)

// film is 4 GB in GOPs of 15 pictures, whose keys are a share of the bytes.
func film(lowShare float64) (*index.Table, []Key) {
	const gops, gopSize = 3500, 1_150_000
	keys := make([]Key, gops)
	for i := range keys {
		keys[i] = Key{time.Duration(i) * 15 * frame, index.Range{Offset: int64(i) * gopSize, Length: int64(gopSize * lowShare)}}
	}
	return &index.Table{Totals: index.Totals{
		Duration: gops * 15 * frame, Pictures: [3]int64{gops, 5 * gops, 15 * gops},
		Sizes: [3]int64{gops * keys[0].Source.Length, gops * gopSize * 3 / 4, gops * gopSize},
	}}, keys
}

func TestFastPlayCostsNoMoreAndLoadsDisksEvenly(t *testing.T) {
	for _, share := range []float64{0.08, 0.5} {
		x, keys := film(share)
		for _, disks := range []int{1, 3, 4, 6} {
			for factor := 2; factor <= 64; factor++ {
				trick := Trick{Motion: Forward + Motion(factor%2), Factor: factor, SegmentSize: segment, Disks: disks}
				shots := trick.Pick(x, keys)
				checkShots(t, trick, shots, x.Totals.Duration)
				loads, total := make([]int, disks), 0
				seen := map[int64]bool{}
				for _, s := range shots {
					for _, at := range []int64{keys[s.Key].Source.Offset, keys[s.Key].Source.End() - 1} {
						if n := at / segment; !seen[n] {
							seen[n], total = true, total+1
							loads[n%int64(disks)]++
						}
					}
				}
				segments := float64(x.Totals.Sizes[2]/segment + int64(factor))
				if cost := float64(total*factor) * (positioning + share); cost > segments*(positioning+1) {
					t.Errorf("%+v reads %d segments", trick, total)
				}
				if slices.Max(loads)-slices.Min(loads) > 1 {
					t.Errorf("%+v loads the disks with %d segments", trick, loads)
				}
			}
		}
	}
}

func checkShots(t *testing.T, trick Trick, shots []Shot, duration time.Duration) {
	t.Helper()
	var end time.Duration
	for i, s := range shots {
		if s.At != end || s.Duration < frame || i > 0 && s.Key < shots[i-1].Key != (trick.Motion == Rewind) {
			t.Fatalf("%+v: shot %d is %+v", trick, i, s)
		}
		end += s.Duration
	}
	if want := duration / time.Duration(trick.Factor); (end - want).Abs() > frame {
		t.Errorf("%+v lasts %v, not %v", trick, end, want)
	}
}

func TestHastenKeepsPicturesAFrameApart(t *testing.T) {
	x, _ := film(0.1)
	shown := []time.Duration{0, 8 * frame, 4 * frame, 9 * frame, 10 * frame, 20 * frame}
	got := Trick{Motion: Forward, Factor: 2}.Hasten(x, shown)
	want := []Timing{{0, 2}, {1, 6}, {2, 4}, {4, 7}, {6, 8}, {7, 12}}
	for i := range want {
		want[i] = Timing{want[i].Decode * frame, want[i].Show * frame} //nolint:durationcheck // the table counts frames
	}
	if !slices.Equal(got, want) {
		t.Errorf("the timings are %v, not %v", got, want)
	}
}
