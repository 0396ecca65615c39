package sched

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/core"
)

// minMemory is the least with which a stream and a writer can both work.
const minMemory = 16 * layout.BlockSize

// A Clock tells the time since some moment, and never goes back.
type Clock interface {
	Now() time.Duration
	// AfterFunc calls f in a goroutine of its own once d has passed, unless the
	// function that it returns is called first.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

type systemClock struct{ began time.Time }

func (c systemClock) Now() time.Duration { return time.Since(c.began) }

func (systemClock) AfterFunc(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }

// Config sets up a Scheduler.
type Config struct {
	// Clock is nil for the real one.
	Clock Clock
	// Memory is the bytes for all blocks. WriteMemory is the part of it that
	// callers of Take may hold without a reservation.
	Memory, WriteMemory int64
	Policy              Policy
	// Sharing lets popular titles be pinned in memory and charged once.
	Sharing bool
	// Parity, if not 0, keeps headroom for one dead disk.
	Parity int
	// OrdinaryShare of each disk's time is never reserved. 0 means 2%.
	OrdinaryShare float64
	// Log may be nil.
	Log *slog.Logger
	// OnFail hears of a disk that fails a write or a flush, fails reads at
	// several places in a row, or hangs. It runs in a goroutine of its own, and
	// the disk stays in service until Drop.
	OnFail func(layout.DiskIndex, error)
}

// A Scheduler owns the queues of a volume's disks, and its data buffers. All
// its methods may be called concurrently.
type Scheduler struct {
	clock Clock
	log   *slog.Logger
	arena *arena

	// mu guards the rest, and all that the core owns. It is never held during I/O.
	mu       sync.Mutex
	core     *core.Core
	disks    [layout.MaxDisks]layout.Disk
	stopTick func() bool // nil while no tick is due
	loggedAt time.Duration
	closed   bool
	drained  chan struct{} // closed when the last transfer has ended after Close
}

// New returns a scheduler with no disks.
func New(c Config) (*Scheduler, error) {
	switch {
	case c.Memory < minMemory:
		return nil, fmt.Errorf("%d bytes of memory are too few for buffers: give at least %d", c.Memory, minMemory)
	case c.WriteMemory < 0 || c.WriteMemory > c.Memory:
		return nil, fmt.Errorf("%d bytes for writing do not fit in %d bytes of memory", c.WriteMemory, c.Memory)
	case !(c.OrdinaryShare >= 0 && c.OrdinaryShare < 1):
		return nil, fmt.Errorf("the share for ordinary I/O must be less than the whole, not %g", c.OrdinaryShare)
	}
	s := &Scheduler{clock: c.Clock, log: cmp.Or(c.Log, slog.New(slog.DiscardHandler)), arena: new(arena)}
	if s.clock == nil {
		s.clock = systemClock{time.Now()}
	}
	s.core = core.New(core.Config{
		Memory: c.Memory, WriteMemory: c.WriteMemory, BlockSize: layout.BlockSize, Buffers: s.arena, Lock: &s.mu,
		Policy: c.Policy.orDefault(), Sharing: c.Sharing, Parity: c.Parity, Share: cmp.Or(c.OrdinaryShare, core.DefaultShare),
		OnMiss: s.logMiss,
		OnFail: func(i layout.DiskIndex, err error) {
			if c.OnFail != nil {
				go c.OnFail(i, err)
			}
		},
	})
	return s, nil
}

// logMiss logs at most one miss a second; Status has them all.
func (s *Scheduler) logMiss(m Miss) {
	if now := s.clock.Now(); s.loggedAt == 0 || now-s.loggedAt >= time.Second {
		s.loggedAt = now
		go s.log.Warn("missed a deadline", "stream", m.Name, "disk", m.Disk, "late", m.Late)
	}
}

// enter takes the lock, and tells the core the time.
func (s *Scheduler) enter() {
	s.mu.Lock()
	s.core.SetTime(s.clock.Now())
}

// leave begins whatever the core now wants done, and gives up the lock.
func (s *Scheduler) leave() {
	defer s.mu.Unlock()
	s.launch()
}

func (s *Scheduler) launch() {
	var row []*core.Transfer // of one disk
	for t := s.core.Next(); t != nil || len(row) > 0; t = s.core.Next() {
		if len(row) > 0 && (t == nil || t.Disk != row[0].Disk) {
			go s.work(row, s.disks[row[0].Disk])
			row = nil
		}
		if t != nil {
			row = append(row, t)
		}
	}
	if s.stopTick == nil && !s.closed && s.core.Active() {
		s.stopTick = s.clock.AfterFunc(core.TickEvery, s.tick)
	}
}

func (s *Scheduler) tick() {
	s.enter()
	defer s.leave()
	s.stopTick = nil
	s.core.Tick()
}

// work does the first of some transfers, which are for one disk. Each goroutine
// starts the next just before its own call: started together they would reach
// the disk in any order, and cost it a turn of the platter.
func (s *Scheduler) work(row []*core.Transfer, d layout.Disk) {
	if len(row) > 1 {
		go s.work(row[1:], d)
	}
	t := row[0]
	var err error
	switch t.Op {
	case core.OpRead:
		err = d.Read(t.Buffers, t.Offset)
	case core.OpWrite:
		err = d.Write(t.Buffers, t.Offset)
	case core.OpFlush:
		err = d.Flush()
	}
	s.enter()
	defer s.leave()
	s.core.Done(t, err)
	if s.drained != nil && s.core.InFlight() == 0 {
		close(s.drained)
		s.drained = nil
	}
}

// Attach puts a disk into service: at the start, to grow, to replace one, or
// to give one a new calibration.
func (s *Scheduler) Attach(i layout.DiskIndex, d layout.Disk, c layout.Calibration) {
	s.enter()
	defer s.leave()
	if !s.closed {
		s.disks[i] = d
		s.core.Attach(i, c)
	}
}

// Drop takes a dead disk out of service. Its requests fail at once, though
// cached blocks are still served, and streams read parity in its place.
func (s *Scheduler) Drop(i layout.DiskIndex) {
	s.enter()
	defer s.leave()
	s.core.Drop(i)
}

// SetReadable says whether streams may use a disk. While one is being rebuilt
// they treat it as dead, and other I/O works. The setting outlasts Attach.
func (s *Scheduler) SetReadable(i layout.DiskIndex, ok bool) {
	s.enter()
	defer s.leave()
	s.core.SetReadable(i, ok)
}

// Status returns a snapshot.
func (s *Scheduler) Status() Status {
	s.enter()
	defer s.leave()
	return s.core.Status()
}

// HasStreams reports whether anything is reserved.
func (s *Scheduler) HasStreams() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.HasStreams()
}

// SpareMemory returns the bytes that blocks neither occupy nor are reserved, and
// how many of those are set aside for the Tables of streams' plans.
func (s *Scheduler) SpareMemory() (spare, tables int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.SpareMemory()
}

// Close ends all streams, fails what is queued, and waits for the transfers in
// flight unless their disk hangs. It does not close the disks. The buffers are
// unmapped, unless some block is still held.
func (s *Scheduler) Close() {
	if drained := s.shutDown(); drained != nil {
		gaveUp := make(chan struct{})
		stop := s.clock.AfterFunc(core.HangLimit, func() { close(gaveUp) })
		defer stop()
		select {
		case <-drained:
		case <-gaveUp:
		}
	}
	s.enter()
	defer s.leave()
	if s.core.Cache().Held() == 0 {
		s.core.Cache().Reset()
		s.arena.unmap()
	}
}

func (s *Scheduler) shutDown() (drained chan struct{}) {
	s.enter()
	defer s.leave()
	if s.closed {
		return nil
	}
	if s.closed = true; s.stopTick != nil {
		s.stopTick()
	}
	if s.core.ShutDown() {
		s.drained = make(chan struct{})
	}
	return s.drained
}
