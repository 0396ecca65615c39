package core

import (
	"slices"

	"mrvfs/sched/internal/profile"
)

// A title is a plan that has streams. With sharing, one that enough of them
// watch is pinned: read once and held whole, so that its viewers need no disk
// time wherever they seek. It stays so until the last has left.
//
// The methods of a nil title report false.
type title struct {
	profile *profile.Profile
	viewers int
	pin     *Stream // holds its blocks
	loaded  bool
}

func (t *title) pinned() bool   { return t != nil && t.pin != nil }
func (t *title) resident() bool { return t != nil && t.loaded }

type titleKey struct {
	name              string
	adaptive, growing bool
}

func keyOf(p *profile.Plan) titleKey { return titleKey{p.Title, p.Adaptive, p.Growing} }

// Known returns the current analysis of a plan's title, or nil.
func (c *Core) Known(p *profile.Plan) *profile.Profile {
	if t := c.titles[keyOf(p)]; t != nil && t.profile.Model == c.model {
		return t.profile
	}
	return nil
}

// Analyse returns the current analysis of a plan, making it if need be.
func (c *Core) Analyse(p *profile.Plan) *profile.Profile {
	if known := c.Known(p); known != nil {
		return known
	}
	return profile.New(p, c.model)
}

// current replaces a profile that was made before the disks last changed.
func (c *Core) current(p *profile.Profile) *profile.Profile {
	if p.Model == c.model && c.Known(p.Plan) == nil {
		return p
	}
	return c.Analyse(p.Plan)
}

func (c *Core) join(p *profile.Profile) *title {
	if p.Plan.Title == "" {
		return nil
	}
	t := c.titles[keyOf(p.Plan)]
	if t == nil {
		t = &title{profile: p}
		c.titles[keyOf(p.Plan)] = t
	}
	t.viewers++
	return t
}

func (c *Core) leave(t *title) {
	if t == nil {
		return
	}
	if t.viewers--; t.viewers == 0 {
		delete(c.titles, keyOf(t.profile.Plan))
		if t.pin != nil {
			c.clear(t.pin, false)
			c.streams = remove(c.streams, t.pin)
		}
	}
}

func (c *Core) pin(t *title) {
	t.pin = &Stream{profile: t.profile, title: t, pins: true, level: profile.MaxLevel}
	c.streams = append(c.streams, t.pin)
	c.openAll(t.pin)
}

func (c *Core) openAll(pin *Stream) {
	for i := range pin.profile.Jobs {
		c.open(pin, &pin.profile.Jobs[i], false)
	}
	pin.loading = 0
	c.tendPin(pin)
}

// tendPin keeps a title loading just ahead of ordinary I/O, and once it is in
// takes its viewers off the disks.
func (c *Core) tendPin(pin *Stream) {
	for pin.loading < len(pin.window) && c.arrived(pin.window[pin.loading]) {
		pin.loading++
	}
	for _, f := range pin.window[pin.loading:] {
		f.deadline = c.now + c.comfort
	}
	if t := pin.title; pin.loading == len(pin.window) && !t.loaded {
		t.loaded = true
		for _, st := range c.streams {
			if st.title == t && !st.pins {
				c.clear(st, false)
				st.rides, st.level = true, profile.MaxLevel
				st.booked, st.unbooked = st.state == playing && !slices.Contains(c.starting, st), st.next
			}
		}
		c.rebalance()
	}
}
