package sched_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/sched"
)

const (
	mib      = 1 << 20
	block    = layout.BlockSize
	segment  = 8 * mib
	readSize = 128 << 10
	diskRate = 100e6
	seek     = 10 * time.Millisecond
)

var errMedium = errors.New("medium error")

// A timedDisk takes a rotating disk's time, on the fake clock of a synctest
// bubble. It stores nothing: a block that it reads begins with its own offset.
type timedDisk struct {
	mu     sync.Mutex
	head   layout.DiskOffset
	freeAt time.Time
	read   int64
	slower float64 // the fraction by which all takes longer
	// fault, if set, may fail a transfer or block it.
	fault func(e layout.Extent) error
	// blank leaves buffers untouched, so that they take no memory.
	blank bool
}

func (*timedDisk) Name() string { return "timed" }
func (*timedDisk) Size() int64  { return 1 << 50 }
func (*timedDisk) Close() error { return nil }

func (d *timedDisk) Flush() error { return d.serve(nil, 0, false) }

func (d *timedDisk) Write(bufs [][]byte, off layout.DiskOffset) error {
	return d.serve(bufs, off, false)
}

func (d *timedDisk) Read(bufs [][]byte, off layout.DiskOffset) error {
	err := d.serve(bufs, off, true)
	for _, b := range bufs {
		if err == nil && !d.blank {
			binary.LittleEndian.PutUint64(b, uint64(off))
		}
		off += layout.DiskOffset(len(b))
	}
	return err
}

func (d *timedDisk) serve(bufs [][]byte, off layout.DiskOffset, read bool) error {
	e := layout.Extent{Offset: off}
	for _, b := range bufs {
		e.Length += int64(len(b))
	}
	d.mu.Lock()
	fault := d.fault
	took := time.Duration(float64(e.Length) / diskRate * float64(time.Second))
	// Pieces of one transfer that are issued together may arrive in any order.
	if max(off-d.head, d.head-off) > 3*2*mib || off == 0 {
		took += seek
	}
	took += time.Duration(d.slower * float64(took))
	if now := time.Now(); d.freeAt.Before(now) {
		d.freeAt = now
	}
	d.head, d.freeAt = e.End(), d.freeAt.Add(took)
	if read {
		d.read += e.Length
	}
	wait := time.Until(d.freeAt)
	d.mu.Unlock()
	time.Sleep(wait)
	if fault != nil {
		return fault(e)
	}
	return nil
}

func (d *timedDisk) setFault(fault func(layout.Extent) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
}

// A rig is a scheduler on timed disks.
type rig struct {
	*sched.Scheduler
	t        testing.TB
	disks    []*timedDisk
	failures chan layout.DiskIndex
	titles   int
}

// newRig also checks, at the end of the test, that no block has leaked.
func newRig(t testing.TB, disks int, c sched.Config) *rig {
	r := &rig{t: t, failures: make(chan layout.DiskIndex, 1000)}
	c.OnFail = func(i layout.DiskIndex, _ error) { r.failures <- i }
	var err error
	if r.Scheduler, err = sched.New(c); err != nil {
		t.Fatal(err)
	}
	for i := range disks {
		d := &timedDisk{blank: c.Memory > 256*mib}
		r.disks = append(r.disks, d)
		r.Attach(layout.DiskIndex(i), d, layout.Calibration{Rate: diskRate, Position: seek, Seek: seek})
	}
	t.Cleanup(func() {
		r.Close()
		if held := r.Status().Memory.Held; held != 0 {
			t.Errorf("%d bytes of blocks are still held", held)
		}
	})
	return r
}

func (r *rig) bytesRead() (total int64) {
	for _, d := range r.disks {
		d.mu.Lock()
		total += d.read
		d.mu.Unlock()
	}
	return total
}

// title returns the plan of a new file of constant rate, in segments that are
// dealt to the disks in turn.
func (r *rig) title(bytesPerSecond float64, length time.Duration) *sched.Plan {
	r.titles++
	size := (int64(bytesPerSecond*length.Seconds()) + block - 1) / block * block
	p := &sched.Plan{Title: fmt.Sprint(r.titles), Marks: []sched.Mark{{}, {Offset: size, At: length}}}
	for s := int64(0); s*segment < size; s++ {
		n := sched.Need{From: s * segment, To: min(size, (s+1)*segment), Level: 1}
		n.Disk = layout.DiskIndex((int(s) + r.titles) % len(r.disks))
		n.Offset, n.Length = layout.DiskOffset(int64(r.titles)<<36+s/int64(len(r.disks))*segment), n.To-n.From
		p.Needs = append(p.Needs, n)
	}
	return p
}

func (r *rig) admit(p *sched.Plan) *sched.Stream {
	r.t.Helper()
	st, err := r.Admit(p, sched.Owner{Name: p.Title})
	if err != nil {
		r.t.Fatal(err)
	}
	return st
}

// read reads readSize bytes of a title, as the volume would, and checks them.
func (r *rig) read(st *sched.Stream, p *sched.Plan, off int64) {
	ctx, n := context.Background(), p.Needs[off/segment]
	part := n.Read
	part.Offset, part.Length = n.Offset+layout.DiskOffset(off-n.From), min(readSize, n.To-off)
	if st != nil {
		if err := st.Advance(ctx, off, part.Length); err != nil {
			r.t.Error(err)
		}
	}
	var room [readSize / block]*sched.Block
	blocks, err := r.Get(ctx, st, part, room[:0])
	if err != nil {
		r.t.Error(err)
	}
	for i, b := range blocks {
		if want := uint64(part.Offset) + uint64(i)*block; !r.disks[0].blank && binary.LittleEndian.Uint64(b.Bytes()) != want {
			r.t.Errorf("the block at %d holds another's data", want)
		}
		r.Played(st, b)
		b.Release()
	}
}

func size(p *sched.Plan) int64 { return p.Marks[len(p.Marks)-1].Offset }

// watch plays a title from an offset for some time, with a second's preroll and
// two seconds of buffer, and returns how often it stalled.
func (r *rig) watch(st *sched.Stream, p *sched.Plan, from int64, length time.Duration) (stalls int) {
	var zero time.Time
	for off, end := from, time.Now().Add(length); off < size(p) && time.Now().Before(end); off += readSize {
		at := time.Duration(float64(off-from) / float64(size(p)) * float64(p.Duration()))
		if zero.IsZero() && at >= time.Second {
			zero = time.Now()
		}
		if !zero.IsZero() {
			time.Sleep(time.Until(zero.Add(at - 2*time.Second)))
		}
		r.read(st, p, off)
		if late := time.Since(zero.Add(at)); !zero.IsZero() && late > 0 {
			stalls, zero = stalls+1, zero.Add(late+time.Second)
		}
	}
	return stalls
}

// audience starts viewers of titles of their own, none of whom may stall.
func (r *rig) audience(wg *sync.WaitGroup, count int, bytesPerSecond float64, length time.Duration) {
	for i := range count {
		p := r.title(bytesPerSecond, 10*time.Minute)
		st := r.admit(p)
		wg.Go(func() {
			time.Sleep(time.Duration(i) * 50 * time.Millisecond)
			if stalls := r.watch(st, p, int64(i)*37*readSize, length); stalls > 0 {
				r.t.Errorf("viewer %d stalled %d times", i, stalls)
			}
			st.Close()
		})
	}
}

func (r *rig) wantNoMisses() {
	r.t.Helper()
	if s := r.Status(); s.MissedDeadlines > 0 {
		r.t.Errorf("%d missed deadlines, the last %+v", s.MissedDeadlines, s.Misses[len(s.Misses)-1])
	}
}

func extent(disk layout.DiskIndex, off, length int64) sched.Read {
	return sched.Read{Extent: layout.Extent{Disk: disk, Offset: layout.DiskOffset(off), Length: length}}
}

// get reads r as best effort and lets it go.
func (r *rig) get(read sched.Read) error {
	blocks, err := r.Get(context.Background(), nil, read, nil)
	for _, b := range blocks {
		b.Release()
	}
	return err
}
