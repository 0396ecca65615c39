// Package timeline keeps the work that is due from one disk in each round, and
// answers how much time the disk has to spare.
package timeline

import (
	"math"
	"time"
)

// A Round is a number of rounds since the clock began.
type Round int64

// Plenty is the slack of a disk with nothing due.
const Plenty = time.Duration(math.MaxInt64 / 4)

// chunkRounds is how many rounds share a summary. A query scans the first
// chunk and folds the summaries of the rest, so hours ahead cost little.
const chunkRounds = 64

// A summary describes a run of rounds by each one's load less the capacity.
type summary struct {
	sum    time.Duration
	prefix time.Duration // greatest sum from the start to a loaded round
	suffix time.Duration // greatest sum of the last rounds, at least 0
	burst  time.Duration // greatest sum of any consecutive rounds, at least 0
}

var nothing = summary{prefix: -Plenty}

func (a summary) then(b summary) summary {
	return summary{
		sum:    a.sum + b.sum,
		prefix: max(a.prefix, a.sum+b.prefix),
		suffix: max(b.suffix, a.suffix+b.sum),
		burst:  max(a.burst, b.burst, a.suffix+b.prefix),
	}
}

func summarise(loads []time.Duration, capacity time.Duration) summary {
	s := nothing
	for _, load := range loads {
		s.sum += load - capacity
		s.suffix = max(0, s.suffix+load-capacity)
		if load > 0 {
			s.prefix, s.burst = max(s.prefix, s.sum), max(s.burst, s.suffix)
		}
	}
	return s
}

type chunk struct {
	loads   [chunkRounds]time.Duration
	summary summary
	current bool // summary matches loads and the capacity
}

// A Timeline holds one disk's work by the round before whose end it is due.
// The zero value is empty, at round 0.
type Timeline struct {
	now      Round
	capacity time.Duration
	overdue  time.Duration // work of rounds before now
	chunks   []*chunk      // from the one that holds now; nil where empty
	far      summary       // of chunks[2:]
	farValid bool
}

// SetCapacity sets how much work the disk does in a round.
func (t *Timeline) SetCapacity(work time.Duration) {
	if work == t.capacity {
		return
	}
	t.capacity, t.farValid = work, false
	for _, c := range t.chunks {
		if c != nil {
			c.current = false
		}
	}
}

// Advance makes now the current round. What earlier ones held stays due.
func (t *Timeline) Advance(now Round) {
	for t.now < now && len(t.chunks) > 0 {
		if c := t.chunks[0]; c != nil {
			t.overdue += c.loads[t.now%chunkRounds]
		}
		if t.now++; t.now%chunkRounds == 0 {
			t.chunks[0] = nil
			t.chunks, t.farValid = t.chunks[1:], false
		}
	}
	t.now = max(t.now, now)
}

// Add adds work to a round, or with a negative amount takes it away again.
func (t *Timeline) Add(r Round, work time.Duration) {
	if r < t.now {
		t.overdue += work
		return
	}
	i := int(r/chunkRounds - t.now/chunkRounds)
	for len(t.chunks) <= i {
		t.chunks = append(t.chunks, nil)
	}
	if t.chunks[i] == nil {
		t.chunks[i] = new(chunk)
	}
	t.chunks[i].loads[r%chunkRounds] += work
	t.chunks[i].current = false
	t.farValid = t.farValid && i < 2
}

// An Outlook says how a disk stands if it works at capacity from now on.
type Outlook struct {
	// Slack is how much other work it could do first and still be in time for
	// everything. It is negative if something will be late.
	Slack time.Duration
	// Soon is the same, counting only the next few rounds.
	Soon time.Duration
	// Backlog is the most work that must ever be done before its round, and so
	// be held in memory.
	Backlog time.Duration
}

// soonRounds is how far Outlook.Soon sees.
const soonRounds = 16

// Outlook takes the work that the disk has already used of the current round.
func (t *Timeline) Outlook(used time.Duration) Outlook {
	all := summary{sum: t.overdue + used, prefix: -Plenty}
	if t.overdue > 0 {
		all.prefix = all.sum
	}
	soon, at := all, int(t.now%chunkRounds)
	split := min(at+soonRounds, chunkRounds)
	soon = soon.then(t.part(0, at, split))
	all = soon.then(t.part(0, split, chunkRounds)).then(t.whole(1)).then(t.beyond())
	soon = soon.then(t.part(1, 0, at+soonRounds-split))
	return Outlook{Slack: min(-all.prefix, Plenty), Soon: min(-soon.prefix, Plenty), Backlog: all.burst}
}

func (t *Timeline) part(i, from, to int) summary {
	if i >= len(t.chunks) || t.chunks[i] == nil {
		return summary{sum: -t.capacity * time.Duration(to-from), prefix: -Plenty}
	}
	return summarise(t.chunks[i].loads[from:to], t.capacity)
}

func (t *Timeline) whole(i int) summary {
	if i >= len(t.chunks) || t.chunks[i] == nil {
		return t.part(i, 0, chunkRounds)
	}
	c := t.chunks[i]
	if !c.current {
		c.summary, c.current = summarise(c.loads[:], t.capacity), true
	}
	return c.summary
}

func (t *Timeline) beyond() summary {
	if !t.farValid {
		t.far, t.farValid = nothing, true
		for i := 2; i < len(t.chunks); i++ {
			t.far = t.far.then(t.whole(i))
		}
	}
	return t.far
}

// Slots returns the work of each run of so many rounds, from the current one.
func (t *Timeline) Slots(rounds int) []time.Duration {
	first := int(t.now % chunkRounds)
	slots := make([]time.Duration, len(t.chunks)*chunkRounds/rounds+1)
	slots[0] = t.overdue
	for i, c := range t.chunks {
		for j := max(0, first-i*chunkRounds); c != nil && j < chunkRounds; j++ {
			slots[(i*chunkRounds+j-first)/rounds] += c.loads[j]
		}
	}
	return slots
}
