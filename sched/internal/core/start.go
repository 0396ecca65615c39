package core

import (
	"slices"
	"time"

	"mrvfs/sched/internal/profile"
	"mrvfs/sched/internal/timeline"
)

// restart holds the reader at a new position. Its first jobs are loaded out of
// the disks' slack; once they are in and the rest of the title fits into the
// timeline, its clock starts. If that takes long it is given an appointment: the
// first later round from which it fits, and which no later start can take.
func (c *Core) restart(st *Stream, from, to int64) {
	c.clear(st, c.followed(st))
	if !slices.Contains(c.starting, st) {
		c.starting = append(c.starting, st)
	}
	st.state, st.since, st.refused = starting, max(c.now, 1), false
	st.appointed, st.nextTry = 0, c.now+2*Round
	st.startAt = st.marks.At(from)
	st.position, st.at = to, st.marks.At(to)
	st.gap, st.rereads = gap{}, false
	st.origin, st.clock = c.now-st.startAt, c.now-st.at
	st.next = st.profile.First(from)
	c.extend(st, from)
	if !c.config.Policy.Gates() {
		st.origin += ahead
		c.book(st, horizon)
	}
	c.tryStart(st)
}

// startsWith reports whether a job would be due before the clock has started.
func (st *Stream) startsWith(f *fetch) bool { return f.job.At <= st.startAt+ahead }

func (c *Core) primed(st *Stream) bool {
	for _, f := range st.window {
		if !st.startsWith(f) {
			break
		}
		if !c.arrived(f) {
			return false
		}
	}
	return true
}

// tryStart books an unbooked stream and lets its reader go, if that is safe.
// It reports false if the timeline had no room.
func (c *Core) tryStart(st *Stream) bool {
	if st.state == playing {
		st.startAt = st.at
	}
	if c.now < st.appointed || !c.primed(st) {
		return true
	}
	if st.state == starting {
		st.clock = c.now - st.startAt
	}
	if !st.booked && !c.tryBook(st, st.clock, c.bankMemory()) {
		return false
	}
	c.starting = remove(c.starting, st)
	c.release(st, playing)
	return true
}

func (c *Core) release(st *Stream, state streamState) {
	held := st.state == starting
	if st.state = state; held {
		st.startDelay, st.lastRead = c.now-st.since, c.now
		if st.OnStart != nil {
			st.OnStart()
		}
	}
}

// loaded tries the starts that may just have got their first jobs. Those that
// the timeline has refused wait for the next tick.
func (c *Core) loaded() {
	for i := 0; i < len(c.starting); i++ {
		if st := c.starting[i]; st.state == starting && (!st.refused || st.booked) {
			st.refused = !c.tryStart(st)
			if st.state != starting {
				i--
			}
		}
	}
}

// retryStarts gives the oldest starts another try. One that has waited out the
// limit goes on as best effort until it fits, which counts as a miss.
func (c *Core) retryStarts() {
	failures, appointments := 8, 4 // bounds on the work of one tick
	for _, st := range slices.Clone(c.starting) {
		if (failures > 0 || st.booked) && !c.tryStart(st) {
			failures--
		}
		if st.state == starting && c.now >= st.nextTry && appointments > 0 {
			appointments--
			if !st.booked {
				c.appoint(st)
			} else if c.now < st.appointed && c.primed(st) {
				c.advanceAppointment(st)
			}
			if st.nextTry = c.now + Round; !st.booked {
				st.nextTry = c.now + 4*Round
			}
		}
		if st.state == starting && c.now-st.since > StartLimit {
			c.miss(st, -1, c.now-st.since)
			st.clock = c.now - st.startAt
			c.release(st, playing)
		}
	}
}

// appoint books a held stream from the first later time at which it fits. If
// memory is all that stands in the way at every time, the streams' Lead is
// counted as read-ahead too, which it is.
func (c *Core) appoint(st *Stream) {
	_, rate, _ := c.model.Totals()
	bank := c.bankMemory()
	for _, memory := range [...]int64{bank, bank + int64(float64(rate)*Lead.Seconds())} {
		for wait := ahead; c.now+wait < st.since+StartLimit; wait += max(Round, wait/8) {
			if c.tryBook(st, c.now+wait-st.startAt, memory) {
				st.appointed = c.now + wait
				return
			}
		}
	}
}

// advanceAppointment starts a stream before its time, if that now fits.
func (c *Core) advanceAppointment(st *Stream) {
	if c.unbook(st); c.tryBook(st, c.now-st.startAt, c.bankMemory()) {
		st.appointed = c.now
		c.tryStart(st)
	} else {
		c.book(st, horizon)
	}
}

// tryBook puts the rest of the title into the timeline if it fits.
func (c *Core) tryBook(st *Stream, origin time.Duration, memory int64) bool {
	// Most that fail do so within moments, which is cheap to find out.
	const glance = 2 * StartLimit
	before := st.origin
	st.origin = origin
	for _, span := range [...]time.Duration{glance, horizon} {
		if c.book(st, span); !c.feasible(st, memory) {
			c.unbook(st)
			st.origin = before
			st.retime()
			return false
		}
	}
	return true
}

// feasible reports whether the disks that a stream uses will meet every
// deadline, with no more than so much read ahead.
func (c *Core) feasible(st *Stream, memory int64) bool {
	if st.title.resident() {
		return true
	}
	for i, share := range st.profile.Demand(st.level).Shares {
		if share.Mean > 0 && c.outlook(c.disks[i]).Slack < 0 {
			return false
		}
	}
	return c.backlog() <= max(memory, 0)
}

// backlog returns the bytes that must at worst be read before their rounds.
func (c *Core) backlog() int64 {
	var bytes float64
	for _, d := range c.disks {
		bytes += d.timeline.Outlook(0).Backlog.Seconds() * float64(d.Rate)
	}
	return int64(bytes)
}

// book enters the stream's jobs that are due within span into the timeline.
func (c *Core) book(st *Stream, span time.Duration) {
	if !st.booked {
		st.booked, st.unbooked = true, st.next
		st.retime()
		for _, f := range st.window {
			if f.state == pending {
				c.bookFetch(f)
			}
		}
	}
	jobs := st.profile.Jobs
	if st.title.resident() {
		return
	}
	for ; st.unbooked < len(jobs) && st.deadline(&jobs[st.unbooked]) < c.now+span; st.unbooked++ {
		c.bookJob(st, &jobs[st.unbooked], 1)
	}
}

func (c *Core) unbook(st *Stream) {
	if !st.booked {
		return
	}
	for _, f := range st.window {
		c.unbookFetch(f)
	}
	for i := st.next; i < st.unbooked; i++ {
		c.bookJob(st, &st.profile.Jobs[i], -1)
	}
	st.booked = false
}

func (st *Stream) retime() {
	for _, f := range st.window {
		f.deadline = st.deadline(f.job)
	}
}

// roundOf returns the last round that ends by a deadline.
func roundOf(deadline time.Duration) timeline.Round { return timeline.Round(deadline/Round - 1) }

func (c *Core) bookJob(st *Stream, j *profile.Job, sign int64) {
	if cost := st.profile.Model.Cost(j, st.level); cost > 0 {
		c.disks[j.Disk()].timeline.Add(roundOf(st.deadline(j)), time.Duration(sign*int64(cost)))
	}
}

// bookFetch leaves out what a reader far ahead of its clock wants past the
// horizon, which would only stretch the timeline.
func (c *Core) bookFetch(f *fetch) {
	if f.booked = f.deadline < c.now+horizon; f.booked {
		c.disks[f.span.Disk].timeline.Add(roundOf(f.deadline), f.cost)
	}
}

func (c *Core) unbookFetch(f *fetch) {
	if f.booked {
		f.booked = false
		c.disks[f.span.Disk].timeline.Add(roundOf(f.deadline), -f.cost)
	}
}
