package core

import (
	"slices"

	"mrvfs/sched/internal/profile"
)

// Replan gives a stream a new plan for the same play times. It is never refused.
func (c *Core) Replan(st *Stream, p *profile.Profile) {
	if st.closed || st.profile == nil {
		return
	}
	p = c.current(p)
	old := st.title
	c.unbookAndJoin(st, p)
	c.leave(old)
	c.rebalance()
}

// Change gives a stream another plan if there is room for it instead of the old
// one. Its offsets may mean something else, so the next read starts it afresh.
func (c *Core) Change(st *Stream, p *profile.Profile) *Refusal {
	if st.closed || st.profile == nil {
		return &Refusal{Resource: DiskTime, Disk: -1}
	}
	p = c.current(p)
	offer, refusal := c.consider(p, st)
	if refusal != nil {
		return refusal
	}
	c.rest(st)
	old := st.title
	c.enrol(st, p, offer)
	c.leave(old)
	c.rebalance()
	return nil
}

func (c *Core) unbookAndJoin(st *Stream, p *profile.Profile) {
	booked := st.booked
	c.unbook(st)
	st.title = c.join(p)
	st.rides = st.title.resident() || st.rides && st.title.pinned()
	c.move(st, p, booked)
}

// reprofile follows a new analysis of the stream's own plan.
func (c *Core) reprofile(st *Stream, p *profile.Profile) {
	booked := st.booked
	c.unbook(st)
	if st.title != nil {
		st.title.profile = p
	}
	c.move(st, p, booked)
}

// move rebuilds the window of an unbooked stream from a new profile, without
// letting go of what the two have in common.
func (c *Core) move(st *Stream, p *profile.Profile, book bool) {
	old := st.window
	st.profile, st.marks, st.window = p, profile.Clock{Marks: p.Plan.Marks}, nil
	st.level = min(st.level, c.levelFor(p))
	if !p.Plan.Adaptive {
		st.level = profile.MaxLevel
	}
	switch {
	case st.pins:
		c.openAll(st)
	case st.state != resting:
		st.at, st.next = st.marks.At(st.position), p.First(st.position-1)
		c.extend(st, st.position-1)
	}
	for _, f := range st.window {
		if f.state == pending && !st.pins && c.served(st, f, old) {
			c.adopt(f)
		} else if f.state == pending && f.job.From < st.position {
			c.claim(f)
		}
	}
	for _, f := range old {
		c.end(f, false)
	}
	if book {
		if st.state == playing {
			st.origin = st.clock
		}
		c.book(st, horizon)
	}
}

// served reports whether the old window has done all that a new fetch is for.
func (c *Core) served(st *Stream, f *fetch, old []*fetch) bool {
	if f.job.Whole {
		// It is not needed for rebuilding if what was lost is in memory.
		lostIsHere := false
		for _, g := range st.window {
			if g.job.Lost && g.job.From < f.job.To && f.job.From < g.job.To {
				if lostIsHere = c.wasRead(g, old); !lostIsHere {
					return false
				}
			}
		}
		if lostIsHere && f.job.OwnTo < st.position {
			return true
		}
		if !lostIsHere && slices.ContainsFunc(st.profile.Jobs[st.next:min(st.next+maxGroup, len(st.profile.Jobs))],
			func(j profile.Job) bool { return j.Lost && j.From < f.job.To }) {
			return false
		}
	}
	return c.wasRead(f, old)
}

// maxGroup is more jobs than lie between two members of a parity group.
const maxGroup = 256

// wasRead reports whether old fetches read all of f, and lost none to a dead disk.
func (c *Core) wasRead(f *fetch, old []*fetch) bool {
	for _, p := range f.job.Parts {
		if p.Level <= f.level && !slices.ContainsFunc(old, func(o *fetch) bool {
			return o.state == begun && !o.job.Lost && o.covers(p.Read) && !slices.ContainsFunc(o.blocks, c.failed)
		}) {
			return false
		}
	}
	return true
}
