package volume

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// levelRuns says which level the bytes of a file have, from an offset on.
type levelRuns struct {
	from   int64
	list   []layout.LevelRun
	levels int // 0 while the file is not known to be video
}

func (r *levelRuns) add(runs []mrv.Run) {
	for _, run := range runs {
		r.list = append(r.list, layout.LevelRun{Component: int(run.Level - mrv.Low), Length: run.Length})
	}
	r.levels = int(mrv.High)
}

// skipTo forgets the runs before off.
func (r *levelRuns) skipTo(off int64) {
	for len(r.list) > 0 && r.from < off {
		n := min(r.list[0].Length, off-r.from)
		if r.from += n; n == r.list[0].Length {
			r.list = r.list[1:]
		} else {
			r.list[0].Length -= n
		}
	}
}

// take describes [from, to), and forgets the runs up to its end.
func (r *levelRuns) take(from, to int64) layout.Content {
	c := layout.Content{Offset: from, Length: to - from}
	if r.skipTo(from); r.from > from {
		return c
	}
	c.Levels = r.levels
	for at, i := r.from, 0; at < to && i < len(r.list); i++ {
		c.Runs, at = append(c.Runs, r.list[i]), at+r.list[i].Length
	}
	r.skipTo(to)
	return c
}

// A recording indexes a file while it is written from start to end.
type recording struct {
	f    *file
	sink *indexSink

	mu      sync.Mutex
	scanner *mrv.Scanner // nil once abandoned
	runs    []mrv.Run
	// settled is how far the levels are known, and placed that the file's
	// stripes follow them from the start.
	settled int64
	placed  bool
}

func (f *file) newRecording(placed bool) *recording {
	sink := &indexSink{owner: f}
	return &recording{f: f, sink: sink, scanner: mrv.NewScanner(sink), placed: placed}
}

// record returns the recording that is to see a write at off, if there is one.
// The caller holds mu.
func (f *file) record(off int64) *recording {
	if f.recording == nil && off == 0 && f.size == 0 && f.index.state == meta.IndexStale {
		f.recording, f.runs = f.newRecording(true), levelRuns{}
	}
	return f.recording
}

// scan shows written bytes to the recording, if any, and starts storing the
// stripes whose bytes and levels are now complete. The caller holds writeMu.
func (f *file) scan(rec *recording, p []byte, off int64) {
	from, to, limit := off, off+int64(len(p)), int64(layout.MaxFileSize)
	if rec != nil {
		before, after, err := rec.feed(p)
		if err != nil {
			f.mu.Lock()
			f.recording = nil
			f.mu.Unlock()
			rec.abandon() // the file will be read for its index instead
		} else if after >= 0 {
			from, to, limit = before, after, after
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.queueWhole(from, to, limit)
}

// feed scans p. It returns how far the levels were known before and after, or
// -1 if stripes need not wait for them.
func (r *recording) feed(p []byte) (before, after int64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.scanner == nil {
		return 0, 0, errChanged
	}
	if _, err := r.scanner.Write(p); err != nil {
		return 0, 0, err
	}
	before = r.settled
	if !r.publishRuns() && r.scanner.State() != mrv.Undecided {
		return 0, -1, nil
	}
	return before, r.settled, nil
}

// publishRuns passes new runs to the file, and reports whether it has a use
// for them.
func (r *recording) publishRuns() bool {
	r.runs = r.scanner.Runs(r.runs[:0])
	if r.scanner.State() != mrv.Streaming || !r.placed || !r.f.policy.Kind.ByLevel() {
		return false
	}
	for _, run := range r.runs {
		r.settled += run.Length
	}
	r.f.mu.Lock()
	defer r.f.mu.Unlock()
	r.f.runs.add(r.runs)
	return true
}

// finish ends the scan, and reports whether the stripes follow the levels.
func (r *recording) finish(src io.ReaderAt) (summary mrv.Summary, placed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.scanner.State() == mrv.Deferred {
		r.f.queueAll()
	}
	if summary, err = r.scanner.Finish(src); err != nil {
		return summary, false, err
	}
	r.f.mu.Lock()
	unchanged := r.f.index.state == meta.IndexStale && r.f.recording == nil && r.f.appending
	r.f.mu.Unlock()
	return summary, unchanged && r.publishRuns(), nil
}

// snapshot returns the index so far, unless the recording has ended.
func (r *recording) snapshot(now video) (video, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.scanner == nil {
		return now, false
	}
	now.indexRecord = noIndex("it is still being written")
	if f := r.sink.file; f != nil {
		if index, ok := r.scanner.Snapshot(&reader{f: f}); ok {
			now.indexRecord = indexRecord{state: meta.IndexReady, id: f.id, memory: index, summary: index.Summary()}
			now.growing = true
		}
	}
	return now, true
}

// abandon ends a recording, which may be nil. Its index goes unless it was kept.
func (r *recording) abandon() {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.scanner = nil
	r.sink.close()
}

// follow starts a recording for a file that is being appended to, by reading
// what it has so far.
func (f *file) follow() error {
	f.mu.Lock()
	revision, epoch := f.revision, f.epoch
	f.mu.Unlock()
	rec, src := f.newRecording(false), f.newScanSource(anyRevision, true)
	defer src.close()
	buf, at := make([]byte, 1<<20), int64(0)
	catchUp := func(to int64) error {
		for at < to && rec.scanner.State() != mrv.NotVideo {
			p := buf[:min(to-at, int64(len(buf)))]
			if _, err := src.ReadAt(p, at); err != nil {
				return fmt.Errorf("%w: %w", errChanged, err)
			}
			if _, _, err := rec.feed(p); err != nil {
				return err
			}
			at += int64(len(p))
		}
		return nil
	}
	err := catchUp(f.length())
	f.writeMu.Lock()
	if err == nil {
		err = catchUp(f.length())
	}
	f.mu.Lock()
	if err == nil && (f.epoch != epoch || f.revision < revision || f.recording != nil || f.writers == 0) {
		err = errChanged
	}
	if err == nil {
		f.recording = rec
	}
	f.mu.Unlock()
	f.writeMu.Unlock()
	if err != nil {
		rec.abandon()
	}
	return err
}

// An indexSink takes the bytes of an index. It makes a hidden inode for them
// when the first arrive, or keeps them in memory on a read-only volume.
type indexSink struct {
	owner  *file
	file   *file
	memory bytes.Buffer
}

func (s *indexSink) Write(p []byte) (int, error) {
	v := s.owner.v
	if v.options.ReadOnly {
		if int64(s.memory.Len()+len(p)) > v.options.Memory/8 {
			return 0, fmt.Errorf("the file needs a new index, which is too large for memory; mount the volume for writing: %w", syscall.EROFS)
		}
		return s.memory.Write(p)
	}
	if s.file == nil {
		var err error
		if s.file, _, err = v.makeOrphan(s.describe); err != nil {
			return 0, err
		}
	}
	s.owner.mu.Lock()
	q := s.owner.quota
	s.owner.mu.Unlock()
	s.file.useQuota(q)
	return s.file.write(p, atEnd)
}

// describe makes the hidden inode. Like all metadata, an index is mirrored.
func (s *indexSink) describe(tx *meta.Tx) (n meta.Inode, err error) {
	v, now := s.owner.v, time.Now()
	n = meta.Inode{Mode: syscall.S_IFREG, Flags: meta.Hidden, Parent: s.owner.id, Accessed: now, Modified: now, Changed: now}
	v.setPolicy(&n, layout.None, max(v.info.Parity, 1))
	n.Start, n.SegmentSize = s.owner.policy.Start, min(n.SegmentSize, 1<<20)
	n.ID, err = tx.NewInodeID(s.owner.id)
	return n, err
}

// complete stores the index, and returns the record that names it.
func (s *indexSink) complete(summary mrv.Summary) (r indexRecord, err error) {
	r = indexRecord{state: meta.IndexReady, summary: summary}
	if s.file == nil {
		r.memory, err = mrv.OpenIndex(bytes.NewReader(s.memory.Bytes()), int64(s.memory.Len()))
		return r, err
	}
	r.id = s.file.id
	return r, s.file.drain()
}

// keep notes that the hidden inode now has an owner.
func (s *indexSink) keep() {
	if s.file != nil {
		s.file.orphan.Store(false)
	}
}

func (s *indexSink) close() {
	if s.file != nil {
		s.file.queueAll() // a reader of a snapshot may keep it, but not its buffers
		s.file.release()
		s.file = nil
	}
}

// anyRevision lets a scanSource read a file that is changing.
const anyRevision = ^uint64(0)

// A scanSource is a file as a scanner reads it: with read-ahead, and only while
// the effort can still be of use.
type scanSource struct {
	content
	ahead    readAhead
	revision uint64
	// mortal sources end when the volume closes.
	mortal bool
}

func (f *file) newScanSource(revision uint64, mortal bool) *scanSource {
	return &scanSource{content: content{source: &reader{f: f}}, revision: revision, mortal: mortal}
}

func (s *scanSource) ReadAt(p []byte, off int64) (int, error) {
	f := s.source.f
	f.mu.Lock()
	changed := s.revision != anyRevision && f.revision != s.revision
	f.mu.Unlock()
	switch {
	case changed:
		return 0, errChanged
	case s.mortal && f.v.life.Err() != nil:
		return 0, meta.ErrClosed
	}
	s.ahead.advance(&s.content, off, int64(len(p)))
	return s.source.ReadAt(p, off)
}

func (s *scanSource) close() { s.ahead.stop() }
