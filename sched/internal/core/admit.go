package core

import (
	"fmt"
	"math"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
)

// Resource is something that can run out.
type Resource string

// The resources that admission tests.
const (
	DiskTime Resource = "disk time"
	Memory   Resource = "memory"
)

// A Refusal says why a stream was not admitted.
type Refusal struct { //nolint:errname // The project's one word for it.
	Resource Resource `json:"resource"`
	// Disk is the one whose time ran out, or -1.
	Disk int `json:"disk"`
	// Need is what the stream asked for and Room what was left: bytes of memory,
	// or shares of the disk's time.
	Need float64 `json:"need"`
	Room float64 `json:"room"`
}

func (r *Refusal) Error() string {
	switch {
	case r.Resource == Memory:
		return fmt.Sprintf("not enough memory: the stream needs %.1f MiB and %.1f MiB is free", r.Need/(1<<20), r.Room/(1<<20))
	case r.Disk < 0:
		return "not enough disk time: no disk can serve the stream"
	}
	return fmt.Sprintf("not enough disk time: the stream needs %.2f%% of disk %d and %.2f%% is free", 100*r.Need, r.Disk, 100*r.Room)
}

// An offer is the terms on which a stream can be admitted.
type offer struct {
	pin   bool // its title must be pinned first
	rides bool
}

// Admit reserves room for a stream, or says what is lacking.
func (c *Core) Admit(p *profile.Profile, owner Owner) (*Stream, *Refusal) {
	p = c.current(p)
	offer, refusal := c.consider(p, nil)
	if refusal != nil {
		return nil, refusal
	}
	st := c.newStream(owner)
	c.enrol(st, p, offer)
	c.rebalance()
	return st, nil
}

// AdmitAt is Admit with foresight of where the reader will start, and starts it.
func (c *Core) AdmitAt(p *profile.Profile, owner Owner, off int64) (*Stream, *Refusal) {
	st := c.newStream(owner)
	c.enrol(st, c.current(p), offer{})
	st.startAt = st.marks.At(off)
	st.origin, st.next = c.now+ahead-st.startAt, st.profile.First(off)
	c.book(st, horizon)
	refusal := c.judge(c.streams, st)
	if c.unbook(st); refusal != nil {
		c.Close(st)
		return nil, refusal
	}
	c.rebalance()
	c.restart(st, off, off)
	return st, nil
}

// Fits reports whether Admit would succeed.
func (c *Core) Fits(p *profile.Profile) bool {
	_, refusal := c.consider(c.current(p), nil)
	return refusal == nil
}

// AdmitWriter reserves room for writing at a rate, in writes of a given size.
func (c *Core) AdmitWriter(rate layout.BytesPerSecond, writeSize, memory int64, owner Owner) (*Stream, *Refusal) {
	if disks, _, _ := c.model.Totals(); disks == 0 || !(rate > 0) || math.IsInf(float64(rate), 0) {
		return nil, &Refusal{Resource: DiskTime, Disk: -1}
	}
	w := &writer{rate: rate, writeSize: max(writeSize, layout.SectorSize), memory: max(memory, 0), at: c.now}
	w.allowance = w.depth()
	newcomer := &Stream{writer: w}
	if refusal := c.judge(append(slices.Clip(c.streams), newcomer), newcomer); refusal != nil {
		return nil, refusal
	}
	st := c.newStream(owner)
	st.writer = w
	c.rebalance()
	return st, nil
}

func (c *Core) newStream(owner Owner) *Stream {
	c.history.admitted++
	st := &Stream{id: uint64(c.history.admitted), owner: owner}
	c.streams = append(c.streams, st)
	return st
}

func (c *Core) enrol(st *Stream, p *profile.Profile, o offer) {
	st.profile, st.marks, st.title = p, profile.Clock{Marks: p.Plan.Marks}, c.join(p)
	if st.rides, st.level = o.rides, c.levelFor(p); o.pin {
		c.pin(st.title)
	}
}

// Close ends a reservation.
func (c *Core) Close(st *Stream) {
	if st.closed {
		return
	}
	st.closed = true
	c.rest(st)
	c.streams = remove(c.streams, st)
	c.leave(st.title)
	st.title = nil
	c.rebalance()
}

// consider finds the terms for a new stream, in place of another if one is given.
func (c *Core) consider(p *profile.Profile, instead *Stream) (offer, *Refusal) {
	newcomer := &Stream{profile: p, title: c.titles[keyOf(p.Plan)]}
	streams := append(remove(slices.Clone(c.streams), instead), newcomer)
	t := newcomer.title
	if t.pinned() {
		newcomer.rides = t.resident() || c.loadsSoon(t)
		return offer{rides: newcomer.rides}, c.judge(streams, newcomer)
	}
	refusal := c.judge(streams, newcomer)
	if !c.config.Sharing || t == nil || p.Plan.Growing || instead != nil && instead.title == t {
		return offer{}, refusal
	}
	// Pin a title once that takes no more memory than its viewers' own buffers,
	// or when nothing else would make room.
	if refusal == nil && p.Bytes > int64(t.viewers+1)*p.Demand(profile.MaxLevel).Memory {
		return offer{}, nil
	}
	t.pin = &Stream{profile: p, title: t, pins: true}
	defer func() { t.pin = nil }()
	if newcomer.rides = c.loadsSoon(t); c.judge(append(streams, t.pin), newcomer) != nil {
		return offer{}, refusal
	}
	return offer{pin: true, rides: newcomer.rides}, nil
}

// loadsSoon reports whether a title can be all in memory well within the limit
// of a start, on the disk time that is free or its own viewers'.
func (c *Core) loadsSoon(t *title) bool {
	others := slices.DeleteFunc(slices.Clone(c.streams), func(st *Stream) bool { return st.title == t })
	l := c.ledger(others, 1)
	left := make([]time.Duration, len(c.disks))
	for i := range t.profile.Jobs {
		j := &t.profile.Jobs[i]
		if !j.Lost && (i >= len(t.pin.window) || t.pin.window[i].state == pending) {
			left[j.Disk()] += c.model.Cost(j, profile.MaxLevel)
		}
	}
	for i, d := range c.disks {
		if left[i] > 0 && left[i].Seconds() > (c.share(d)-l.all[i].Smoothed)*StartLimit.Seconds()/4 {
			return false
		}
	}
	return true
}

// judge tests whether streams, which include the newcomer, fit together when
// the adaptive ones shed all that they can.
func (c *Core) judge(streams []*Stream, newcomer *Stream) *Refusal {
	l, own := c.ledger(streams, 1), c.ledger([]*Stream{newcomer}, 1)
	for i, d := range c.disks {
		if own.all[i].Mean == 0 {
			continue
		}
		load := c.describe(d, streams, &l)
		if verdict := c.verdict(&load); !verdict.Admit {
			need := max(own.all[i].Smoothed, min(own.all[i].Peak, verdict.Need-load.Capacity))
			return &Refusal{Resource: DiskTime, Disk: i, Need: need, Room: max(0, need-(verdict.Need-load.Capacity))}
		}
	}
	if l.memory > c.model.Memory {
		return &Refusal{Resource: Memory, Disk: -1, Need: float64(own.memory), Room: float64(max(0, c.model.Memory-l.memory+own.memory))}
	}
	return nil
}

// verdict is the policy's, except that no policy may count on read-ahead to
// carry more than the disk can sustain.
func (c *Core) verdict(load *policy.Load) policy.Verdict {
	if load.All.Mean > load.Capacity {
		return policy.Verdict{Need: max(load.All.Mean, load.All.Smoothed)}
	}
	return c.config.Policy.Judge(load)
}

// slot is the grain at which policies see a schedule. It is several rounds if
// memory allows, since a stream comes to a disk only once in several segments.
func (c *Core) slot() time.Duration {
	return min(max(c.model.Patience()/2, Round), 8*Round).Truncate(Round)
}

// describe puts a disk as the policies see it.
func (c *Core) describe(d *disk, streams []*Stream, l *ledger) policy.Load {
	slot := c.slot()
	_, rate, _ := c.model.Totals()
	load := policy.Load{
		Capacity: c.share(d), All: l.all[d.index], Floating: l.floating[d.index],
		Buffer: float64(c.model.Memory-l.typical) / float64(rate) / slot.Seconds(),
		Schedule: func() []float64 {
			work := d.timeline.Slots(int(slot / Round))
			shares := make([]float64, len(work))
			for i, w := range work {
				shares[i] = float64(w) / float64(slot)
			}
			return shares
		},
		Odds: func() []policy.Odds {
			var odds []policy.Odds
			for _, st := range streams {
				if st.writer != nil {
					odds = append(odds, policy.Odds{1}.Move(c.writerShare(st.writer, d), 1))
				} else if !st.rides && !st.pins {
					odds = append(odds, st.profile.Odds(slot)[d.index])
				}
			}
			return odds
		},
		WorstCase: 1,
	}
	if seeking := l.seeking / max(l.mean, 1e-12); d.Positioning() > 0 {
		load.WorstCase += seeking * float64(d.Seek-d.Positioning()) / float64(d.Positioning())
	}
	return load
}
