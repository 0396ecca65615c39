package core

import "time"

// Reads that arrive out of order open a gap behind the reader's position and
// fill it soon. A short seek looks the same, but leaves its gap open.

// near returns how far apart reads of n bytes may be and still be neighbours.
func near(n int64) int64 { return max(3*n, min(8*n, 1<<20)) }

// matters reports whether a distance is worth new deadlines.
func matters(bytes int64, play time.Duration) bool { return bytes > 16<<20 || play.Abs() > Round }

// follow notes a read, and reports whether the stream can go on without a
// fresh start.
func (c *Core) follow(st *Stream, off, n int64) bool {
	if st.gap.bytes > 0 && c.now-st.gap.touched > Round {
		if st.gap.gain > 0 {
			st.seeks++
		}
		st.gap = gap{}
	}
	ahead, behind, by := off-st.position, st.position-off-n, st.readAt-st.at
	st.rereads = ahead < 0 && (st.gap.bytes == 0 || behind > st.gap.bytes+near(n))
	switch {
	case st.rereads:
		return behind <= 0 || behind+n <= near(n)/2 || !matters(behind, by)
	case ahead > 0:
		if matters(ahead, by) && (ahead > near(n) || !c.hurry(st, by)) {
			return false
		}
		st.gap.bytes, st.gap.touched = st.gap.bytes+ahead, c.now
	case behind >= 0 && st.gap.bytes > 0:
		if st.gap.bytes, st.gap.touched = st.gap.bytes-n, c.now; st.gap.bytes <= 0 {
			st.clock, st.gap = st.clock+st.gap.gain, gap{}
		}
	}
	return true
}

// A gap is what reads have skipped and may yet fill in.
type gap struct {
	bytes   int64
	touched time.Duration
	gain    time.Duration // by which deadlines were brought forward for it
}

// hurry brings a stream's deadlines forward, in case a gap is a seek, and
// reports whether they fit.
func (c *Core) hurry(st *Stream, by time.Duration) bool {
	if st.state != playing {
		return st.state == starting && st.readAt <= st.startAt+ahead
	}
	// A player that seeks also gives up the lead that it had.
	by = min(by+MaxLead, max(st.clock+st.readAt-c.now, 0))
	if st.booked && st.origin > st.clock-by {
		c.unbook(st)
		if !c.tryBook(st, st.clock-by, c.bankMemory()) {
			return false
		}
	}
	st.clock, st.gap.gain = st.clock-by, st.gap.gain+by
	return true
}
