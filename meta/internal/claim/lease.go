package claim

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
)

// These are part of the format: hosts with different versions must agree.
const (
	// Interval is the time between heartbeats. One costs a disk a seek and a
	// turn, about 20 ms.
	Interval = 10 * time.Second
	// Term is how long after the start of a heartbeat its owner may begin writes.
	Term = 30 * time.Second
	// Takeover is how long a claim must be seen unchanged before it is void.
	// The excess over Term is for writes that are under way.
	Takeover = 45 * time.Second
)

// A Lease is a claim that is held and renewed. It is safe for concurrent use.
type Lease struct {
	disks *array.Array
	owner Owner
	stop  func()

	renewed atomic.Pointer[time.Time] // when the last full heartbeat began
	ended   atomic.Pointer[error]     // why nothing may be written any more
	renewMu sync.Mutex                // one heartbeat at a time
	mark    atomic.Uint64             // the highest given out
	sectors [layout.MaxDisks]sector
}

type sector struct {
	mu      sync.Mutex // guards pulse, and orders its writes
	pulse   Pulse
	flushed atomic.Uint64 // the highest mark that is durable
}

// Acquire claims the disks, whose UUIDs are ids and whose pulses have passed
// Await as seen. It gives them all a durable mark above floor and above their own.
func Acquire(disks *array.Array, raw []layout.Disk, ids [][16]byte, seen *Pulses, floor uint64, log *slog.Logger) (*Lease, error) {
	l := &Lease{disks: disks, owner: Self()}
	l.owner.Token = rand.Uint64() | 1
	for i := range ids {
		floor = max(floor, seen[i].Mark)
	}
	l.mark.Store(floor + 1)
	for i, id := range ids {
		l.sectors[i].pulse = Pulse{Disk: id, Mark: floor + 1, Beat: seen[i].Beat, Owner: l.owner}
	}
	local.Store(l.owner.Token, raw)
	began := time.Now()
	if err := l.contend(func(i layout.DiskIndex, p Pulse) bool { return p == seen[i] }); err != nil {
		local.Delete(l.owner.Token)
		return nil, err
	}
	l.renewed.Store(&began)
	stop, done := make(chan struct{}), make(chan struct{})
	l.stop = sync.OnceFunc(func() { close(stop); <-done })
	go func() {
		defer close(done)
		l.beat(stop, log)
	}()
	return l, nil
}

// Await returns once the owner is known to be gone. Only what is read from the
// disks after that is sure to be its last word.
func (ps *Pulses) Await(disks *array.Array, raw []layout.Disk, log *slog.Logger) error {
	silent, err := ps.Check(raw)
	if err != nil || silent.Token == 0 {
		return err
	}
	log.Warn("the volume was not unmounted; watching for its writer's heartbeat", "writer", silent, "wait", Takeover)
	for start := time.Now(); time.Since(start) < Takeover; {
		time.Sleep(time.Second)
		for i, p := range Read(disks) {
			if p != ps[i] && p.Owner.Token != 0 {
				return inUse(p.Owner)
			}
		}
	}
	return nil
}

// contend writes our pulses if the disks still show what is expected. It is
// Lamport's splitter: knock at the door, look, write, and see whether anybody
// has knocked since. Of several contenders at most one succeeds, whatever the timing.
func (l *Lease) contend(expected func(layout.DiskIndex, Pulse) bool) error {
	knock := Pulse{Owner: l.owner}.Encode()
	l.disks.Present().Each(func(i layout.DiskIndex) { l.disks.Write(i, doorOffset, knock) })
	if err := l.inspect(pulseOffset, expected); err != nil {
		return err
	}
	l.disks.Present().Each(func(i layout.DiskIndex) { l.write(i, 0, true) })
	return l.inspect(doorOffset, l.ours)
}

func (l *Lease) ours(_ layout.DiskIndex, p Pulse) bool { return p.Owner.Token == l.owner.Token }

// inspect reads one sector of every disk, and fails if any is legible and unexpected.
func (l *Lease) inspect(off layout.DiskOffset, expected func(layout.DiskIndex, Pulse) bool) error {
	var rival atomic.Pointer[Owner]
	l.disks.Present().Each(func(i layout.DiskIndex) {
		if p := readSector(l.disks, i, off); p != (Pulse{}) && !expected(i, p) {
			rival.Store(&p.Owner)
		}
	})
	switch o := rival.Load(); {
	case o == nil:
		return nil
	case o.Token == 0:
		return fmt.Errorf("%w: another writer has had it meanwhile", fault.ErrClaimed)
	default:
		return inUse(*o)
	}
}

// write stores the next pulse of disk i, with at least the given mark.
func (l *Lease) write(i layout.DiskIndex, mark uint64, flush bool) bool {
	s := &l.sectors[i]
	s.mu.Lock()
	s.pulse.Beat++
	s.pulse.Mark, s.pulse.Time = max(s.pulse.Mark, mark), time.Now().Unix()
	mark = s.pulse.Mark
	ok := l.disks.Write(i, pulseOffset, s.pulse.Encode())
	s.mu.Unlock()
	if !ok || !flush {
		return ok
	}
	if !l.disks.Flush(i) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flushed.Store(max(s.flushed.Load(), mark))
	return true
}

func (l *Lease) beat(stop <-chan struct{}, log *slog.Logger) {
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
		}
		l.renewMu.Lock()
		err := l.renew()
		l.renewMu.Unlock()
		if err != nil {
			log.Error("the claim on the volume is lost; nothing more will be written", "cause", err)
			return
		}
	}
}

// current reports whether the term is running. It asks both clocks, because
// the monotonic one stands still while the host is suspended.
func (l *Lease) current() bool {
	now, renewed := time.Now(), *l.renewed.Load()
	return now.Sub(renewed) < Term && now.Round(0).Sub(renewed.Round(0)) < Term
}

// renew makes one heartbeat. Past the term another host may be taking over, so
// the disks must be won again. The caller holds renewMu.
func (l *Lease) renew() error {
	if err := l.ended.Load(); err != nil {
		return *err
	}
	began := time.Now()
	err := l.inspect(pulseOffset, l.ours)
	if err == nil && l.current() {
		l.disks.Present().Each(func(i layout.DiskIndex) { l.write(i, 0, false) })
	}
	if err == nil && !l.current() {
		began = time.Now()
		err = l.contend(l.ours)
	}
	if err != nil {
		l.ended.CompareAndSwap(nil, &err)
		return err
	}
	l.renewed.Store(&began)
	return nil
}

// Check returns nil if a write may begin now. It does no I/O unless the term
// has run out; then it waits until the claim is renewed or lost.
func (l *Lease) Check() error {
	if err := l.ended.Load(); err != nil {
		return *err
	}
	if l.current() {
		return nil
	}
	l.renewMu.Lock()
	defer l.renewMu.Unlock()
	if !l.current() {
		if err := l.renew(); err != nil {
			return err
		}
	}
	if !l.current() {
		return fmt.Errorf("%w: the disks are too slow to renew the claim within %v", fault.ErrClaimed, Term)
	}
	return nil
}

// Stamp gives the disks a new mark and flushes them. It returns the mark and
// the disks that have it; the others are gone.
func (l *Lease) Stamp(disks array.Mask) (mark uint64, stamped array.Mask) {
	mark = l.mark.Add(1)
	var done atomic.Uint64
	disks.Each(func(i layout.DiskIndex) {
		if l.write(i, mark, true) {
			done.Or(uint64(array.Only(i)))
		}
	})
	return mark, array.Mask(done.Load())
}

// Mark returns the highest mark that is durable on disk i.
func (l *Lease) Mark(i layout.DiskIndex) uint64 { return l.sectors[i].flushed.Load() }

// Adopt attaches d at index i, claims it, and reports whether it works.
func (l *Lease) Adopt(i layout.DiskIndex, id [16]byte, d layout.Disk) bool {
	l.renewMu.Lock() // a heartbeat would take the disk's last owner for a rival
	defer l.renewMu.Unlock()
	s := &l.sectors[i]
	s.mu.Lock()
	s.pulse = Pulse{Disk: id, Owner: l.owner}
	s.mu.Unlock()
	l.disks.Attach(i, d)
	return l.write(i, l.mark.Add(1), true)
}

// Release frees the claim on the disks, if it is still ours.
func (l *Lease) Release() {
	l.stop()
	held := l.Check() == nil
	l.Abandon()
	if !held {
		return
	}
	l.disks.Present().Each(func(i layout.DiskIndex) {
		s := &l.sectors[i]
		s.mu.Lock()
		s.pulse.Owner = Owner{}
		s.mu.Unlock()
		l.write(i, 0, true)
	})
}

// Abandon stops the heartbeat and writes nothing, as if the process had died.
func (l *Lease) Abandon() {
	err := fmt.Errorf("%w: the claim has been given up", fault.ErrClaimed)
	l.ended.CompareAndSwap(nil, &err)
	l.stop()
	local.Delete(l.owner.Token)
}

// Init writes the first pulse of a new disk, without flushing.
func Init(disks *array.Array, i layout.DiskIndex, id [16]byte) bool {
	return disks.Write(i, pulseOffset, Pulse{Disk: id}.Encode())
}
