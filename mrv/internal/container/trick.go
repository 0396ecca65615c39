package container

import (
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
// stream's pictures up to that level, retimed by Scale. Otherwise it has the
// key pictures that Pick chooses.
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

// Pick chooses among keys, which are in the original's order. The shots come
// in the view's order, at least a frame of the original apart, and last the
// original's duration over Factor together.
func (t Trick) Pick(x *index.Table, keys []Key) []Shot {
	if len(keys) == 0 {
		return nil
	}
	frame := max(time.Millisecond, x.Totals.Duration/time.Duration(max(1, x.Totals.Pictures[2])))
	total := max(frame, x.Totals.Duration/time.Duration(t.Factor))
	chosen := t.affordable(x, keys)
	if t.Motion == Rewind {
		slices.Reverse(chosen)
	}
	// Players take a file to end a frame after its last picture starts, so the
	// chosen keys are stretched over all of the time before that.
	first := keys[chosen[0]].At
	span := float64(max(1, (keys[chosen[len(chosen)-1]].At - first).Abs()))
	shots := []Shot{{Key: chosen[0]}}
	for _, k := range chosen[1:] {
		at := time.Duration(float64((keys[k].At - first).Abs()) / span * float64(total-frame))
		if at-shots[len(shots)-1].At >= frame && total-frame-at >= frame {
			shots = append(shots, Shot{Key: k, At: at})
		}
	}
	if total >= 2*frame {
		shots = append(shots, Shot{Key: chosen[len(chosen)-1], At: total - frame})
	}
	for i := range shots {
		shots[i].Duration = total - shots[i].At
		if i > 0 {
			shots[i-1].Duration = shots[i].At - shots[i-1].At
		}
	}
	return shots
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
