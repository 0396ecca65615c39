package volume

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/sched"
)

// probeTimeout is how long a suspect disk has to show that it is alive.
const probeTimeout = 5 * time.Second

var errAbsent = errors.New("it was missing, stale or failed when the volume was opened")

// A diskMask is a set of disks.
type diskMask uint64

func (m diskMask) has(i layout.DiskIndex) bool { return m&(1<<i) != 0 }
func (m diskMask) count() int                  { return bits.OnesCount64(uint64(m)) }

// A diskSet knows the volume's disks and which of them can be relied on.
type diskSet struct {
	count atomic.Int32
	// down has the disks that are failed or being rebuilt.
	down atomic.Uint64
	// frozen has those that get no new stripes because they are being replaced.
	frozen atomic.Uint64
	// ready is set once Volume.store is.
	ready atomic.Bool

	mu      sync.Mutex
	members [layout.MaxDisks]layout.Disk // nil where absent or dropped
	names   [layout.MaxDisks]string
	faults  [layout.MaxDisks]error // why a member is nil
}

func (s *diskSet) unusable() diskMask { return diskMask(s.down.Load()) }

func (s *diskSet) member(i layout.DiskIndex) (d layout.Disk, fault error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members[i], s.faults[i]
}

// closeLater releases a disk that is out of service, if there is one, so that it
// can be opened again. It may hang, and its errors no longer matter.
func closeLater(d layout.Disk) {
	if d != nil {
		go d.Close() //nolint:errcheck // as above
	}
}

func (s *diskSet) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var errs []error
	for _, d := range s.members {
		if d != nil {
			errs = append(errs, d.Close())
		}
	}
	return errors.Join(errs...)
}

// attach puts a disk, or its absence, at index i.
func (v *Volume) attach(i layout.DiskIndex, d layout.Disk, m meta.Member) {
	v.disks.mu.Lock()
	if v.disks.members[i], v.disks.faults[i] = d, errAbsent; d != nil {
		v.disks.names[i], v.disks.faults[i] = d.Name(), nil
	}
	v.disks.count.Store(max(v.disks.count.Load(), int32(i)+1))
	v.disks.mu.Unlock()
	if d == nil {
		v.disks.down.Or(1 << i)
		v.sched.Drop(i)
		return
	}
	v.sched.Attach(i, d, m.Calibration)
	v.setReadable(i, m.State == meta.Active)
}

// through gives meta its way to a disk. One that joins the volume is attached at
// this moment, when meta has done with its predecessor.
func (v *Volume) through(i layout.DiskIndex, d layout.Disk) layout.Disk {
	if v.disks.ready.Load() {
		old, _ := v.disks.member(i)
		v.attach(i, d, meta.Member{State: meta.Rebuilding, Calibration: v.jobs.joining})
		closeLater(old)
	}
	return v.sched.Disk(i, sched.Metadata)
}

func (v *Volume) setReadable(i layout.DiskIndex, ok bool) {
	if ok {
		v.disks.down.And(^(1 << i))
	} else {
		v.disks.down.Or(1 << i)
	}
	v.sched.SetReadable(i, ok)
}

// suspect decides about a disk that has failed a request. While parity can
// stand in, it is dropped at once. Otherwise it holds the only copy of its
// data, and stays as long as it answers at all.
func (v *Volume) suspect(i layout.DiskIndex, cause error) {
	if !v.disks.ready.Load() {
		return // meta deals with what fails while it opens
	}
	d, _ := v.disks.member(i)
	if d == nil {
		return
	}
	if down := v.disks.unusable(); down.has(i) || down.count() < v.info.Parity || !answers(d) {
		v.drop(i, cause)
	}
}

// answers reports whether d can be read. It goes past the disk's queue, which
// a hung request blocks.
func answers(d layout.Disk) bool {
	done := make(chan error, 1)
	go func() { done <- d.Read([][]byte{layout.Buffer(layout.SectorSize)}, 0) }()
	select {
	case err := <-done:
		return err == nil
	case <-time.After(probeTimeout):
		return false
	}
}

func (v *Volume) drop(i layout.DiskIndex, cause error) {
	v.dropped(i, cause)
	v.store.Fail(i, cause)
}

// dropped stops all use of a disk.
func (v *Volume) dropped(i layout.DiskIndex, cause error) {
	v.disks.mu.Lock()
	d := v.disks.members[i]
	if d != nil {
		v.disks.members[i], v.disks.faults[i] = nil, cause
	}
	v.disks.mu.Unlock()
	if d == nil {
		return
	}
	v.disks.down.Or(1 << i)
	v.sched.Drop(i)
	v.log.Error("disk dropped", "disk", i, "name", d.Name(), "cause", cause)
	closeLater(d)
}
