package core

import (
	"slices"
	"time"

	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/profile"
)

type streamState uint8

const (
	resting  streamState = iota // no position, or paused or idle: it takes no disk time
	starting                    // its reader is held
	playing
)

// An Owner says whose a stream is.
type Owner struct {
	Name string
	UID  uint32
}

// A Stream is a reservation.
//
// A time t of its title is due at clock+t. Its jobs from the reader's position
// up to next are the fetches of window. If it is booked, the pending ones and
// the jobs from next up to unbooked are in the timeline, timed from origin.
type Stream struct {
	// OnStart is called when a held reader may go on.
	OnStart func()

	id      uint64
	owner   Owner
	profile *profile.Profile // nil for a writer
	writer  *writer
	title   *title // nil if it has no name
	pins    bool   // it is no reader, but holds its title in memory
	rides   bool   // it is charged no disk time, as its title is pinned
	level   uint8

	state          streamState
	paused, closed bool
	booked         bool
	refused        bool // the timeline has had no room for this start
	clock, origin  time.Duration
	since          time.Duration // when it last began to start
	appointed      time.Duration // when it may start, if it is booked while held
	nextTry        time.Duration // for an appointment
	lastRead       time.Duration

	marks      profile.Clock
	position   int64         // the end of the furthest read since the start
	at, readAt time.Duration // play time of position, and of the latest read
	startAt    time.Duration // play time of the start

	gap     gap
	rereads bool // the latest read goes over old ground, which is not reserved

	window         []*fetch
	next, unbooked int
	loading        int // of a pin: its first fetch that has not arrived

	bytes, seeks, misses int64
	startDelay           time.Duration
}

// Advance tells the core that the reader is about to read n bytes at off. It
// reports whether the reader must first wait for OnStart.
func (c *Core) Advance(st *Stream, off, n int64) (hold bool) {
	if st.closed || st.profile == nil {
		return false
	}
	st.lastRead, st.paused, st.bytes = c.now, false, st.bytes+n
	st.readAt = st.marks.At(off)
	if follows := c.follow(st, off, n); !follows || st.state == resting {
		if !follows && st.since > 0 {
			st.seeks++
		}
		c.restart(st, off, off+n)
		return st.state == starting
	}
	if off+n > st.position {
		if st.position, st.at = off+n, st.marks.At(off+n); st.state == starting {
			return true
		}
		// A reader that asks late has paused, or plays slowly.
		st.clock = max(st.clock, c.now-st.readAt)
		c.retire(st, off-n-st.gap.bytes)
		c.extend(st, off-st.gap.bytes)
	}
	return st.state == starting
}

// retire ends the fetches that the reader has left behind.
func (c *Core) retire(st *Stream, off int64) {
	for i := 0; i < len(st.window) && st.window[i].job.From <= off; {
		if f := st.window[i]; f.job.To <= off {
			c.end(f, c.followed(st))
			st.window = slices.Delete(st.window, i, i+1)
		} else {
			i++
		}
	}
}

// followed reports whether another stream may want what this one has played.
func (c *Core) followed(st *Stream) bool {
	return c.config.Sharing && st.title != nil && st.title.viewers > 1
}

// extend queues the jobs that have come within reach of a reader at off. The
// reach grows as it plays, so that one who only probes wastes little.
func (c *Core) extend(st *Stream, off int64) {
	if st.title.resident() {
		return
	}
	jobs := st.profile.Jobs
	until := st.at + min(ahead+c.comfort+st.at-st.startAt, deepest)
	var upTo int64
	if st.clock+st.at > c.now+MaxLead {
		// It reads at the speed of the disks, so all of them must work for it.
		upTo = st.position + st.profile.Sweep
		until = min(until, st.marks.At(upTo+st.profile.Sweep))
	}
	for ; st.next < len(jobs) && (jobs[st.next].At <= until || jobs[st.next].From < upTo); st.next++ {
		booked := st.booked && st.next < st.unbooked
		if j := &jobs[st.next]; j.To > off {
			c.open(st, j, booked)
		} else if booked {
			c.bookJob(st, j, -1)
		}
	}
	st.unbooked = max(st.unbooked, st.next)
}

// open adds a job to the window.
func (c *Core) open(st *Stream, j *profile.Job, booked bool) {
	f := &fetch{job: j, stream: st, deadline: st.deadline(j), state: over}
	c.setLevel(f, st.level)
	st.window = append(st.window, f)
	if f.cost > 0 {
		c.queueFetch(f)
		if f.booked = booked; st.booked && !booked {
			c.bookFetch(f)
		}
	}
	// Holding on to what a stream far ahead has read is sharing.
	if near := j.At <= st.at+ahead+c.comfort; f.cost == 0 || (near || c.config.Sharing) && c.allPresent(f) {
		c.adopt(f)
	}
}

func (st *Stream) deadline(j *profile.Job) time.Duration { return st.origin + j.At - Lead }

// clear takes all of a stream's work away from the disks, and frees its memory.
func (c *Core) clear(st *Stream, keep bool) {
	c.unbook(st)
	for _, f := range st.window {
		c.end(f, keep)
	}
	st.window = nil
}

// Played lets go of a block that the stream's reader has used up.
func (c *Core) Played(st *Stream, b *cache.Block) {
	place := c.cache.Place(b)
	for _, f := range st.window {
		if f.job.From > st.position {
			return
		}
		if f.blocks == nil || f.job.Whole || !f.covers(place) {
			continue
		}
		if i := c.indexOf(f, place); i < len(f.blocks) && f.blocks[i] == b {
			f.blocks[i] = nil
			c.letGo(b, c.followed(st))
			return
		}
	}
}

func (c *Core) indexOf(f *fetch, place cache.Read) int {
	i := 0
	for k := range f.job.Parts {
		switch p := &f.job.Parts[k]; {
		case p.Level > f.level:
		case place.Offset < p.End():
			return i + int(int64(place.Offset-p.Offset)/c.config.BlockSize)
		default:
			i += c.cache.Count(p.Read)
		}
	}
	return i
}

// tend follows a playing stream's clock.
func (c *Core) tend(st *Stream) {
	if st.pins {
		c.tendPin(st)
	}
	if st.state != playing {
		return
	}
	if st.clock+st.at < c.now {
		if c.now-st.lastRead > IdleLimit && !c.awaited(st) {
			c.rest(st)
			return
		}
		st.clock = c.now - st.at
	}
	if !st.booked {
		return
	}
	// Later deadlines always fit, but moving them all takes time. So they move
	// only when the old ones would hurry the disks.
	if st.clock-st.origin > Lead && slices.ContainsFunc(st.window, func(f *fetch) bool {
		return f.state == pending && f.deadline < c.now+c.comfort
	}) || st.clock-st.origin > deepest/2 {
		c.unbook(st)
		st.origin = st.clock
	}
	c.book(st, horizon)
}

func (c *Core) awaited(st *Stream) bool {
	return slices.ContainsFunc(c.disks, func(d *disk) bool {
		return slices.ContainsFunc(d.waiters, func(w *Waiter) bool { return w.stream == st })
	})
}

// rest lends the stream's disk time and memory to others. It keeps its place,
// and its blocks stay cached for as long as nobody needs the room.
func (c *Core) rest(st *Stream) {
	c.clear(st, !st.closed || c.followed(st))
	c.release(st, resting)
	c.starting = remove(c.starting, st)
}

// Pause rests the stream until Resume or the next read.
func (c *Core) Pause(st *Stream) {
	if st.profile != nil && !st.closed {
		st.paused = true
		c.rest(st)
	}
}

// Resume starts a paused stream where it stopped, without waiting for a read.
func (c *Core) Resume(st *Stream) {
	if st.paused && !st.closed && st.since > 0 {
		st.lastRead = c.now
		c.restart(st, st.position, st.position)
	}
	st.paused = false
}
