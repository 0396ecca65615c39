package core

import (
	"slices"
	"time"

	"mrvfs/sched/internal/timeline"
)

// widestSweep is the most by which deadlines in one sweep of the arm differ.
const widestSweep = 2500 * time.Millisecond

// choose picks the disk's next piece of work, and reports whether it found any.
//
// The timeline says how much slack the disk has. Whatever is not the earliest
// deadline goes only if it fits in that slack, or in a share that the timeline
// leaves out. In order of preference:
//
//  1. a class that is owed its guaranteed share;
//  2. metadata and small reads;
//  3. a start, or a read that a stream waits for within its lead, and then
//     reserved writes;
//  4. streams' jobs that are due within the comfort;
//  5. ordinary I/O and upkeep;
//  6. deeper read-ahead.
func (c *Core) choose(d *disk) bool {
	qs := &d.queues
	qs.refill(c.now)
	for class := range qs.classes {
		if q := &qs.classes[class]; q.credit > 0 && len(q.entries) > 0 {
			e := q.next(d)
			q.credit -= d.cost(e.Extent)
			return c.serve(d, e)
		}
	}
	e := qs.fairest(d)
	if e == nil && len(d.pending) == 0 {
		return false
	}
	outlook := c.outlook(d)
	if c.serveSmall(d, outlook.Slack) || c.serveUrgent(d, outlook.Slack) || c.serveRecording(d, outlook.Slack) {
		return true
	}
	first := d.earliest(outlook.Slack)
	need := c.needOf(first, outlook.Slack)
	if first != nil && e != nil && outlook.Slack < d.cost(e.Extent) {
		need = max(need, due)
	}
	switch {
	case need > spare && c.serveStreams(d, first, outlook, need):
		return true
	case e != nil:
		qs.charge(e.queue, d.cost(e.Extent))
		return c.serve(d, e)
	}
	return first != nil && need == spare && c.serveStreams(d, first, outlook, need)
}

// A need says how badly streams want the disk, and so how much memory they get.
type need uint8

const (
	spare  need = iota // read-ahead beyond the comfort
	wanted             // within the comfort
	due                // the slack is running out
)

func (c *Core) needOf(first *fetch, slack time.Duration) need {
	switch {
	case first == nil:
		return spare
	case slack < c.cushion() || first.deadline <= c.now+2*Round:
		return due
	case first.deadline <= c.now+c.comfort:
		return wanted
	}
	return spare
}

// cushion is the slack that is left for starts.
func (c *Core) cushion() time.Duration { return c.comfort / 8 }

// fitsBesideStarts reports whether an entry leaves waiting starts their cushion.
func (c *Core) fitsBesideStarts(d *disk, e *entry, slack time.Duration) bool {
	if len(c.starting) > 0 {
		slack -= c.cushion()
	}
	return e != nil && d.cost(e.Extent) <= slack
}

func (c *Core) serveSmall(d *disk, slack time.Duration) bool {
	qs := &d.queues
	e := qs.small(d)
	if qs.prompt <= 0 || !c.fitsBesideStarts(d, e, slack) {
		return false
	}
	qs.prompt -= d.cost(e.Extent)
	return c.serve(d, e)
}

func (c *Core) serveRecording(d *disk, slack time.Duration) bool {
	e := d.queues.classes[recording].next(d)
	return c.fitsBesideStarts(d, e, slack) && c.serve(d, e)
}

// interject lets metadata in between the pieces of a long transfer.
func (c *Core) interject(d *disk) {
	qs := &d.queues
	e := qs.classes[Metadata].next(d)
	if e == nil || len(d.pending) == 0 && d.run < flyingWork {
		return
	}
	qs.refill(c.now)
	if cost := d.cost(e.Extent) + d.Seek; qs.prompt > 0 && cost+c.cushion() <= c.outlook(d).Slack {
		qs.prompt -= cost
		rest := slices.Clone(d.chosen)
		d.chosen = d.chosen[:0]
		c.serve(d, e)
		d.chosen = append(d.chosen, rest...)
	}
}

func (c *Core) serveUrgent(d *disk, slack time.Duration) bool {
	for _, e := range d.queues.classes[demand].entries {
		if e.waiter.urgent && d.cost(e.Extent) <= slack {
			return c.serve(d, e)
		}
	}
	for _, st := range c.starting {
		for _, f := range st.window {
			if !st.startsWith(f) {
				break
			}
			if f.state == pending && f.span.Disk == d.index && f.cost <= slack && c.makeRoom(f.size, c.now+ahead) {
				c.begin(f, true)
				return true
			}
		}
	}
	return false
}

// earliest returns the pending job with the earliest deadline. One that is not
// in the timeline must fit in the slack, unless it is in nobody's way.
func (d *disk) earliest(slack time.Duration) *fetch {
	var first, unbooked *fetch
	for _, f := range d.pending {
		best := &first
		if !f.booked && f.cost > slack {
			best = &unbooked
		}
		if *best == nil || f.deadline < (*best).deadline {
			*best = f
		}
	}
	if first == nil {
		return unbooked
	}
	return first
}

// serveStreams begins the next job in elevator order among those that are due
// about as soon as the first. Only one that is due may use up all the memory.
func (c *Core) serveStreams(d *disk, first *fetch, outlook timeline.Outlook, need need) bool {
	limit := first.deadline.Truncate(Round) + Round
	if outlook.Soon > 2*first.cost {
		limit = first.deadline + min(max(outlook.Soon, Round), widestSweep, c.comfort)
	}
	next := first
	for _, f := range d.pending {
		if f.deadline < limit && d.after(f.span.Offset) < d.after(next.span.Offset) && (f.booked || f.cost <= outlook.Slack) {
			next = f
		}
	}
	// The later a job is due, the more memory it must leave. When memory is full
	// what play frees then goes to the disk that is furthest behind, and little
	// has to be taken back.
	lateness := min(max(float64(first.deadline-c.now)/float64(2*c.comfort), 0.25), 1)
	leave := int64(lateness * float64(c.config.Memory/8))
	switch room := c.cache.Room() - next.size; {
	case need == spare && room < leave:
		return false
	case need == wanted && !c.reclaim(next.size+leave, limit+2*c.comfort):
		return false
	case need == due && room < 0:
		if next = first; !c.makeRoom(first.size, max(first.deadline, c.now)+Lead) {
			return false
		}
	}
	c.begin(next, true)
	return true
}

// serve begins a queued entry. It always reports true.
func (c *Core) serve(d *disk, e *entry) bool {
	e.leave()
	switch {
	case e.request != nil:
		c.beginRequest(d, e.request)
	case e.waiter != nil:
		c.beginDemand(d, e.waiter)
	case c.cache.Room()-e.ahead.size >= c.config.Memory/32:
		c.begin(e.ahead, false)
	default:
		e.ahead.state = over
	}
	return true
}
