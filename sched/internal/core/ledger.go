package core

import (
	"time"

	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
)

// A ledger is what some streams take together.
type ledger struct {
	all, floating   []policy.Share // by disk; floating streams are not in the timeline
	memory, typical int64
	mean, seeking   float64 // disk time over all disks, and the part spent positioning
}

// ledger adds up streams, the adaptive ones at the given level.
func (c *Core) ledger(streams []*Stream, level uint8) ledger {
	shares := make([]policy.Share, 2*len(c.disks))
	l := ledger{all: shares[:len(c.disks)], floating: shares[len(c.disks):]}
	for _, st := range streams {
		memory, typical := c.memoryOf(st, level)
		l.memory, l.typical = l.memory+memory, l.typical+typical
		switch {
		case st.writer != nil:
			for i, d := range c.disks {
				share := c.writerShare(st.writer, d)
				l.all[i].Add(policy.Share{Mean: share, Smoothed: share, Peak: share}, 1)
				l.floating[i].Add(policy.Share{Mean: share, Smoothed: share, Peak: share}, 1)
			}
		case !st.rides && !st.pins:
			demand := st.profile.Demand(level)
			for i, share := range demand.Shares {
				l.all[i].Add(share, 1)
				if l.mean += share.Mean; !st.booked {
					l.floating[i].Add(share, 1)
				}
			}
			l.seeking += demand.Seeking
		}
	}
	return l
}

func (c *Core) memoryOf(st *Stream, level uint8) (most, typical int64) {
	switch {
	case st.writer != nil:
		return st.writer.memory, st.writer.memory
	case st.pins:
		return st.profile.Bytes, st.profile.Bytes
	case st.title.pinned():
		// Replies on their way to the reader are all that it adds.
		bytes := max(2*c.config.BlockSize, int64(float64(st.profile.Rate())*(Round/4).Seconds()))
		return bytes + st.tables(), bytes + st.tables()
	}
	demand := st.profile.Demand(level)
	return demand.Memory + st.tables(), demand.Typical + st.tables()
}

// tables returns the memory that the stream takes outside the blocks.
func (st *Stream) tables() int64 {
	if st.profile == nil || st.pins {
		return 0
	}
	return st.profile.Plan.Tables
}

// bankMemory returns what is left for reading ahead of deadlines.
func (c *Core) bankMemory() int64 {
	left := c.model.Memory
	for _, st := range c.streams {
		_, typical := c.memoryOf(st, max(st.level, 1))
		left -= typical
	}
	return left
}

// SpareMemory returns the bytes that blocks neither occupy nor are reserved, and
// how many of those are set aside for streams' tables.
func (c *Core) SpareMemory() (spare, tables int64) {
	reserved := c.config.WriteMemory
	for _, st := range c.streams {
		most, _ := c.memoryOf(st, max(st.level, 1))
		reserved, tables = reserved+most-st.tables(), tables+st.tables()
	}
	resident, _ := c.cache.Resident()
	return max(c.config.Memory-max(resident, reserved), tables), tables
}

func (c *Core) writerShare(w *writer, d *disk) float64 {
	if !d.Live {
		return 0
	}
	disks, _, _ := c.model.Totals()
	if c.model.Headroom && disks > 1 {
		disks--
	}
	work := d.Seek + d.Transfer(w.writeSize)
	return float64(w.rate) / float64(w.writeSize) * work.Seconds() / float64(disks)
}

// share returns what all reservations may take of a disk, by its calibration.
func (c *Core) share(d *disk) float64 { return (1 - c.config.Share) / d.speed.slowdown }

// rebalance follows a change in the streams or in a disk's speed.
func (c *Core) rebalance() {
	const leastShare = 0.01
	var (
		levels uint8
		tables int64
	)
	for _, d := range c.disks {
		d.queues.writers = 0
	}
	for _, st := range c.streams {
		if tables += st.tables(); st.writer != nil {
			for _, d := range c.disks {
				d.queues.writers += c.writerShare(st.writer, d)
			}
		} else if st.profile.Plan.Adaptive && !st.pins {
			levels = max(levels, st.profile.Levels)
		}
	}
	c.cache.SetLimit(c.config.Memory - min(tables, c.model.Memory))
	l := c.ledger(c.streams, 1)
	for i, d := range c.disks {
		// A disk that has become too slow for its streams takes the difference
		// from ordinary I/O first.
		if d.queues.kept = c.config.Share; l.all[i].Mean > c.share(d) {
			d.queues.kept /= 4
		}
		share := (1-d.queues.kept)/d.speed.slowdown - d.queues.writers
		d.capacity = time.Duration(max(share, leastShare) * float64(Round))
		d.timeline.SetCapacity(d.capacity)
		c.stir(d)
	}
	c.adapt(levels)
}

// adapt finds the best level that all adaptive streams can have. They fall to
// it at once; they rise one by one, as the timeline allows.
func (c *Core) adapt(levels uint8) {
	const margin = 0.97 // keeps a level from flapping
	level := levels
	for ; level > 1; level-- {
		room := 1.0
		if level > c.level {
			room = margin
		}
		if c.fitsAt(level, room) {
			break
		}
	}
	if c.level = level; level == levels {
		c.level = profile.MaxLevel
	}
	for _, st := range c.streams {
		if st.profile != nil && !st.pins && !st.rides && st.level > c.levelFor(st.profile) {
			booked := st.booked
			c.unbook(st)
			if c.relevel(st, c.level); booked {
				c.book(st, horizon)
			}
		}
	}
}

func (c *Core) fitsAt(level uint8, room float64) bool {
	l := c.ledger(c.streams, level)
	for i, d := range c.disks {
		if l.all[i].Smoothed > c.share(d)*room {
			return false
		}
	}
	return float64(l.memory) <= float64(c.model.Memory)*room
}

func (c *Core) levelFor(p *profile.Profile) uint8 {
	if p.Plan.Adaptive {
		return c.level
	}
	return profile.MaxLevel
}

func (c *Core) raise(st *Stream) {
	old, booked := st.level, st.booked
	c.unbook(st)
	if c.relevel(st, c.level); !booked {
		return
	}
	if c.book(st, horizon); !c.feasible(st, c.bankMemory()) {
		c.unbook(st)
		c.relevel(st, old)
		c.book(st, horizon)
	}
}

// relevel changes the level of all that an unbooked stream has not yet begun to
// read or promised to its reader.
func (c *Core) relevel(st *Stream, level uint8) {
	st.level = level
	for _, f := range st.window {
		if !f.promised && (f.state == pending || f.span.Length == 0) && f.job.From >= st.position {
			c.end(f, false)
			if c.setLevel(f, level); f.cost > 0 {
				c.queueFetch(f)
			} else {
				c.adopt(f)
			}
		}
	}
}

// Level returns the highest level that the stream fetches for all of a range,
// and keeps to it.
func (c *Core) Level(st *Stream, from, to int64) uint8 {
	if st.profile == nil {
		return 1
	}
	level, found := uint8(profile.MaxLevel), false
	for _, f := range st.window {
		if f.job.From >= to {
			break
		}
		if f.job.To > from {
			level, found, f.promised = min(level, f.level), true, true
		}
	}
	if !found {
		level = st.level
	}
	return min(level, st.profile.Levels)
}
