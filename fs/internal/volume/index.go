package volume

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"mrvfs/meta"
	"mrvfs/mrv"
)

// closeGrace is how long a lookup waits to learn whether a close(2) was a
// writer's last. FUSE reports that only after the call has returned.
const closeGrace = 250 * time.Millisecond

// An indexRecord is what an inode says about its index.
type indexRecord struct {
	state meta.IndexState
	// id is the hidden inode that holds the index. A read-only volume has the
	// index in memory instead, if it had to make one.
	id      meta.InodeID
	memory  *mrv.Index
	summary mrv.Summary
}

var (
	staleIndex    = indexRecord{state: meta.IndexStale}
	emptyIndex    = noIndex("it is empty")
	suppliedIndex = noIndex("its writer supplied its levels")
)

func noIndex(reason string) indexRecord { return indexRecord{summary: mrv.Summary{Reason: reason}} }

// indexOf reads an inode's record. One that other code made counts as stale.
func indexOf(n meta.Inode) indexRecord {
	r := indexRecord{state: n.IndexState, id: n.Index}
	switch {
	case n.Flags&meta.Supplied != 0:
		return suppliedIndex
	case n.Size == 0 || n.Flags&meta.Hidden != 0:
		return emptyIndex
	case n.IndexState == meta.IndexStale || n.IndexVersion != mrv.Version || r.summary.UnmarshalBinary(n.Summary) != nil:
		return staleIndex
	}
	return r
}

func (r indexRecord) describe(n *meta.Inode) {
	n.IndexState, n.Index, n.IndexVersion, n.Summary, n.LevelSizes = r.state, r.id, mrv.Version, nil, nil
	if r.state == meta.IndexStale || r.summary == emptyIndex.summary {
		return
	}
	n.Summary, _ = r.summary.MarshalBinary() // without one the index counts as stale
	if r.state == meta.IndexReady {
		n.LevelSizes = r.summary.Sizes[:]
	}
}

// A video is a file's index at one moment.
type video struct {
	indexRecord
	revision, epoch uint64
	// growing is set for a snapshot of a recording. It is in memory, and the
	// hidden inode holds its pages.
	growing bool
}

func noViews(reason string) error {
	return fmt.Errorf("the file has no views: %s: %w", reason, syscall.ENOENT)
}

// video returns the file's index as of now, waiting for it to be made if need
// be. For a file that has no views the summary gives the reason.
func (f *file) video(ctx context.Context) (video, error) {
	const maxTries = 3
	patience := time.Now().Add(closeGrace)
	for tries := 0; ; {
		f.mu.Lock()
		now := video{indexRecord: f.index, revision: f.revision, epoch: f.epoch}
		task, rec := f.indexing, f.recording
		writing := f.writers > 0 && !f.closing
		switch {
		case task != nil:
		case now.state != meta.IndexStale:
			f.mu.Unlock()
			return now, nil
		case writing && rec != nil:
			f.mu.Unlock()
			if snapshot, ok := rec.snapshot(now); ok {
				return snapshot, nil
			}
			continue
		case writing && !f.appending || tries == maxTries:
			f.mu.Unlock()
			now.indexRecord = noIndex("it is being written")
			return now, nil
		case f.writers > 0 && f.closing && time.Now().Before(patience):
			f.mu.Unlock()
			time.Sleep(time.Millisecond)
			continue
		default:
			task = f.startIndexing(writing)
			tries++
		}
		f.mu.Unlock()
		if err := task.wait(ctx); err != nil && !errors.Is(err, errChanged) {
			return video{}, err
		}
	}
}

// An indexTask makes a file's index, once.
type indexTask struct {
	done chan struct{}
	err  error
}

func (t *indexTask) wait(ctx context.Context) error {
	select {
	case <-t.done:
		return t.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// startIndexing completes the file's recording, or else reads the file. With
// follow set it starts a recording instead, for a file that is still growing.
// The caller holds mu and a reference, and no task is under way.
func (f *file) startIndexing(follow bool) *indexTask {
	task := &indexTask{done: make(chan struct{}), err: meta.ErrClosed}
	if !f.v.finishing.enter() {
		close(task.done)
		return task
	}
	f.indexing = task
	f.hold()
	go func() {
		defer f.v.finishing.leave()
		if follow {
			task.err = f.follow()
		} else {
			task.err = f.makeIndex()
		}
		f.mu.Lock()
		if f.indexing = nil; f.writers == 0 && f.recording != nil {
			f.startIndexing(false) // the file was written anew, and closed, meanwhile
		}
		f.mu.Unlock()
		close(task.done)
		f.release()
	}()
	return task
}

// makeIndex gives the file an index that matches its bytes.
func (f *file) makeIndex() error {
	f.writeMu.Lock()
	f.mu.Lock()
	rec, revision, size, stale := f.recording, f.revision, f.size, f.index.state == meta.IndexStale
	f.recording = nil
	f.mu.Unlock()
	f.writeMu.Unlock()
	if !stale {
		return nil
	}
	src := f.newScanSource(revision, rec == nil)
	defer src.close()
	if rec != nil {
		defer rec.abandon()
		summary, placed, err := rec.finish(src)
		return f.attach(rec.sink, summary, err, revision, placed)
	}
	sink := &indexSink{owner: f}
	defer sink.close()
	summary, err := mrv.Build(src, size, sink)
	return f.attach(sink, summary, err, revision, false)
}

// attach makes a finished index the file's own, unless the file has changed.
// Unless placed is set, the file's bytes are not yet stored by level.
func (f *file) attach(sink *indexSink, summary mrv.Summary, failure error, revision uint64, placed bool) error {
	if failure != nil {
		return failure
	}
	record := indexRecord{summary: summary}
	if summary.Reason == "" {
		f.queueAll()
		if record, failure = sink.complete(summary); failure != nil {
			return failure
		}
		// The index must not outlast a crash that the bytes do not.
		if err := f.awaitJobs(); err != nil {
			return err
		}
	}
	if adopted, err := f.adoptUnsaved(record, revision); adopted || err != nil {
		return err
	}
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	untidy := record.state == meta.IndexReady && !placed && f.policy.Kind.ByLevel()
	err := f.save(func(_ *meta.Tx, n *meta.Inode) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.revision != revision {
			return errChanged
		}
		record.describe(n)
		f.untidy = f.untidy || untidy
		setFlag(n, meta.Untidy, f.untidy)
		return nil
	})
	if err != nil {
		return err
	}
	sink.keep()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.revision == revision {
		f.index = record
	}
	return nil
}

// adoptUnsaved takes a record that needs no transaction of its own: on a
// read-only volume, or when it is that of a file with no views whose bytes are
// still to be stored.
func (f *file) adoptUnsaved(record indexRecord, revision uint64) (adopted bool, err error) {
	f.mu.Lock()
	chunks, _ := f.buffer.idle()
	if f.revision != revision {
		err = errChanged
	} else if adopted = f.v.options.ReadOnly || record.state == meta.NoIndex && chunks > 0; adopted {
		f.index = record
	}
	f.mu.Unlock()
	if adopted && record.memory != nil {
		f.v.keep(f)
	}
	return adopted, err
}

// keep holds on to the last few files whose index is only in memory.
func (v *Volume) keep(f *file) {
	const most = 16
	f.hold()
	var oldest *file
	v.filesMu.Lock()
	if v.kept = append(v.kept, f); len(v.kept) > most {
		oldest, v.kept = v.kept[0], v.kept[1:]
	}
	v.filesMu.Unlock()
	if oldest != nil {
		oldest.release()
	}
}

// distrust has an index that cannot be read made again.
func (f *file) distrust(id meta.InodeID, cause error) {
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	f.mu.Lock()
	current := f.index.id == id && f.index.state == meta.IndexReady
	if current {
		f.index = staleIndex
	}
	f.mu.Unlock()
	if current {
		f.v.log.Warn("an index is damaged and will be made again", "file", f.v.pathOf(f.id), "cause", cause)
		_ = f.save(nil) // failing that, the damage is found again
	}
}
