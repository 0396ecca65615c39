package disktest

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"unsafe"

	"mrvfs/layout"
)

// A sector never changes once it is stored, so images share sectors freely.
type sector = [layout.SectorSize]byte

// sectors maps offsets to contents. An absent or nil sector is all zero.
type sectors map[layout.DiskOffset]*sector

// Counters are the requests that a disk has completed.
type Counters struct {
	Reads, Writes, Flushes, Closes int64
	BytesRead, BytesWritten        int64
}

// A Disk is a layout.Disk in memory. Like a real one opened for direct I/O, it
// refuses transfers that are misaligned or out of range.
type Disk struct {
	rack  *Rack
	index layout.DiskIndex
	size  int64

	// Guarded by rack.mu.
	sectors  sectors // what a read sees
	flushed  sectors // the durable contents of the sectors that cached touches
	cached   []cachedWrite
	failed   bool
	counters Counters
}

// A cachedWrite has returned but has not been flushed.
type cachedWrite struct {
	offset  layout.DiskOffset
	sectors []*sector
}

var _ layout.Disk = (*Disk)(nil)

// Name returns "mem" and the disk's place in its rack.
func (d *Disk) Name() string { return fmt.Sprint("mem", d.index) }

// Size returns the size in bytes.
func (d *Disk) Size() int64 { return d.size }

// Read implements layout.Disk.
func (d *Disk) Read(bufs [][]byte, off layout.DiskOffset) error {
	return d.serve(Read, bufs, off, func() {
		d.counters.Reads++
		for _, b := range bufs {
			d.counters.BytesRead += int64(len(b))
			for ; len(b) > 0; b, off = b[layout.SectorSize:], off+layout.SectorSize {
				*(*sector)(b) = d.sectors.at(off)
			}
		}
	})
}

// Write implements layout.Disk. The data is volatile until Flush.
func (d *Disk) Write(bufs [][]byte, off layout.DiskOffset) error {
	return d.serve(Write, bufs, off, func() {
		d.counters.Writes++
		w := cachedWrite{offset: off}
		for _, b := range bufs {
			d.counters.BytesWritten += int64(len(b))
			for ; len(b) > 0; b, off = b[layout.SectorSize:], off+layout.SectorSize {
				if _, dirty := d.flushed[off]; !dirty {
					d.flushed[off] = d.sectors[off]
				}
				s := sector(b)
				d.sectors[off] = &s
				w.sectors = append(w.sectors, &s)
			}
		}
		d.cached = append(d.cached, w)
	})
}

// Flush implements layout.Disk.
func (d *Disk) Flush() error {
	return d.serve(Flush, nil, 0, func() {
		d.counters.Flushes++
		d.cached, d.flushed = nil, sectors{}
	})
}

// Close is only counted. The disk stays usable, as if it had been opened
// again, and its cache stays volatile.
func (d *Disk) Close() error {
	d.rack.mu.Lock()
	defer d.rack.mu.Unlock()
	d.counters.Closes++
	return nil
}

// serve checks a request, shows it to the hook, and applies it under the lock.
func (d *Disk) serve(op Op, bufs [][]byte, off layout.DiskOffset, apply func()) error {
	extent, err := d.check(bufs, off)
	if err != nil {
		return err
	}
	r := d.rack
	r.mu.Lock()
	r.requests++
	request, hook := Request{Number: r.requests, Op: op, Extent: extent}, r.hook
	r.mu.Unlock()
	if hook != nil {
		if err := hook(request); err != nil {
			return fmt.Errorf("disk %s: %w", d.Name(), err)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if d.failed {
		return fmt.Errorf("disk %s: %w", d.Name(), ErrInjected)
	}
	apply()
	return nil
}

func (d *Disk) check(bufs [][]byte, off layout.DiskOffset) (layout.Extent, error) {
	e := layout.Extent{Disk: d.index, Offset: off}
	for _, b := range bufs {
		if len(b)%layout.SectorSize != 0 || len(b) > 0 && uintptr(unsafe.Pointer(&b[0]))%layout.SectorSize != 0 {
			return e, fmt.Errorf("disk %s: misaligned buffer of %d bytes: %w", d.Name(), len(b), syscall.EINVAL)
		}
		e.Length += int64(len(b))
	}
	if off < 0 || off%layout.SectorSize != 0 || int64(off) > d.size-e.Length {
		return e, fmt.Errorf("disk %s: %d bytes at %d are misaligned or out of range: %w", d.Name(), e.Length, off, syscall.EINVAL)
	}
	return e, nil
}

// SetFailed makes every request fail with ErrInjected, or work again.
func (d *Disk) SetFailed(failed bool) {
	d.rack.mu.Lock()
	defer d.rack.mu.Unlock()
	d.failed = failed
}

// Corrupt silently changes each of the n bytes at off, which need no alignment.
func (d *Disk) Corrupt(off layout.DiskOffset, n int64) {
	d.rack.mu.Lock()
	defer d.rack.mu.Unlock()
	random := rand.New(rand.NewPCG(uint64(off), uint64(d.rack.requests)))
	for end := off + layout.DiskOffset(n); off < end; {
		start := off - off%layout.SectorSize
		s := d.sectors.at(start)
		for ; off < min(end, start+layout.SectorSize); off++ {
			s[off-start] ^= byte(1 + random.IntN(255))
		}
		d.sectors[start] = &s
	}
}

// Written returns the offsets of all sectors that were ever written, rising.
func (d *Disk) Written() []layout.DiskOffset {
	d.rack.mu.Lock()
	defer d.rack.mu.Unlock()
	return slices.Sorted(maps.Keys(d.sectors))
}

// Counters returns what the disk has done so far.
func (d *Disk) Counters() Counters {
	d.rack.mu.Lock()
	defer d.rack.mu.Unlock()
	return d.counters
}

func (s sectors) at(off layout.DiskOffset) sector {
	if p := s[off]; p != nil {
		return *p
	}
	return sector{}
}
