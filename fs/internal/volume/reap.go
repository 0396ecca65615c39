package volume

import (
	"errors"

	"mrvfs/layout"
	"mrvfs/meta"
)

// discard deletes an inode that has lost its last name, as soon as it is not in
// use. Until then it is on the list of orphans, which outlasts a crash.
func (v *Volume) discard(id meta.InodeID) {
	if id == 0 {
		return
	}
	if f, err := v.acquire(id); err == nil {
		f.orphan.Store(true)
		f.release()
	}
}

// reap deletes an orphan that nobody uses.
func (f *file) reap() error {
	f.cutBuffer(0, layout.MaxFileSize)
	_ = f.awaitJobs() // whatever they lost is unwanted
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	n, err := f.v.inode(f.id)
	if err != nil || n.Links > 0 {
		return err
	}
	if n.Stored > 0 {
		if err := f.unmap(0, layout.MaxFileSize); err != nil {
			return err
		}
	}
	err = f.v.update(func(tx *meta.Tx) error {
		if n, err = tx.Inode(f.id); err != nil {
			return err
		}
		// An inode with a name and nothing else is on no list.
		return errors.Join(putInode(tx, n, meta.Inode{ID: n.ID, Mode: n.Mode, Links: 1}), tx.DeleteInode(f.id))
	})
	if err == nil {
		f.v.promised.Add(-f.promised.Swap(0))
		f.v.discard(n.Index)
	}
	return err
}

// reapOrphans deletes the files that were open without a name at a crash.
func (v *Volume) reapOrphans() {
	err := v.eachListed(meta.Orphans, func(id meta.InodeID) error {
		if f, err := v.acquire(id); err == nil {
			f.release()
		}
		return v.life.Err()
	})
	if err != nil && v.life.Err() == nil {
		v.log.Warn("deleted files keep their space", "cause", err)
	}
}

// finishTruncations completes those that a crash cut short. They are the
// orphans that have a name.
func (v *Volume) finishTruncations() error {
	return v.eachListed(meta.Orphans, func(id meta.InodeID) error {
		if n, err := v.inode(id); err != nil || n.Links == 0 {
			return nil //nolint:nilerr // a damaged inode is for fsck, and must not stop the mount
		}
		f, err := v.acquire(id)
		if err != nil {
			return err
		}
		defer f.release()
		f.mapMu.Lock()
		defer f.mapMu.Unlock()
		return f.trim(f.savedSize)
	})
}

// deleting reports whether a file with no name is about to free its space.
func (v *Volume) deleting() bool {
	v.filesMu.Lock()
	defer v.filesMu.Unlock()
	for _, f := range v.files {
		if f.orphan.Load() && (f.gone || !f.hidden) {
			return true
		}
	}
	return false
}
