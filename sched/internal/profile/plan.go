// Package profile turns what a stream will read into jobs for the disks, and
// works out what the stream costs wherever in its title the reader may be. It
// is pure arithmetic.
package profile

import (
	"cmp"
	"slices"
	"time"

	"mrvfs/sched/internal/cache"
)

// A Need is something that a stream reads from a disk.
type Need struct {
	cache.Read
	// It is needed while the reader's offset is in [From, To).
	From, To int64
	// Level counts from 1. An adaptive stream sheds the highest first.
	Level uint8
	// Group is shared by needs that protect each other by parity; 0 is none.
	Group int32
	// Standby needs are read only if another of the group is on a dead disk.
	Standby bool
}

// A Mark ties a reader's offset to play time.
type Mark struct {
	Offset int64
	At     time.Duration
}

// A Plan is all that a stream will read, and when. It must not change once the
// scheduler has it.
type Plan struct {
	// Title, unless empty, is equal only for plans with equal Needs and Marks.
	// Their streams share one analysis, and may share memory.
	Title string
	// Needs are in order of From. Neighbours on a disk that are needed at about
	// the same offset cost one positioning together.
	Needs []Need
	// Marks are in order. Time is linear between them, and the last is the end.
	Marks []Mark
	// Adaptive streams shed levels rather than be refused or stall.
	Adaptive bool
	// Growing titles are still being recorded.
	Growing bool
	// Tables is the memory that a stream takes outside the blocks, for this plan
	// and whatever it was made from. Blocks make way for it.
	Tables int64
}

// A Clock finds the play time of offsets, fastest when they come in order.
type Clock struct {
	Marks []Mark
	next  int // the first mark past the last offset asked for
}

// At returns the play time at which the reader reaches an offset.
func (c *Clock) At(offset int64) time.Duration {
	m := c.Marks
	switch {
	case len(m) == 0:
		return 0
	case offset <= m[0].Offset:
		return m[0].At
	case offset >= m[len(m)-1].Offset:
		return m[len(m)-1].At
	}
	const walk = 32
	if c.next == 0 || offset < m[c.next-1].Offset || offset >= m[min(c.next+walk, len(m)-1)].Offset {
		c.next, _ = slices.BinarySearchFunc(m, offset, func(m Mark, off int64) int { return cmp.Compare(m.Offset, off) })
	}
	for m[c.next].Offset <= offset {
		c.next++
	}
	a, b := m[c.next-1], m[c.next]
	return a.At + time.Duration(float64(b.At-a.At)*float64(offset-a.Offset)/float64(b.Offset-a.Offset))
}

// Duration returns how long the plan plays.
func (p *Plan) Duration() time.Duration {
	if len(p.Marks) == 0 {
		return 0
	}
	return p.Marks[len(p.Marks)-1].At - p.Marks[0].At
}
