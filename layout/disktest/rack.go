// Package disktest provides disks in memory for tests. They have a volatile
// write cache, so a test can ask at any moment what a power cut would leave,
// and they can be made to fail or to rot.
//
//	rack := disktest.NewRack(4, 64<<20)
//	rack.OnRequest(func(r disktest.Request) error {
//		images = append(images, rack.Crash(uint64(r.Number)))
//		return nil
//	})
//	work(rack.Disks())
package disktest

import (
	"fmt"
	"sync"
	"syscall"

	"mrvfs/layout"
)

// ErrInjected is the failure of a disk that was told to fail. It matches
// syscall.EIO.
var ErrInjected = fmt.Errorf("injected fault: %w", syscall.EIO)

// Op is the kind of a request.
type Op uint8

// The kinds of request.
const (
	Read Op = iota
	Write
	Flush
)

// A Request is one call to a disk.
type Request struct {
	// Number counts the requests to all disks of the rack, from 1.
	Number int64
	Op     Op
	// Extent names the disk by its place in the rack. A flush has no length.
	layout.Extent
}

// A Rack is a set of disks that share one power supply.
type Rack struct {
	// mu guards the fields below and the contents of every disk, so that a
	// crash image shows all disks at one instant.
	mu       sync.Mutex
	disks    []*Disk
	requests int64
	hook     func(Request) error
}

// NewRack returns n disks of size bytes, all zero. Only sectors that have been
// written take memory.
func NewRack(n int, size int64) *Rack {
	r := &Rack{}
	for range n {
		r.Add(size)
	}
	return r
}

// New returns a disk in a rack of its own.
func New(size int64) *Disk { return NewRack(1, size).Disk(0) }

// Add puts one more empty disk in the rack.
func (r *Rack) Add(size int64) *Disk {
	r.mu.Lock()
	defer r.mu.Unlock()
	d := &Disk{
		rack:    r,
		index:   layout.DiskIndex(len(r.disks)),
		size:    size - size%layout.SectorSize,
		sectors: sectors{},
		flushed: sectors{},
	}
	r.disks = append(r.disks, d)
	return d
}

// Disk returns the i-th disk.
func (r *Rack) Disk(i int) *Disk {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.disks[i]
}

// Disks returns all disks, in a new slice.
func (r *Rack) Disks() []layout.Disk {
	r.mu.Lock()
	defer r.mu.Unlock()
	disks := make([]layout.Disk, len(r.disks))
	for i, d := range r.disks {
		disks[i] = d
	}
	return disks
}

// Requests returns the number of the latest request.
func (r *Rack) Requests() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.requests
}

// OnRequest has hook called before each request takes effect, with no lock
// held: it may block, or call Crash. If it returns an error the request fails
// with that error and changes nothing. A nil hook removes the last one.
func (r *Rack) OnRequest(hook func(Request) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hook = hook
}

// FailNth makes the n-th request from now fail with ErrInjected, counting from
// 1. It replaces the hook of OnRequest.
func (r *Rack) FailNth(n int64) {
	doomed := r.Requests() + n
	r.OnRequest(func(req Request) error {
		if req.Number == doomed {
			return ErrInjected
		}
		return nil
	})
}
