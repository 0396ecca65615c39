// Package array holds the disks of an open volume. It drops a disk that fails
// a write or a flush, so the layers above only ask which disks are left.
package array

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"sync"
	"sync/atomic"

	"mrvfs/layout"
)

// A Mask is a set of disks.
type Mask uint64

// Only returns the set that holds just disk i.
func Only(i layout.DiskIndex) Mask { return 1 << i }

// Has reports whether disk i is in the set.
func (m Mask) Has(i layout.DiskIndex) bool { return m&Only(i) != 0 }

// Len returns the number of disks in the set.
func (m Mask) Len() int { return bits.OnesCount64(uint64(m)) }

// All yields the disks in rising order.
func (m Mask) All() iter.Seq[layout.DiskIndex] {
	return func(yield func(layout.DiskIndex) bool) {
		for rest := uint64(m); rest != 0; rest &= rest - 1 {
			if !yield(layout.DiskIndex(bits.TrailingZeros64(rest))) {
				return
			}
		}
	}
}

// Each calls fn for all disks of the set at once, and waits.
func (m Mask) Each(fn func(layout.DiskIndex)) {
	var wg sync.WaitGroup
	for i := range m.All() {
		if m>>i == 1 {
			fn(i) // the last needs no goroutine
		} else {
			wg.Go(func() { fn(i) })
		}
	}
	wg.Wait()
}

// ErrAbsent is the result of a request to a disk that is missing or dropped.
var ErrAbsent = errors.New("the disk is missing or has failed")

// An Array is safe for concurrent use once its fields are set.
type Array struct {
	// OnDrop, if set, is told once of each disk that fails a write or a flush.
	OnDrop func(layout.DiskIndex, error)

	disks [layout.MaxDisks]atomic.Pointer[layout.Disk]
}

// New returns an array of disks, by index. Absent ones are nil.
func New(disks []layout.Disk) *Array {
	a := new(Array)
	for i, d := range disks {
		if d != nil {
			a.Attach(layout.DiskIndex(i), d)
		}
	}
	return a
}

// Attach puts d at index i.
func (a *Array) Attach(i layout.DiskIndex, d layout.Disk) { a.disks[i].Store(&d) }

// Drop removes disk i and reports whether it was there.
func (a *Array) Drop(i layout.DiskIndex) bool { return a.disks[i].Swap(nil) != nil }

// Has reports whether disk i is there.
func (a *Array) Has(i layout.DiskIndex) bool { return a.disks[i].Load() != nil }

// Present returns the disks that are there.
func (a *Array) Present() Mask {
	var m Mask
	for i := range layout.DiskIndex(layout.MaxDisks) {
		if a.Has(i) {
			m |= Only(i)
		}
	}
	return m
}

// Name returns what messages call disk i.
func (a *Array) Name(i layout.DiskIndex) string {
	if d := a.disks[i].Load(); d != nil {
		return fmt.Sprintf("disk %d (%s)", i, (*d).Name())
	}
	return fmt.Sprintf("disk %d", i)
}

// Read reads from disk i. A failure may be one bad sector, so the disk stays.
func (a *Array) Read(i layout.DiskIndex, off layout.DiskOffset, bufs ...[]byte) error {
	d := a.disks[i].Load()
	if d == nil {
		return ErrAbsent
	}
	return (*d).Read(bufs, off)
}

// Write writes to disk i and reports whether it did. If not, the disk is gone.
func (a *Array) Write(i layout.DiskIndex, off layout.DiskOffset, bufs ...[]byte) bool {
	d := a.disks[i].Load()
	return d != nil && a.survives(i, d, (*d).Write(bufs, off))
}

// Flush flushes disk i and reports whether it did. If not, the disk is gone.
func (a *Array) Flush(i layout.DiskIndex) bool {
	d := a.disks[i].Load()
	return d != nil && a.survives(i, d, (*d).Flush())
}

// survives drops d after an error, but not a successor that has its index.
func (a *Array) survives(i layout.DiskIndex, d *layout.Disk, err error) bool {
	if err != nil && a.disks[i].CompareAndSwap(d, nil) && a.OnDrop != nil {
		a.OnDrop(i, fmt.Errorf("disk %d (%s): %w", i, (*d).Name(), err))
	}
	return err == nil
}
