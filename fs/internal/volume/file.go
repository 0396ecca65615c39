package volume

import (
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/sched"
)

// A file is an inode that is in use. While it exists, its size, modification
// time and index are newer than those in the inode's record.
type file struct {
	v  *Volume
	id meta.InodeID

	refs int  // guarded by Volume.filesMu
	gone bool // being deleted; guarded by Volume.filesMu
	// orphan is set when the inode may have no name, and goes with its last use.
	orphan atomic.Bool
	// failed says that err is set, to those who cannot take mu.
	failed atomic.Bool

	loadOnce sync.Once
	loadErr  error
	policy   layout.Policy
	hidden   bool
	promised atomic.Int64 // what is left of fallocate; changed under mapMu

	// writeMu serialises whatever changes the file's bytes.
	writeMu sync.Mutex
	// mapMu serialises changes to the file's records. Whoever holds it knows
	// that the file's stripes keep their space.
	mapMu sync.Mutex
	// mapVersion changes with the mappings.
	mapVersion atomic.Uint64
	// table has all mappings while streams need them without delay.
	table atomic.Pointer[[]meta.Mapping]
	// streams counts the table's users. It is changed under mapMu.
	streams atomic.Int32

	mu                sync.Mutex // guards the rest
	size, savedSize   int64
	modified, changed time.Time
	revision          uint64 // counts changes of content
	epoch             uint64 // counts those that are not appends
	buffer            buffer
	quota             *quota
	pending           []*job // the oldest first
	err               error  // a write that was lost; it is reported for ever
	writers           int
	closing           bool // a writer has closed a descriptor since the last write
	appending         bool // the last change was an append
	untidy, supplied  bool
	index             indexRecord
	recording         *recording
	indexing          *indexTask
	runs              levelRuns
	plans             map[string]*sched.Plan

	opened openedIndex // of a hidden file
}

// acquire returns the inode's file, which the caller must release.
func (v *Volume) acquire(id meta.InodeID) (*file, error) {
	return v.find(id, true)
}

// find is acquire, but returns nil for an inode not in use unless load is set.
func (v *Volume) find(id meta.InodeID, load bool) (*file, error) {
	v.filesMu.Lock()
	f := v.files[id]
	switch {
	case f == nil && !load:
		v.filesMu.Unlock()
		return nil, nil
	case f == nil:
		f = &file{v: v, id: id}
		v.files[id] = f
	case f.gone:
		v.filesMu.Unlock()
		return nil, syscall.ENOENT
	}
	f.refs++
	v.filesMu.Unlock()
	if f.loadOnce.Do(f.load); f.loadErr != nil {
		f.release()
		return nil, f.loadErr
	}
	return f, nil
}

func (f *file) load() {
	n, err := f.v.inode(f.id)
	if err != nil {
		f.loadErr = err
		return
	}
	f.policy = layout.Policy{Kind: n.Layout, Parity: int(n.Parity), SegmentSize: n.SegmentSize, Start: n.Start}
	f.hidden = n.Flags&meta.Hidden != 0
	f.promised.Store(n.Preallocated)
	f.orphan.Store(n.Links == 0)
	f.mapVersion.Store(f.v.serial.Add(1))
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size, f.savedSize, f.revision = n.Size, n.Size, n.Revision
	f.modified, f.changed = n.Modified, n.Changed
	f.untidy, f.supplied = n.Flags&meta.Untidy != 0, n.Flags&meta.Supplied != 0
	f.index, f.quota = indexOf(n), f.v.ordinary
}

func (f *file) hold() *file {
	f.v.filesMu.Lock()
	defer f.v.filesMu.Unlock()
	f.refs++
	return f
}

// release ends one use. The last deletes an inode that has no name. A file that
// lost a write stays, so that the loss is not forgotten.
func (f *file) release() {
	v := f.v
	v.filesMu.Lock()
	f.refs--
	reap := f.refs == 0 && f.orphan.Load() && !v.options.ReadOnly
	f.gone = reap
	if f.refs == 0 && !reap && !f.failed.Load() {
		delete(v.files, f.id)
	}
	v.filesMu.Unlock()
	if !reap {
		return
	}
	if err := f.reap(); err != nil && !errors.Is(err, meta.ErrClosed) {
		v.log.Warn("a deleted file keeps its space until the next mount", "inode", f.id, "cause", err)
	}
	v.filesMu.Lock()
	delete(v.files, f.id)
	v.filesMu.Unlock()
}

func (f *file) failure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.err
}

// eachFile visits the files that are in use. It holds no reference, so visit
// may only look at them, and store what they have buffered.
func (v *Volume) eachFile(visit func(*file)) {
	v.filesMu.Lock()
	files := make([]*file, 0, len(v.files))
	for _, f := range v.files {
		if !f.gone {
			files = append(files, f)
		}
	}
	v.filesMu.Unlock()
	for _, f := range files {
		visit(f)
	}
}

// Pin keeps an inode from being deleted until Unpin, as an open handle does.
func (v *Volume) Pin(id meta.InodeID) error {
	_, err := v.acquire(id)
	return err
}

// Unpin undoes a Pin that succeeded.
func (v *Volume) Unpin(id meta.InodeID) {
	v.filesMu.Lock()
	f := v.files[id]
	v.filesMu.Unlock()
	if f != nil {
		f.release()
	}
}

// save runs change, which may be nil, and brings the inode's record up to date,
// all in one transaction. The caller holds mapMu.
func (f *file) save(change func(*meta.Tx, *meta.Inode) error) error {
	var before, n meta.Inode
	err := f.v.update(func(tx *meta.Tx) (err error) {
		if before, err = tx.Inode(f.id); err != nil {
			return err
		}
		n = before
		f.describe(&n)
		if change != nil {
			if err := change(tx, &n); err != nil {
				return err
			}
		}
		return putInode(tx, before, n)
	})
	if err != nil {
		return err
	}
	f.v.promised.Add(n.Preallocated - f.promised.Swap(n.Preallocated))
	f.mu.Lock()
	f.savedSize = n.Size
	f.mu.Unlock()
	if before.Index != n.Index {
		f.v.discard(before.Index)
	}
	return nil
}

// describe copies into n all that the file knows better, except its size: the
// record's grows only with what has been stored.
func (f *file) describe(n *meta.Inode) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n.Modified, n.Revision = f.modified, f.revision
	if f.changed.After(n.Changed) {
		n.Changed = f.changed
	}
	f.index.describe(n)
	setFlag(n, meta.Untidy, f.untidy || f.index.state == meta.IndexStale)
	setFlag(n, meta.Supplied, f.supplied)
}

// markUntidy lists the file for idle time, within a change that save runs.
func (f *file) markUntidy(n *meta.Inode) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.untidy = true
	n.Flags |= meta.Untidy
}

func setFlag(n *meta.Inode, flag meta.InodeFlags, on bool) {
	if n.Flags &^= flag; on {
		n.Flags |= flag
	}
}

// putInode stores n, and keeps the lists and its former index in step with it.
func putInode(tx *meta.Tx, before, n meta.Inode) error {
	list := func(l meta.List, was, is bool) error {
		switch {
		case is && !was:
			return tx.Enlist(l, n.ID)
		case was && !is:
			return tx.Delist(l, n.ID)
		}
		return nil
	}
	err := errors.Join(
		list(meta.UntidyFiles, before.Flags&meta.Untidy != 0, n.Flags&meta.Untidy != 0),
		list(meta.PreallocatedFiles, before.Preallocated > 0, n.Preallocated > 0),
		list(meta.Orphans, before.Links == 0, n.Links == 0),
		tx.PutInode(n),
	)
	if err != nil || before.Index == n.Index {
		return err
	}
	return errors.Join(setLinks(tx, before.Index, 0), setLinks(tx, n.Index, 1))
}

// changeInode applies change to the record of an inode.
func changeInode(tx *meta.Tx, id meta.InodeID, change func(*meta.Inode) error) (meta.Inode, error) {
	before, err := tx.Inode(id)
	if err != nil {
		return before, err
	}
	n := before
	if err := change(&n); err != nil {
		return n, err
	}
	return n, putInode(tx, before, n)
}

// setLinks attaches or detaches the hidden inode of an index, if there is one.
func setLinks(tx *meta.Tx, index meta.InodeID, links uint32) error {
	if index == 0 {
		return nil
	}
	_, err := changeInode(tx, index, func(n *meta.Inode) error {
		n.Links = links
		return nil
	})
	if links == 0 && errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	return err
}
