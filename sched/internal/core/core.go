// Package core is the scheduler as a deterministic state machine. It has no
// goroutine, lock or clock, and touches no disk: its driver tells it the time
// and what readers do, asks Next for transfers, and reports them to Done. The
// mount and the simulator are two such drivers.
//
// Callbacks run inside the call that causes them, and must not call back in.
package core

import (
	"errors"
	"math/bits"
	"slices"
	"sync"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
	"mrvfs/sched/internal/timeline"
)

const (
	// Round is the grain of the timeline.
	Round = 500 * time.Millisecond
	// Lead is how long before its play time a byte is due in memory. It absorbs
	// what the cost model misses, and the grain of a title's marks.
	Lead = time.Second
	// MaxLead is how far ahead of its clock a reader may be and still have its
	// reads promoted over ordinary I/O.
	MaxLead = 4 * time.Second
	// StartLimit bounds the wait after an open or a seek.
	StartLimit = 30 * time.Second
	// IdleLimit is how long a reader that is behind its clock may be silent
	// before its disk time is lent out.
	IdleLimit = 10 * time.Second
	// HangLimit is how long a transfer may take before its disk counts as hung.
	HangLimit = 30 * time.Second
	// TickEvery is how often the driver should call Tick while Active.
	TickEvery = 100 * time.Millisecond
	// DefaultShare of each disk's time is kept for ordinary I/O.
	DefaultShare = 0.02

	// ahead is the longest that a job is due before its play time.
	ahead = Lead + Round
	// deepest bounds read-ahead in idle time.
	deepest = 20 * time.Second
	// horizon bounds the timeline. Longer titles are booked as they play.
	horizon = 3 * time.Hour
)

var (
	// ErrDropped is the error of all I/O on a disk that is out of service.
	ErrDropped = errors.New("the disk is out of service")
	// ErrHung is reported for a disk that does not answer.
	ErrHung = errors.New("the disk has not answered for " + HangLimit.String())

	errAbandoned = errors.New("nobody wants the block any more")
)

// Config sets up a Core.
type Config struct {
	// Memory is for all blocks. Streams may reserve all but WriteMemory.
	Memory, WriteMemory int64
	BlockSize           int64
	// Buffers may be nil, for blocks with no bytes. Lock is what Block's own
	// methods take; the driver holds it around every call here.
	Buffers cache.Buffers
	Lock    sync.Locker
	Policy  policy.Policy
	Sharing bool
	Parity  int
	// Share of each disk's time is kept for ordinary I/O.
	Share float64
	// OnFail hears of a disk that seems dead.
	OnFail func(layout.DiskIndex, error)
	// OnMiss hears of each missed deadline.
	OnMiss func(Miss)
}

// A Core schedules the disks and the memory of one volume.
type Core struct {
	config Config
	cache  *cache.Cache
	model  *profile.Model
	now    time.Duration
	ticked time.Duration // like now, but it stands still while the process does

	// comfort is the read-ahead that goes before ordinary I/O: the bank from
	// which starts, seeks and faults are paid.
	comfort time.Duration
	// level is the highest that adaptive streams may fetch.
	level uint8

	disks    []*disk
	stirred  uint64 // disks that may have something new to do
	streams  []*Stream
	starting []*Stream // unbooked or held, oldest first
	titles   map[titleKey]*title
	aheads   []*fetch // best-effort read-ahead that holds memory, oldest first
	serial   uint64

	history history
}

// New returns a core with no disks, at time 0.
func New(config Config) *Core {
	c := &Core{
		config: config,
		cache:  cache.New(config.Memory, config.BlockSize, config.Buffers, config.Lock),
		level:  profile.MaxLevel,
		titles: map[titleKey]*title{},
	}
	c.remodel()
	return c
}

// Cache returns the blocks' owner.
func (c *Core) Cache() *cache.Cache { return c.cache }

// Model returns what profiles must be made with. It may be used without the lock.
func (c *Core) Model() *profile.Model { return c.model }

// SetTime moves the clock forward.
func (c *Core) SetTime(now time.Duration) {
	if now <= c.now {
		return
	}
	if now/Round != c.now/Round {
		for _, d := range c.disks {
			d.timeline.Advance(timeline.Round(now / Round))
		}
	}
	c.now = now
}

// Attach puts a disk into service, or gives one a new calibration.
func (c *Core) Attach(i layout.DiskIndex, calibration layout.Calibration) {
	const leastRate = 1 << 10
	d := c.disk(i)
	if !(calibration.Rate >= leastRate) {
		calibration.Rate = leastRate
	}
	calibration.Seek = max(calibration.Seek, calibration.Position)
	d.Calibration, d.attached = calibration, true
	d.speed, d.health = speed{slowdown: 1, at: c.now}, health{}
	c.remodel()
}

func (c *Core) disk(i layout.DiskIndex) *disk {
	for len(c.disks) <= int(i) {
		d := &disk{index: layout.DiskIndex(len(c.disks)), speed: speed{slowdown: 1}}
		d.timeline.Advance(timeline.Round(c.now / Round))
		c.disks = append(c.disks, d)
	}
	return c.disks[i]
}

// Drop takes a disk out of service. What waits for it fails.
func (c *Core) Drop(i layout.DiskIndex) {
	if d := c.disk(i); d.attached {
		d.attached = false
		c.failQueued(d)
		c.remodel()
	}
}

// SetReadable says whether streams may use a disk.
func (c *Core) SetReadable(i layout.DiskIndex, readable bool) {
	if d := c.disk(i); d.unreadable == readable {
		d.unreadable = !readable
		c.remodel()
	}
}

// remodel follows a change of the disks: every title is analysed again.
func (c *Core) remodel() {
	m := &profile.Model{Memory: c.config.Memory - c.config.WriteMemory, BlockSize: c.config.BlockSize, Ahead: ahead}
	whole := true
	for _, d := range c.disks {
		d.Live = d.attached && !d.unreadable
		m.Disks, whole = append(m.Disks, d.Disk), whole && d.Live
	}
	m.Headroom = c.config.Parity > 0 && whole
	c.model = m
	c.comfort = max(m.Patience()*2/3, Round)
	for _, st := range slices.Clone(c.streams) {
		if st.writer == nil {
			c.reprofile(st, c.Analyse(st.profile.Plan))
		}
	}
	c.rebalance()
}

// HasStreams reports whether anything is reserved.
func (c *Core) HasStreams() bool { return len(c.streams) > 0 }

// Active reports whether anything depends on Tick.
func (c *Core) Active() bool {
	return c.HasStreams() || c.InFlight() > 0
}

// InFlight returns the number of transfers that Done has not yet heard of.
func (c *Core) InFlight() int {
	var n int
	for _, d := range c.disks {
		n += len(d.flying)
	}
	return n
}

// Tick does what only the passing of time calls for.
func (c *Core) Tick() {
	changed := false
	c.ticked += TickEvery
	for _, d := range c.disks {
		changed = d.speed.review(c.now) || changed
		if len(d.flying) > 0 && c.ticked-d.flying[0].ticked > HangLimit {
			d.health.hung = true
			c.reportFailure(d, ErrHung)
		}
		if len(d.pending) > 0 {
			c.stir(d)
		}
	}
	if changed {
		c.rebalance()
	}
	raises := 4
	for _, st := range c.streams {
		c.tend(st)
		if raises > 0 && st.profile != nil && st.level < c.levelFor(st.profile) {
			raises--
			c.raise(st)
		}
	}
	c.retryStarts()
}

func (c *Core) stir(d *disk) { c.stirred |= 1 << d.index }

// Next returns a transfer to begin now, or nil when there is none. The driver
// calls it until then after every other call.
func (c *Core) Next() *Transfer {
	for c.stirred != 0 {
		d := c.disks[bits.TrailingZeros64(c.stirred)]
		if t := c.issue(d); t != nil {
			return t
		}
		c.stirred &^= 1 << d.index
	}
	return nil
}

// remove deletes the first x, keeping the order of the rest.
func remove[T comparable](s []T, x T) []T {
	if i := slices.Index(s, x); i >= 0 {
		return slices.Delete(s, i, i+1)
	}
	return s
}

// ShutDown ends all streams and read-ahead, and drops every disk. It reports
// whether a transfer that is worth waiting for is still in flight.
func (c *Core) ShutDown() bool {
	for _, st := range slices.Clone(c.streams) {
		if !st.pins {
			c.Close(st)
		}
	}
	for len(c.aheads) > 0 {
		c.end(c.aheads[0], false)
	}
	for _, d := range c.disks {
		c.Drop(d.index)
	}
	return c.InFlight() > 0 && !slices.ContainsFunc(c.disks, func(d *disk) bool { return d.health.hung && len(d.flying) > 0 })
}
