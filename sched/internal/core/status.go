package core

import (
	"slices"
	"time"

	"mrvfs/layout"
)

// recent is how many refusals and misses are remembered.
const recent = 100

// A Miss is a deadline that was not met.
type Miss struct {
	// Age is how long ago it was.
	Age    time.Duration `json:"age_ns"`
	Stream uint64        `json:"stream"`
	Name   string        `json:"name"`
	// Disk is the one that was late, or -1 for a start that passed its limit.
	Disk int           `json:"disk"`
	Late time.Duration `json:"late_ns"`
}

// A Refused is a refusal in the past.
type Refused struct {
	// Age is how long ago it was.
	Age  time.Duration `json:"age_ns"`
	Name string        `json:"name"`
	UID  uint32        `json:"uid"`
	// Resource ran out, and Reason says by how much.
	Resource Resource `json:"resource"`
	Reason   string   `json:"reason"`
	// WouldFit names a lower level that had room, if any had.
	WouldFit string `json:"would_fit,omitempty"`
}

// StreamStatus holds a stream's counters.
type StreamStatus struct {
	ID   uint64 `json:"id"`
	Name string `json:"name"`
	UID  uint32 `json:"uid"`
	// State is idle, paused, starting, playing, waiting or writing. A stream is
	// waiting if its start passed the limit; it has best effort until it fits.
	State string `json:"state"`
	// Rate is the mean of its title, or a writer's.
	Rate     layout.BytesPerSecond `json:"bytes_per_second"`
	Level    uint8                 `json:"level"`
	Adaptive bool                  `json:"adaptive"`
	// Pinned streams are served from a title that is held in memory.
	Pinned bool `json:"pinned"`
	// DiskShare is its reservation summed over the disks; 1 is a whole disk.
	DiskShare float64 `json:"disk_share"`
	Memory    int64   `json:"memory_bytes"`
	Position  int64   `json:"position"`
	// Buffered is how much play time is in memory ahead of the reader.
	Buffered time.Duration `json:"buffered_ns"`
	// Bytes were read or written.
	Bytes           int64         `json:"bytes"`
	Seeks           int64         `json:"seeks"`
	MissedDeadlines int64         `json:"missed_deadlines"`
	StartDelay      time.Duration `json:"start_delay_ns"`
}

// DiskStatus describes one disk.
type DiskStatus struct {
	Index layout.DiskIndex `json:"index"`
	// Attached disks take I/O; readable ones also serve streams.
	Attached bool `json:"attached"`
	Readable bool `json:"readable"`
	// Load is the part of the last few seconds that it was busy, and Reserved
	// the part of its time that streams hold.
	Load     float64 `json:"load"`
	Reserved float64 `json:"reserved"`
	// Slowdown is its observed cost over its calibrated one, at least 1.
	Slowdown float64 `json:"slowdown"`
	// Slack is how long it could stop with no deadline missed, up to a minute.
	Slack        time.Duration `json:"slack_ns"`
	Queue        int           `json:"queue"`
	BytesRead    int64         `json:"bytes_read"`
	BytesWritten int64         `json:"bytes_written"`
}

// MemoryStatus describes the blocks, in bytes.
type MemoryStatus struct {
	Limit int64 `json:"limit"`
	// Reserved is promised to streams, out of Reservable. Pinned is part of it.
	Reservable int64 `json:"reservable"`
	Reserved   int64 `json:"reserved"`
	Pinned     int64 `json:"pinned"`
	// Held is in use now. Resident adds what is only cached or free.
	Held     int64 `json:"held"`
	Resident int64 `json:"resident"`
	// Reclaimed was read ahead and given up again, in all.
	Reclaimed int64 `json:"reclaimed"`
}

// Status is a snapshot of the scheduler.
type Status struct {
	Policy  string         `json:"policy"`
	Disks   []DiskStatus   `json:"disks"`
	Memory  MemoryStatus   `json:"memory"`
	Streams []StreamStatus `json:"streams"`
	// The counts are since the start; the lists hold the latest, oldest first.
	Admitted        int64     `json:"admitted"`
	Refused         int64     `json:"refused"`
	MissedDeadlines int64     `json:"missed_deadlines"`
	Refusals        []Refused `json:"refusals"`
	Misses          []Miss    `json:"misses"`
}

// history keeps times of the clock in the Age fields.
type history struct {
	admitted, refused, missed int64
	reclaimed                 int64
	refusals                  []Refused
	misses                    []Miss
}

func remember[T any](list []T, x T) []T {
	return append(slices.Delete(list, 0, max(0, len(list)+1-recent)), x)
}

func (c *Core) miss(st *Stream, disk int, late time.Duration) {
	m := Miss{Stream: st.id, Name: st.owner.Name, Disk: disk, Late: late}
	if c.config.OnMiss != nil {
		c.config.OnMiss(m)
	}
	m.Age = c.now
	st.misses++
	c.history.missed++
	c.history.misses = remember(c.history.misses, m)
}

// NoteRefusal records a refusal for Status.
func (c *Core) NoteRefusal(o Owner, r *Refusal, wouldFit string) {
	c.history.refused++
	c.history.refusals = remember(c.history.refusals, Refused{
		Age: c.now, Name: o.Name, UID: o.UID, Resource: r.Resource, Reason: r.Error(), WouldFit: wouldFit,
	})
}

// Status returns a snapshot.
func (c *Core) Status() Status {
	l, h := c.ledger(c.streams, c.level), &c.history
	s := Status{
		Policy:   c.config.Policy.String(),
		Admitted: h.admitted, Refused: h.refused, MissedDeadlines: h.missed,
		Streams: []StreamStatus{}, Refusals: append([]Refused{}, h.refusals...), Misses: append([]Miss{}, h.misses...),
		Memory: MemoryStatus{
			Limit: c.config.Memory, Reservable: c.model.Memory, Reserved: l.memory,
			Held: c.cache.Held(), Reclaimed: h.reclaimed,
		},
	}
	s.Memory.Resident, _ = c.cache.Resident()
	for i := range s.Refusals {
		s.Refusals[i].Age = c.now - s.Refusals[i].Age
	}
	for i := range s.Misses {
		s.Misses[i].Age = c.now - s.Misses[i].Age
	}
	for i, d := range c.disks {
		d.speed.fade(c.now)
		queue := len(d.flying) + len(d.chosen)
		for class := range d.queues.classes {
			queue += len(d.queues.classes[class].entries)
		}
		s.Disks = append(s.Disks, DiskStatus{
			Index: d.index, Attached: d.attached, Readable: d.Live,
			Load: d.speed.load(), Reserved: l.all[i].Smoothed * d.speed.slowdown, Slowdown: d.speed.slowdown,
			Slack: min(c.outlook(d).Slack, time.Minute), Queue: queue,
			BytesRead: d.bytesRead, BytesWritten: d.bytesWritten,
		})
	}
	for _, st := range c.streams {
		if st.pins {
			s.Memory.Pinned += st.profile.Bytes
		} else {
			s.Streams = append(s.Streams, c.Counters(st))
		}
	}
	return s
}

// Counters describes one stream.
func (c *Core) Counters(st *Stream) StreamStatus {
	l := c.ledger([]*Stream{st}, max(st.level, 1))
	s := StreamStatus{
		ID: st.id, Name: st.owner.Name, UID: st.owner.UID, State: st.describe(), Memory: l.memory,
		Position: st.position, Bytes: st.bytes, Seeks: st.seeks, MissedDeadlines: st.misses, StartDelay: st.startDelay,
	}
	for _, share := range l.all {
		s.DiskShare += share.Smoothed
	}
	if st.writer != nil {
		s.Rate = st.writer.rate
		return s
	}
	p := st.profile
	s.Rate, s.Level, s.Adaptive, s.Pinned = p.Rate(), min(st.level, p.Levels), p.Plan.Adaptive, st.title.pinned()
	if st.state != resting {
		s.Buffered = max(0, c.loadedUntil(st)-st.at)
	}
	return s
}

func (c *Core) loadedUntil(st *Stream) time.Duration {
	for _, f := range st.window {
		if !c.arrived(f) {
			return f.job.At
		}
	}
	if st.next < len(st.profile.Jobs) && !st.title.resident() {
		return st.profile.Jobs[st.next].At
	}
	return st.profile.Plan.Duration()
}

func (st *Stream) describe() string {
	switch {
	case st.writer != nil:
		return "writing"
	case st.paused:
		return "paused"
	case st.state == resting:
		return "idle"
	case st.state == starting:
		return "starting"
	case !st.booked:
		return "waiting"
	}
	return "playing"
}
