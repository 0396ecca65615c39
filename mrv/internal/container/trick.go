package container

import (
	"cmp"
	"slices"
	"time"

	"mrvfs/mrv/internal/index"
)

// Motion is a kind of trick play.
type Motion uint8

// The motions.
const (
	Forward Motion = 1 + iota
	Rewind
	Slow
)

// Trick asks for a trick play view: a silent file that plays forward. It comes
// in two shapes. If Whole gives a level, the view has all the first video
// stream's pictures up to that level, retimed by Scale or Hasten. Otherwise it
// has the key pictures that Pick chooses.
type Trick struct {
	Motion Motion
	Factor int
	// Segment s is the bytes from s*SegmentSize, on disk s mod Disks. A
	// SegmentSize of 0 means that reading costs nothing.
	SegmentSize int64
	Disks       int
}

// positioning is the cost of reaching a segment, where reading all of it is 1.
const positioning = 1.0 / 11

// Whole is the level that the view can play in full, or 0 if it must pick keys.
func (t Trick) Whole(x *index.Table) index.Level {
	if t.Motion == Slow {
		return index.High
	}
	pictures := x.Totals.Pictures
	if t.Motion == Forward && pictures[1] > pictures[0] && pictures[1]*int64(t.Factor) <= pictures[2] &&
		t.load(x, index.Medium) <= 1 {
		return index.Medium
	}
	return 0
}

// Scale turns a span of the original's time, in any unit, into the view's.
func (t Trick) Scale(span int64) int64 {
	if t.Motion == Slow {
		return span * int64(t.Factor)
	}
	return span / int64(t.Factor)
}

// load is the disk time of reading every segment at a level, where normal play is 1.
func (t Trick) load(x *index.Table, level index.Level) float64 {
	if t.SegmentSize <= 0 {
		return 0
	}
	share := float64(x.Totals.Sizes[level-1]) / float64(max(1, x.Totals.Sizes[index.High-1]))
	return float64(t.Factor) * (positioning + share) / (positioning + 1)
}

// stride is the step between the segments read: the least that costs no more
// than normal play and visits all disks in turn. A file of a few segments is
// read whole, since it has no disks to balance and would lose most pictures.
func (t Trick) stride(x *index.Table) int64 {
	if t.SegmentSize <= 0 || x.Totals.Sizes[index.High-1] <= 2*t.SegmentSize {
		return 1
	}
	stride, load := int64(1), min(t.load(x, index.Low), float64(2*t.Factor))
	for float64(stride) < load || gcd(stride, int64(max(1, t.Disks))) != 1 {
		stride++
	}
	return stride
}

func gcd(a, b int64) int64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// Key is a key picture that trick play may show.
type Key struct {
	At     time.Duration // play time in the original
	Source index.Range
}

// Shot is a key picture's place in a trick play view.
type Shot struct {
	Key          int // its position in the list given to Pick
	At, Duration time.Duration
}

// Frame is how long the original shows a picture, on average.
func Frame(x *index.Table) time.Duration {
	return max(time.Millisecond, x.Totals.Duration/time.Duration(max(1, x.Totals.Pictures[index.High-1])))
}

// Pick chooses among keys, which are in the original's order. The shots come
// in the view's order, start at whole frames of the original, and together last
// its duration over Factor.
func (t Trick) Pick(x *index.Table, keys []Key) []Shot {
	if len(keys) == 0 {
		return nil
	}
	chosen := t.affordable(x, keys)
	if t.Motion == Rewind {
		slices.Reverse(chosen)
	}
	// progress is how far into the view the i-th chosen key belongs. Where
	// segments are skipped, even steps look better than bursts and pauses.
	first, last := keys[chosen[0]].At, keys[chosen[len(chosen)-1]].At
	progress := func(i int) float64 {
		if len(chosen) < len(keys) || first == last {
			return float64(i) / float64(len(chosen)-1)
		}
		return float64(keys[chosen[i]].At-first) / float64(last-first)
	}
	// Players take a file to end a frame after its last picture starts, so that
	// one starts in the last frame.
	frame := Frame(x)
	end := max(0, (x.Totals.Duration/time.Duration(t.Factor)).Round(frame)-frame)
	shots := []Shot{{Key: chosen[0]}}
	for i := 1; i < len(chosen)-1; i++ {
		at := time.Duration(progress(i) * float64(end)).Round(frame)
		if at > shots[len(shots)-1].At && at < end {
			shots = append(shots, Shot{Key: chosen[i], At: at})
		}
	}
	if end > 0 {
		shots = append(shots, Shot{Key: chosen[len(chosen)-1], At: end})
	}
	for i := range shots {
		shots[i].Duration = frame
		if i > 0 {
			shots[i-1].Duration = shots[i].At - shots[i-1].At
		}
	}
	return shots
}

// Timing is when a picture of a trick play view is decoded and shown.
type Timing struct{ Decode, Show time.Duration }

// Hasten times the pictures of a Forward view that plays a whole level, given
// when the original shows each, in decoding order. Scale alone would bring
// neighbours closer than a frame; here each gets a frame of its own. No time is
// negative, and each picture is decoded before it is shown.
func (t Trick) Hasten(x *index.Table, shown []time.Duration) []Timing {
	order := make([]int, len(shown))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(shown[a], shown[b]) })
	delay := 1 // how many pictures decoding runs ahead
	for rank, i := range order {
		delay = max(delay, i-rank+1)
	}
	frame := Frame(x)
	lead := time.Duration(delay) * frame
	timings := make([]Timing, len(shown))
	free := lead
	for rank, i := range order {
		at := max(free, lead+((shown[i]-shown[order[0]])/time.Duration(t.Factor)).Round(frame))
		timings[i].Show, free = at, at+frame
		if rank < delay {
			timings[rank].Decode = time.Duration(rank) * frame
		}
		if rank+delay < len(timings) {
			timings[rank+delay].Decode = at
		}
	}
	return timings
}

// affordable lists the keys that lie wholly in the segments of the stride.
// Where those are too few to show any motion, it takes every stride-th key.
func (t Trick) affordable(x *index.Table, keys []Key) []int {
	stride := t.stride(x)
	var chosen []int
	for i, k := range keys {
		if stride == 1 || k.Source.Offset/t.SegmentSize%stride == 0 &&
			k.Source.Offset/t.SegmentSize == (k.Source.End()-1)/t.SegmentSize {
			chosen = append(chosen, i)
		}
	}
	if len(chosen) >= 2 && int64(len(chosen))*stride*4 >= int64(len(keys)) &&
		x.Totals.Sizes[index.High-1] > 2*stride*t.SegmentSize {
		return chosen
	}
	chosen = chosen[:0]
	for i := 0; i < len(keys); i += int(stride) {
		chosen = append(chosen, i)
	}
	if len(chosen) == 1 && len(keys) > 1 {
		chosen = append(chosen, len(keys)-1)
	}
	return chosen
}
