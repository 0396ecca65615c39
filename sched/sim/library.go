package sim

import (
	"fmt"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/profile"
)

// markEvery is the grain of a title's marks, about one GOP.
const markEvery = 500 * time.Millisecond

// A library lays titles out as a volume would.
type library struct {
	policy layout.Policy
	used   []int64 // bytes of each disk
	stamps uint64
}

var _ layout.Allocator = (*library)(nil)

// Room never runs out: a library larger than its disks just seeks further.
func (l *library) Room() []int64 {
	const plenty = 1 << 60
	room := make([]int64, len(l.used))
	for i, used := range l.used {
		room[i] = plenty - used
	}
	return room
}

func (l *library) Allocate(disk layout.DiskIndex, length int64, _ bool) (layout.Extent, error) {
	e := layout.Extent{Disk: disk, Offset: layout.DiskOffset(l.used[disk]), Length: length}
	l.used[disk] += length
	return e, nil
}

func (l *library) Unallocate(layout.Extent) {}

// A stored title has needs at every level, by offsets of the original.
type stored struct {
	name  string
	needs []profile.Need
	marks []profile.Mark
	plans map[manner]*profile.Plan
}

// A manner is a way to watch a title.
type manner struct {
	level    uint8
	adaptive bool
}

func (l *library) store(t *Title, index int) (*stored, error) {
	s := &stored{name: fmt.Sprint(index), plans: map[manner]*profile.Plan{}}
	runs, levels := make([]layout.LevelRun, 0, len(t.Pictures)), 1
	perMark := max(1, int(markEvery.Seconds()*t.PicturesPerSecond))
	var size int64
	mark := func(picture int) {
		s.marks = append(s.marks, profile.Mark{Offset: size, At: time.Duration(float64(picture) / t.PicturesPerSecond * float64(time.Second))})
	}
	for i, p := range t.Pictures {
		if i%perMark == 0 {
			mark(i)
		}
		if p.Size > 0 {
			run := layout.LevelRun{Length: p.Size}
			if l.policy.Kind.ByLevel() {
				run.Component = int(max(p.Level, 1)) - 1
			}
			runs, levels, size = append(runs, run), max(levels, run.Component+1), size+p.Size
		}
	}
	mark(len(t.Pictures))
	l.policy.Start = layout.DiskIndex(index % len(l.used))
	for off := int64(0); off < size; {
		length := min(size-off, l.policy.StripeSize(len(l.used)))
		var totals []layout.LevelRun
		totals, runs = l.sortRuns(runs, length, levels)
		draft, err := l.policy.Place(l, layout.Content{Offset: off, Length: length, Levels: levels, Runs: totals})
		if err != nil {
			return nil, fmt.Errorf("placing %s: %w", t.Name, err)
		}
		s.add(draft.Stripe, l)
		off = draft.End()
	}
	return s, nil
}

// sortRuns takes the runs of one stripe, and adds them up by segment and level.
// Only the sizes of components matter here, not the order within a segment.
func (l *library) sortRuns(runs []layout.LevelRun, length int64, levels int) (totals, rest []layout.LevelRun) {
	for ; length > 0; length -= l.policy.SegmentSize {
		segment := make([]layout.LevelRun, levels)
		for i := range segment {
			segment[i].Component = i
		}
		for left := min(length, l.policy.SegmentSize); left > 0; {
			n := min(left, runs[0].Length)
			segment[runs[0].Component].Length += n
			if left, runs[0].Length = left-n, runs[0].Length-n; runs[0].Length == 0 {
				runs = runs[1:]
			}
		}
		for _, r := range segment {
			if r.Length > 0 {
				totals = append(totals, r)
			}
		}
	}
	return totals, runs
}

func (s *stored) add(stripe *layout.Stripe, l *library) {
	l.stamps++
	need := func(piece int, from, to int64) {
		p := stripe.Pieces[piece]
		n := profile.Need{From: from, To: to, Level: p.Group + 1, Standby: p.Parity}
		if l.policy.Parity > 0 {
			n.Group = int32(l.stamps)*layout.MaxLevels + int32(p.Group)
		}
		n.Read = cache.Read{Extent: layout.Extent{Disk: p.Disk, Offset: p.Runs[0].Offset}, Stamp: l.stamps}
		for b := range stripe.Blocks(piece, 0, p.Bytes()) {
			n.Length += b.Length
		}
		s.needs = append(s.needs, n)
	}
	from, next := stripe.Offset, 0
	for i, segment := range stripe.Segments {
		for component := range segment.Components {
			for span := range stripe.ComponentSpans(i, component) {
				if span.Piece >= next {
					need(span.Piece, from, from+segment.Length())
					next = span.Piece + 1
				}
			}
		}
		// With one disk dead, one parity piece of each group is enough.
		var spare [layout.MaxLevels]bool
		for k, p := range stripe.Pieces {
			if i == 0 && p.Parity && !spare[p.Group] {
				spare[p.Group] = true
				need(k, stripe.Offset, stripe.End())
			}
		}
		from += segment.Length()
	}
}

func (s *stored) plan(m manner) *profile.Plan {
	if p := s.plans[m]; p != nil {
		return p
	}
	p := &profile.Plan{Title: fmt.Sprint(s.name, "@", m.level), Marks: s.marks, Adaptive: m.adaptive}
	for _, n := range s.needs {
		if m.level == 0 || n.Level <= m.level {
			p.Needs = append(p.Needs, n)
		}
	}
	s.plans[m] = p
	return p
}
