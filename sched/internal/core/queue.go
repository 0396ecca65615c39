package core

import (
	"time"

	"mrvfs/layout"
)

// Class says how urgent a request without a place in the timeline is.
type Class uint8

const (
	// Metadata is small and somebody waits for it.
	Metadata Class = iota
	// demand is a cached read that somebody waits for.
	demand
	// Ordinary is data without a reservation.
	Ordinary
	// Upkeep is scrubbing, rebuilding and moving.
	Upkeep
	// recording is a reserved writer within its rate.
	recording
	classes
)

// weights divides among the classes both the share that is kept for them and
// the time that streams leave over.
var weights = [classes]float64{Metadata: 0.3, demand: 0.3, Ordinary: 0.3, Upkeep: 0.1, recording: 1}

const (
	// burst is the most disk time that a class can save up.
	burst = 150 * time.Millisecond
	// promptShare bounds the disk time that small requests take ahead of turn.
	promptShare = 0.25
	// smallRead is the largest that counts as small.
	smallRead = 256 << 10
	// longRun is how long a sequential transfer may keep others waiting.
	longRun = 300 * time.Millisecond
)

// An entry is a place in a queue. One of its last three fields is set.
type entry struct {
	layout.Extent
	queue  *queue // nil once it has left
	serial uint64

	request *Request
	waiter  *Waiter
	ahead   *fetch
}

// A queue serves its entries in sweeps: in elevator order, all that were there
// when the sweep began. No arrival can then put an older one off for long.
type queue struct {
	entries []*entry
	sweep   uint64        // the newest serial of the current sweep
	credit  time.Duration // of the class's guaranteed share
	served  float64       // work over weight, for dividing spare time
}

type queues struct {
	classes  [classes]queue
	served   float64 // of the class served last
	prompt   time.Duration
	kept     float64 // the share that is kept for the other classes
	writers  float64 // the share that reserved writers hold
	refilled time.Duration
}

func (c *Core) enqueue(class Class, e *entry) {
	d := c.disks[e.Disk]
	q := &d.queues.classes[class]
	if len(q.entries) == 0 {
		q.served = max(q.served, d.queues.served)
	}
	c.serial++
	e.queue, e.serial = q, c.serial
	q.entries = append(q.entries, e)
	c.stir(d)
}

func (e *entry) leave() {
	if e.queue != nil {
		e.queue.entries, e.queue = remove(e.queue.entries, e), nil
	}
}

func (qs *queues) refill(now time.Duration) {
	passed := float64(now - qs.refilled)
	qs.refilled = now
	qs.prompt = min(burst*2, qs.prompt+time.Duration(passed*promptShare))
	for class := range qs.classes {
		rate := qs.kept * weights[class]
		if Class(class) == recording {
			rate = qs.writers
		}
		q := &qs.classes[class]
		q.credit = min(burst, q.credit+time.Duration(passed*rate))
	}
}

// after orders places as one pass of the arm meets them, starting at the head.
func (d *disk) after(off layout.DiskOffset) uint64 { return uint64(off - d.head) }

// next returns the entry that the queue would serve now, or nil.
func (q *queue) next(d *disk) *entry {
	if len(q.entries) == 0 {
		return nil
	}
	if q.entries[0].serial > q.sweep {
		q.sweep = q.entries[len(q.entries)-1].serial
	}
	best := q.entries[0]
	for _, e := range q.entries {
		if e.Length == 0 && e.serial <= q.sweep || d.run < longRun && d.continues(e.Extent) && e.Offset == d.head {
			return e
		}
		if e.serial <= q.sweep && d.after(e.Offset) < d.after(best.Offset) {
			best = e
		}
	}
	return best
}

// fairest returns the entry whose class has had least of the spare time, unless
// another carries on where the head is.
func (qs *queues) fairest(d *disk) *entry {
	var best *entry
	for class := range qs.classes {
		e := qs.classes[class].next(d)
		switch {
		case e == nil:
		case d.run < longRun && d.continues(e.Extent):
			return e
		case best == nil || e.queue.served < best.queue.served:
			best = e
		}
	}
	return best
}

func (qs *queues) charge(q *queue, work time.Duration) {
	for class := range qs.classes {
		if q == &qs.classes[class] {
			qs.served = max(qs.served, q.served)
			q.served += work.Seconds() / weights[class]
		}
	}
}

// small returns metadata or a small read that somebody waits for, or nil.
func (qs *queues) small(d *disk) *entry {
	if e := qs.classes[Metadata].next(d); e != nil {
		return e
	}
	for _, e := range qs.classes[demand].entries {
		if e.Length <= smallRead {
			return e
		}
	}
	return nil
}

func (d *disk) cost(e layout.Extent) time.Duration {
	if d.continues(e) {
		return d.Transfer(e.Length)
	}
	return d.Seek + d.Transfer(e.Length)
}
