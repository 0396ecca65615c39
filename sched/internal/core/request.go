package core

import (
	"time"

	"mrvfs/layout"
)

// MaxRequest is the most bytes that one Request should move. Once begun it is
// not interrupted, so this bounds what it can take from a stream's Lead.
const MaxRequest = 12 << 20

// A Request is I/O that bypasses the cache.
type Request struct {
	layout.Extent
	Op Op
	// Buffers add up to Length, or are nil in a simulation.
	Buffers [][]byte
	Class   Class
	// Stream, if set, is the reserved writer whose write this is.
	Stream *Stream
	// Done is called once, at the end.
	Done func(error)

	entry    entry
	deadline time.Duration // 0 for best effort
	pieces   int
	err      error
}

// Submit queues a request.
func (c *Core) Submit(r *Request) {
	if !c.disk(r.Disk).attached {
		r.Done(ErrDropped)
		return
	}
	class := r.Class
	if st := r.Stream; st != nil && st.writer != nil && !st.closed && r.Op == OpWrite {
		st.bytes += r.Length
		if st.writer.conforms(c.now, r.Length) {
			class, r.deadline = recording, c.now+st.writer.period()
		}
	}
	r.entry = entry{Extent: r.Extent, request: r}
	c.enqueue(class, &r.entry)
}

func (c *Core) beginRequest(d *disk, r *Request) {
	c.serial++
	rest := r.Buffers
	for done := int64(0); done < r.Length || r.pieces == 0; r.pieces++ {
		t := &Transfer{Extent: r.Extent, Op: r.Op, request: r, origin: c.serial}
		if t.Offset, t.Length = r.Offset+layout.DiskOffset(done), r.Length-done; t.Length > pieceSize+smallRead {
			t.Length = pieceSize // a short end is not worth a place in the disk's queue
		}
		t.Buffers, rest = Cut(rest, t.Length)
		d.chosen, done = append(d.chosen, t), done+t.Length
	}
}

// Cut divides buffers after so many bytes, leaving the originals as they are.
func Cut(buffers [][]byte, bytes int64) (head, rest [][]byte) {
	for i, b := range buffers {
		switch {
		case bytes == 0:
			return buffers[:i], buffers[i:]
		case bytes < int64(len(b)):
			return append(buffers[:i:i], b[:bytes]), append([][]byte{b[bytes:]}, buffers[i+1:]...)
		}
		bytes -= int64(len(b))
	}
	return buffers, nil
}

func (c *Core) finishPiece(d *disk, r *Request, err error) {
	if r.err == nil {
		r.err = err
	}
	if r.pieces--; r.pieces > 0 {
		return
	}
	if r.deadline > 0 && r.err == nil && c.now > r.deadline+Lead {
		c.miss(r.Stream, int(d.index), c.now-r.deadline)
	}
	r.Done(r.err)
}

// A writer is a reservation for writing at a constant rate.
type writer struct {
	rate      layout.BytesPerSecond
	writeSize int64
	memory    int64

	allowance float64 // bytes that it may write now under the reservation
	at        time.Duration
}

// period is how long the writer takes to gather what its memory holds besides
// the write in flight, and so how long that write may take.
func (w *writer) period() time.Duration {
	seconds := float64(max(w.writeSize, w.memory/2)) / float64(w.rate)
	return time.Duration(min(seconds, horizon.Seconds()) * float64(time.Second))
}

func (w *writer) depth() float64 { return float64(max(2*w.writeSize, w.memory)) }

func (w *writer) conforms(now time.Duration, bytes int64) bool {
	w.allowance = min(w.depth(), w.allowance+float64(w.rate)*(now-w.at).Seconds())
	if w.at = now; w.allowance <= 0 {
		return false
	}
	w.allowance -= float64(bytes)
	return true
}
