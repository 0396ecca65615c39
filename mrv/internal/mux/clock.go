package mux

import (
	"cmp"
	"slices"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
)

const (
	ticksPerTime = codec.TicksPerSecond / codec.Ticks(pes.Second)
	// remembered is how many pictures of earlier pages help to time later ones.
	remembered = 32
)

// note is what is known of a piece only while scanning.
type note struct {
	picture  bool // it is one, and not stray bytes
	stamped  bool // by the container
	timed    bool // stamped or inferred
	order    int64
	duration codec.Ticks
}

// shown is a picture's place in display order. Its time is in codec.Ticks, so
// that durations add up without rounding.
type shown struct {
	order        int64
	at, duration codec.Ticks
	known        bool
	piece        int // -1 for a picture of an earlier page
}

// clock gives a time to each picture of a stream. Containers need stamp only
// some, but a picture whose neighbours are gone needs its own.
type clock struct {
	stamp   pes.Time    // the last DTS that the container gave, unwrapped
	since   int         // pictures since that; 0 before the first
	frame   codec.Ticks // the mean duration between the last two stamps
	decoded pes.Time    // when the picture after those in pages should be decoded
	started bool        // decoded is set

	past, scratch []shown
}

// admit notes a new picture, and its stamp if it has one.
func (c *clock) admit(p *Piece, n *note, stamp pes.Stamp) {
	if stamp.Valid {
		dts := stamp.DTS
		if c.since > 0 {
			dts = dts.Near(c.stamp)
			if each := (dts - c.stamp) / pes.Time(c.since); each > 0 && each <= pes.Second {
				c.frame = codec.Ticks(each) * ticksPerTime
			}
		}
		p.PTS, p.DTS, c.stamp, c.since = stamp.PTS.Near(dts), dts, dts, 0
		n.stamped, n.timed = true, true
	}
	if stamp.Valid || c.since > 0 {
		c.since++
	}
}

// length is how long a picture is shown.
func (c *clock) length(n *note) codec.Ticks {
	if n.duration > 0 && n.duration <= 10*codec.TicksPerSecond {
		return n.duration
	}
	return cmp.Or(c.frame, codec.Ticks(usualFrame)*ticksPerTime)
}

// time gives the first n pieces their times. The rest are there to be seen:
// an I or P picture is shown after the B pictures that follow it.
func (c *clock) time(pieces []Piece, notes []note, n int) {
	if !timed(notes[:n]) {
		c.present(pieces, notes)
		c.decode(pieces, notes)
	}
	for i := range n {
		p, note := &pieces[i], &notes[i]
		if !note.picture || p.Skip > 0 {
			continue
		}
		note.timed = true
		c.decoded, c.started = p.DTS+pes.Time(c.length(note)/ticksPerTime), true
		c.past = append(c.past, shown{note.order, codec.Ticks(p.PTS) * ticksPerTime, c.length(note), true, -1})
	}
	c.past = c.past[:copy(c.past, c.past[max(0, len(c.past)-remembered):])]
}

func timed(notes []note) bool {
	return !slices.ContainsFunc(notes, func(n note) bool { return n.picture && !n.timed })
}

// present infers each missing PTS from the picture shown before, or, ahead of
// the first stamp, from the one shown after.
func (c *clock) present(pieces []Piece, notes []note) {
	all := c.scratch[:0]
	all = append(all, c.past...)
	for i := range notes {
		if n := &notes[i]; n.picture && pieces[i].Skip == 0 {
			all = append(all, shown{n.order, codec.Ticks(pieces[i].PTS) * ticksPerTime, c.length(n), n.timed, i})
		}
	}
	slices.SortStableFunc(all, func(a, b shown) int { return cmp.Compare(a.order, b.order) })
	first := slices.IndexFunc(all, func(s shown) bool { return s.known })
	if first < 0 {
		first, all[0].at = 0, 0
	}
	for i := first - 1; i >= 0; i-- {
		all[i].at = all[i+1].at - all[i].duration
	}
	for i := range all {
		if all[i].known {
			continue
		}
		if i > first {
			all[i].at = all[i-1].at + all[i-1].duration
		}
		pieces[all[i].piece].PTS = pes.Time((all[i].at + ticksPerTime/2) / ticksPerTime)
	}
	c.scratch = all
}

// decode infers each missing DTS: a picture's length after the one before, but
// no later than its own PTS, and before that of the next.
func (c *clock) decode(pieces []Piece, notes []note) {
	next, started := c.decoded, c.started
	for i := range notes {
		p, n := &pieces[i], &notes[i]
		if !n.picture || p.Skip > 0 {
			continue
		}
		if !n.timed {
			if p.DTS = p.PTS; started {
				p.DTS = min(p.PTS, next)
			}
		}
		next, started = p.DTS+pes.Time(c.length(n)/ticksPerTime), true
	}
	started = false
	for i := len(notes) - 1; i >= 0; i-- {
		p, n := &pieces[i], &notes[i]
		if !n.picture || p.Skip > 0 {
			continue
		}
		if latest := next - pes.Time(c.length(n)/ticksPerTime)/2; started && !n.timed && p.DTS > latest && p.DTS-latest < pes.Second {
			p.DTS = latest
		}
		next, started = p.DTS, true
	}
}

// timeline turns the main stream's DTS into play time.
type timeline struct {
	started bool
	shift   pes.Time // play time less DTS
	highest pes.Time // of the play times so far
	step    pes.Time // by which DTS last rose
	end     pes.Time // when the last picture ends
}

// A step in DTS is a jump, and takes no play time, if it goes back by more
// than longStep or at a key, or forward by more than that and four times the step
// before. Short steps back come from streams that give a PTS for the DTS.
const (
	longStep    = pes.Second
	longestStep = 10 * pes.Second
)

func (t *timeline) place(p *Piece, length pes.Time) {
	step := p.DTS + t.shift - t.highest
	back := step < -longStep || step < 0 && p.Level == index.Low
	if !t.started || back || step > longestStep || step > longStep && step > 4*t.step {
		t.shift = t.end - p.DTS
	}
	if t.started && step > 0 {
		t.step = step
	}
	t.started, p.Play = true, p.DTS+t.shift
	t.highest = max(t.highest, p.Play)
	t.end = max(t.end, p.Play+length)
}
