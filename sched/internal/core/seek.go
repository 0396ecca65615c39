package core

import "time"

// Reads that arrive out of order open a gap behind the reader's position and
// fill it soon. They are told from seeks by these distances.
const (
	nearReads = 3
	nearBytes = 1 << 20
	farBytes  = 16 << 20
)

// matters reports whether a distance is worth new deadlines.
func matters(bytes int64, play time.Duration) bool { return bytes > farBytes || play.Abs() > Round }

// jumps reports whether a read is plainly a seek.
func (st *Stream) jumps(off, n int64) bool {
	near := max(nearReads*n, nearBytes)
	ahead, behind := off-st.position, st.position-off-n
	switch {
	case ahead > 0:
		return ahead > near && matters(ahead, st.readAt-st.at)
	case st.skipped > 0:
		return behind > st.skipped+near
	}
	return behind > 0 && behind+n > nearBytes/2 && matters(behind, st.readAt-st.at)
}

func (st *Stream) noteGap(now time.Duration, off, n int64) {
	st.rereads = off < st.position && st.skipped == 0
	switch {
	case off > st.position:
		if st.skipped == 0 {
			st.skippedAt = now
		}
		st.skipped += off - st.position
	case off+n <= st.position:
		st.skipped, st.skippedAt = max(0, st.skipped-n), now
	}
}

// closeGap takes a gap that stays open for a short seek, and brings the
// deadlines forward as soon as they fit. The reader is not held: it has had its
// data since, and is playing.
func (c *Core) closeGap(st *Stream) {
	if st.skipped == 0 || c.now-st.skippedAt <= Round {
		return
	}
	st.skippedAt = c.now
	gain := st.at - st.marks.At(st.position-st.skipped)
	if !matters(st.skipped, gain) {
		return
	}
	if st.booked {
		c.unbook(st)
		if !c.tryBook(st, st.clock-gain, c.bankMemory()) {
			c.book(st, horizon)
			return
		}
	}
	st.clock, st.skipped, st.seeks = st.clock-gain, 0, st.seeks+1
}
