package sched

import (
	"fmt"

	"mrvfs/layout"
	"mrvfs/sched/internal/core"
)

// Disk returns a disk whose I/O waits its turn in the given class, and bypasses
// the cache. It follows whatever is attached at that index. Closing it does nothing.
func (s *Scheduler) Disk(i layout.DiskIndex, c Class) layout.Disk {
	return &queuedDisk{scheduler: s, index: i, class: c}
}

type queuedDisk struct {
	scheduler *Scheduler
	index     layout.DiskIndex
	class     Class
	writer    *core.Stream // nil without a reservation
}

var _ layout.Disk = (*queuedDisk)(nil)

func (q *queuedDisk) attached() layout.Disk {
	q.scheduler.mu.Lock()
	defer q.scheduler.mu.Unlock()
	return q.scheduler.disks[q.index]
}

func (q *queuedDisk) Name() string {
	if d := q.attached(); d != nil {
		return d.Name()
	}
	return fmt.Sprint("number ", q.index)
}

func (q *queuedDisk) Size() int64 {
	if d := q.attached(); d != nil {
		return d.Size()
	}
	return 0
}

func (q *queuedDisk) Read(bufs [][]byte, off layout.DiskOffset) error {
	return q.do(core.OpRead, bufs, off)
}

func (q *queuedDisk) Write(bufs [][]byte, off layout.DiskOffset) error {
	return q.do(core.OpWrite, bufs, off)
}

func (q *queuedDisk) Flush() error { return q.do(core.OpFlush, nil, 0) }
func (q *queuedDisk) Close() error { return nil }

func (q *queuedDisk) do(op core.Op, bufs [][]byte, off layout.DiskOffset) error {
	var length int64
	for _, b := range bufs {
		length += int64(len(b))
	}
	if length == 0 && op != core.OpFlush {
		return nil
	}
	requests := max(1, (length+core.MaxRequest-1)/core.MaxRequest)
	results := make(chan error, requests)
	q.scheduler.enter()
	for range requests {
		r := &core.Request{Op: op, Class: q.class, Stream: q.writer, Done: func(err error) { results <- err }}
		r.Extent = layout.Extent{Disk: q.index, Offset: off, Length: min(length, core.MaxRequest)}
		r.Buffers, bufs = core.Cut(bufs, r.Length)
		off, length = r.End(), length-r.Length
		q.scheduler.core.Submit(r)
	}
	q.scheduler.leave()
	var first error
	for range requests {
		if err := <-results; first == nil {
			first = err
		}
	}
	return first
}
