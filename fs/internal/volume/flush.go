package volume

import (
	"errors"
	"fmt"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

// Whatever was written is committed within five seconds: it is buffered for at
// most flushAge and a tick, and a commit follows once it is commitAge old.
const (
	tick      = 500 * time.Millisecond
	flushAge  = 3 * time.Second
	commitAge = 4 * time.Second
)

// A job stores one contiguous range of a file's buffer.
type job struct {
	content layout.Content
	spans   []span
	quota   *quota
	after   *job // recorded before this one
	done    chan struct{}
}

// stripeSize returns the bytes in a full stripe. Stripes start at multiples of it.
func (f *file) stripeSize() int64 {
	return f.policy.StripeSize(int(f.v.disks.count.Load()) - f.v.disks.unusable().count())
}

// queueWhole starts jobs for the stripes that reach into [from, to), end no
// later than limit, and are buffered to their end. The caller holds mu.
func (f *file) queueWhole(from, to, limit int64) {
	size := f.stripeSize()
	for start := from / size * size; start < to && start+size <= limit; start += size {
		end := start + size
		if last, _ := f.buffer.idleRun(end-1, end); last == end {
			continue
		}
		if first, reach := f.buffer.idleRun(start, end); reach == end {
			// Whatever the new size will cover goes first, or a crash could show
			// zeros where bytes were written.
			f.queueRange(f.savedSize, first)
			f.queue(first, end)
		}
	}
}

// queueAll starts jobs for all that is buffered.
func (f *file) queueAll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.queueRange(0, layout.MaxFileSize)
}

// queueRange starts jobs for all that is buffered of [from, to). The caller holds mu.
func (f *file) queueRange(from, to int64) {
	for from < to {
		start, end := f.buffer.idleRun(from, to)
		for from = end; start < end; {
			size := f.stripeSize()
			next := min(end, (start/size+1)*size)
			f.queue(start, next)
			start = next
		}
	}
}

// queue starts a job for a range of idle spans. The caller holds mu.
func (f *file) queue(from, to int64) {
	j := &job{content: f.runs.take(from, to), quota: f.quota, after: f.lastJob(), done: make(chan struct{})}
	first, last := f.buffer.isolate(from, to)
	for i := first; i < last; i++ {
		f.buffer.spans[i].job = j
	}
	j.spans = f.buffer.read(make([]span, 0, last-first), from, to)
	f.pending = append(f.pending, j)
	go f.run(j)
}

// lastJob returns the newest job that is not yet recorded, or nil. The caller holds mu.
func (f *file) lastJob() *job {
	if len(f.pending) == 0 {
		return nil
	}
	return f.pending[len(f.pending)-1]
}

// throttle waits while the file has more on its way than keeps every disk busy.
// More would only take memory from other writers, and from the processor's cache.
func (f *file) throttle() {
	disks := int64(f.v.disks.count.Load())
	segments := disks + 1
	if f.v.sched.HasStreams() {
		segments = 2 * disks // each disk takes writes when its streams allow, and not in turn
	}
	f.mu.Lock()
	var oldest *job
	limit := max(segments*f.policy.SegmentSize, 2*f.stripeSize())
	if jobs := f.pending; int64(len(jobs))*f.stripeSize() > limit && jobs[0].content.Length >= f.stripeSize() {
		oldest = jobs[0]
	}
	f.mu.Unlock()
	if oldest != nil {
		<-oldest.done
	}
}

func (f *file) run(j *job) {
	data := make([][]byte, len(j.spans))
	for i, s := range j.spans {
		data[i] = s.data
	}
	drafts, err := f.v.writeStripes(f.policy, j.content, data, j.quota)
	if j.after != nil {
		<-j.after.done
	}
	// After a lost write nothing more is recorded: it would leave a hole.
	if err == nil {
		err = f.failure()
	}
	if err == nil {
		f.mapMu.Lock()
		err = f.install(drafts, true)
		f.mapMu.Unlock()
	}
	if err != nil {
		f.v.abandon(drafts)
		f.fail(err)
	}
	f.v.awaitsCommit(j.spans[0].written)
	for _, s := range j.spans {
		s.chunk.release()
	}
	f.mu.Lock()
	f.pending[0] = nil
	f.pending = f.pending[1:]
	f.buffer.remove(j.content.Offset, j.content.Offset+j.content.Length, func(s span) bool { return s.job == j })
	f.mu.Unlock()
	j.spans, j.after, j.content.Runs = nil, nil, nil
	close(j.done)
}

// fail records that written bytes are lost. The file goes back to what is
// stored, and refuses writes until it is emptied.
func (f *file) fail(cause error) {
	if f.failure() != nil {
		return
	}
	name := f.v.pathOf(f.id)
	f.v.log.Error("a write was lost", "file", name, "cause", cause)
	f.mu.Lock()
	f.err = fmt.Errorf("a write to %q was lost: %w", name, cause)
	f.failed.Store(true)
	f.buffer.cut(0, layout.MaxFileSize)
	spoiled := f.noteChange(time.Now(), false)
	f.size = f.savedSize
	f.mu.Unlock()
	if spoiled != nil {
		go spoiled.abandon() // its scanner may be waiting for this job's memory
	}
}

// awaitJobs returns when the jobs started so far have ended.
func (f *file) awaitJobs() error {
	f.mu.Lock()
	last := f.lastJob()
	f.mu.Unlock()
	if last != nil {
		<-last.done
	}
	return f.failure()
}

// drain returns when all that was written so far is in the mappings.
func (f *file) drain() error {
	f.queueAll()
	return f.awaitJobs()
}

// drainAll drains every file, and reports the losses of those that matter.
func (v *Volume) drainAll() error {
	v.eachFile((*file).queueAll)
	var errs []error
	v.eachFile(func(f *file) {
		if err := f.awaitJobs(); err != nil && !f.orphan.Load() {
			errs = append(errs, err)
		}
	})
	return errors.Join(errs...)
}

// awaitsCommit notes that bytes written at the given time have been recorded.
func (v *Volume) awaitsCommit(written time.Time) {
	for at := written.UnixNano(); ; {
		old := v.oldest.Load()
		if old != 0 && old <= at || v.oldest.CompareAndSwap(old, at) {
			return
		}
	}
}

func (v *Volume) commit() error {
	v.oldest.Store(0)
	if err := v.store.Commit(); err != nil {
		return diskError{err}
	}
	return nil
}

// every calls work at intervals until the volume closes.
func (v *Volume) every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-v.life.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

// flushLoop stores what slow writers have buffered. An index can be made again,
// so it waits for its end.
func (v *Volume) flushLoop() {
	v.every(tick, func() {
		v.eachFile(func(f *file) {
			f.mu.Lock()
			chunks, oldest := f.buffer.idle()
			f.mu.Unlock()
			if chunks > 0 && !f.hidden && time.Since(oldest) >= flushAge {
				f.queueAll()
			}
		})
	})
}

func (v *Volume) commitLoop() {
	last, failing := time.Now(), false
	v.every(tick, func() {
		oldest := v.oldest.Load()
		if time.Since(last) < commitAge && (oldest == 0 || time.Since(time.Unix(0, oldest)) < commitAge) {
			return
		}
		last = time.Now()
		err := v.commit()
		if err != nil && !failing && !errors.Is(err, meta.ErrClosed) {
			v.log.Error("changes cannot be committed", "cause", err)
		}
		failing = err != nil
	})
}
