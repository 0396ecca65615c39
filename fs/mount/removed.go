package mount

import (
	"sync"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
)

const (
	// maxQueuedDeletions is how far deleting may lag before it slows the kernel down.
	maxQueuedDeletions = 1024
	// deletionPatience bounds how long statfs waits for the space of removed files.
	deletionPatience = time.Second
)

// A removedSet keeps inodes that have lost their last name until the kernel
// forgets them. It may have just looked one up and be about to open it, or have
// it as a working directory.
//
// The kernel holds an inode while it removes its name, so a FORGET always
// follows. The first is taken as the last, which saves counting lookups. It
// nearly always is, and otherwise the kernel gets ESTALE and looks the name up
// again.
type removedSet struct {
	volume *volume.Volume
	// work runs in order in one goroutine: no request is read while go-fuse
	// handles a FORGET, so that must not wait for a disk.
	work chan func()
	done chan struct{}

	mu     sync.Mutex // guards pinned
	pinned map[meta.InodeID]bool
}

func newRemovedSet(v *volume.Volume) *removedSet {
	return &removedSet{
		volume: v,
		work:   make(chan func(), maxQueuedDeletions),
		done:   make(chan struct{}),
		pinned: map[meta.InodeID]bool{},
	}
}

// run deletes what is forgotten, until close.
func (r *removedSet) run() {
	defer close(r.done)
	for do := range r.work {
		do()
	}
}

// keep takes over a pin.
func (r *removedSet) keep(inode meta.InodeID) {
	r.mu.Lock()
	already := r.pinned[inode]
	r.pinned[inode] = true
	r.mu.Unlock()
	if already {
		r.volume.Unpin(inode)
	}
}

func (r *removedSet) forget(inode meta.InodeID) {
	r.mu.Lock()
	pinned := r.pinned[inode]
	delete(r.pinned, inode)
	r.mu.Unlock()
	if pinned {
		r.work <- func() { r.volume.Unpin(inode) }
	}
}

// settle waits a while for what has been forgotten to be deleted.
func (r *removedSet) settle() {
	reached, timeout := make(chan struct{}), time.After(deletionPatience)
	select {
	case r.work <- func() { close(reached) }:
	case <-timeout:
		return
	}
	select {
	case <-reached:
	case <-timeout:
	}
}

// close deletes all that is left. No request may be under way.
func (r *removedSet) close() {
	close(r.work)
	<-r.done
	for inode := range r.pinned {
		r.volume.Unpin(inode)
	}
}
