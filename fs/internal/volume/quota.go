package volume

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"mrvfs/layout"
	"mrvfs/sched"
)

// A quota is the memory and the class of disk time that some writes share. Its
// two halves are separate so that buffered bytes can always be stored.
type quota struct {
	v        *Volume
	buffers  blockBudget // bytes as they were written
	encoding blockBudget // stripes on their way to the disks
	disk     func(layout.DiskIndex) layout.Disk

	reliefMu sync.Mutex
	relieved time.Time
}

// A blockBudget counts blocks. A request for more than all takes all.
type blockBudget struct {
	limit int64
	free  *semaphore.Weighted
}

func newBlockBudget(bytes int64) blockBudget {
	limit := max(bytes/layout.BlockSize, 1)
	return blockBudget{limit: limit, free: semaphore.NewWeighted(limit)}
}

func (b blockBudget) bytes() int64 { return b.limit * layout.BlockSize }

// reserve waits until the given bytes are free, and returns how to free them.
func (b blockBudget) reserve(bytes int64) (undo func()) {
	n := min((bytes+layout.BlockSize-1)/layout.BlockSize, b.limit)
	_ = b.free.Acquire(context.Background(), n) // fails only when its context ends
	return func() { b.free.Release(n) }
}

func (v *Volume) classQuota(bytes int64, class sched.Class) *quota {
	return &quota{
		v: v, buffers: newBlockBudget(bytes / 2), encoding: newBlockBudget(bytes / 2),
		disk: func(i layout.DiskIndex) layout.Disk { return v.sched.Disk(i, class) },
	}
}

// take returns an empty chunk with one reference, waiting for memory if need be.
func (q *quota) take() *chunk {
	const patience = 50 * time.Millisecond
	for !q.buffers.free.TryAcquire(1) {
		q.relieve()
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		err := q.buffers.free.Acquire(ctx, 1)
		cancel()
		if err == nil {
			break
		}
	}
	q.v.buffered.Add(1)
	return (&chunk{block: q.v.sched.Take(), quota: q}).hold()
}

func (q *quota) giveBack(c *chunk) {
	c.block.Release()
	q.v.buffered.Add(-1)
	q.buffers.free.Release(1)
}

// relieve stores the largest unfinished stripes while they hold so much of the
// quota that too little would come free by itself.
func (q *quota) relieve() {
	const interval = 10 * time.Millisecond
	if !q.reliefMu.TryLock() {
		return
	}
	defer q.reliefMu.Unlock()
	if time.Since(q.relieved) < interval {
		return
	}
	q.relieved = time.Now()
	type holder struct {
		f      *file
		chunks int64
	}
	var (
		holders []holder
		total   int64
	)
	q.v.eachFile(func(f *file) {
		f.mu.Lock()
		defer f.mu.Unlock()
		if chunks, _ := f.buffer.idle(); chunks > 0 && f.quota == q {
			holders, total = append(holders, holder{f, chunks}), total+chunks
		}
	})
	slices.SortFunc(holders, func(a, b holder) int { return cmp.Compare(b.chunks, a.chunks) })
	for _, h := range holders {
		if total <= q.buffers.limit*3/4 {
			return
		}
		h.f.queueAll()
		total -= h.chunks
	}
}

// A scratch is a set of blocks that are released together.
type scratch struct {
	sched  *sched.Scheduler
	blocks []*sched.Block
}

func (s *scratch) take() []byte {
	b := s.sched.Take()
	s.blocks = append(s.blocks, b)
	return b.Bytes()[:layout.BlockSize]
}

func (s *scratch) release() {
	for _, b := range s.blocks {
		b.Release()
	}
	s.blocks = nil
}
