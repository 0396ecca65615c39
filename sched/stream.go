package sched

import (
	"context"

	"mrvfs/layout"
	"mrvfs/sched/internal/core"
	"mrvfs/sched/internal/profile"
)

// A Stream is a reservation, for reading or for writing. It keeps its place
// through seeks and pauses, until Close.
type Stream struct {
	scheduler *Scheduler
	stream    *core.Stream
	started   chan struct{} // non-nil while a reader is held; guarded by scheduler.mu
}

func (s *Scheduler) wrap(inner *core.Stream, refusal *Refusal) (*Stream, error) {
	if refusal != nil {
		return nil, refusal
	}
	st := &Stream{scheduler: s, stream: inner}
	inner.OnStart = func() {
		if st.started != nil {
			close(st.started)
			st.started = nil
		}
	}
	return st, nil
}

func (st *Stream) inner() *core.Stream {
	if st == nil {
		return nil
	}
	return st.stream
}

// analyse does the arithmetic of a new title without holding up the disks.
func (s *Scheduler) analyse(p *Plan) *profile.Profile {
	s.mu.Lock()
	known, model := s.core.Known(p), s.core.Model()
	s.mu.Unlock()
	if known != nil {
		return known
	}
	return profile.New(p, model)
}

// Admit reserves disk time and memory for a plan. The error is a *Refusal.
func (s *Scheduler) Admit(p *Plan, o Owner) (*Stream, error) {
	analysis := s.analyse(p)
	s.enter()
	defer s.leave()
	return s.wrap(s.core.Admit(analysis, o))
}

// Fits reports whether Admit would succeed now.
func (s *Scheduler) Fits(p *Plan) bool {
	analysis := s.analyse(p)
	s.enter()
	defer s.leave()
	return s.core.Fits(analysis)
}

// NoteRefusal records a refusal for Status, with the name of a lower level that
// would have fitted, if any.
func (s *Scheduler) NoteRefusal(o Owner, r *Refusal, wouldFit string) {
	s.enter()
	defer s.leave()
	s.core.NoteRefusal(o, r, wouldFit)
}

// AdmitWriter reserves room for writing. The rate is what reaches the disks,
// parity included, in writes of about writeSize bytes; memory is what the
// writer holds by Take. The error is a *Refusal.
func (s *Scheduler) AdmitWriter(rate layout.BytesPerSecond, writeSize, memory int64, o Owner) (*Stream, error) {
	s.enter()
	defer s.leave()
	return s.wrap(s.core.AdmitWriter(rate, writeSize, memory, o))
}

// Disk returns the disk for a reserved writer's writes. Within its rate each
// is due when the writer can have filled half its memory, and ends less than a
// second after that at worst. The rest are ordinary.
func (st *Stream) Disk(i layout.DiskIndex) layout.Disk {
	return &queuedDisk{scheduler: st.scheduler, index: i, class: Ordinary, writer: st.stream}
}

// Advance must come before every read of n bytes at off. Calls may overlap and
// arrive out of order. After an open, a seek or a pause it waits until the
// stream can start safely. The only error is the context's.
func (st *Stream) Advance(ctx context.Context, off, n int64) error {
	s := st.scheduler
	s.enter()
	defer s.leave()
	if !s.core.Advance(st.stream, off, n) {
		return nil
	}
	if st.started == nil {
		st.started = make(chan struct{})
	}
	return s.await(ctx, st.started)
}

// Level returns the highest level that an adaptive stream fetches for all of
// the offsets [from, to), and holds it to that.
func (st *Stream) Level(from, to int64) uint8 {
	st.scheduler.mu.Lock()
	defer st.scheduler.mu.Unlock()
	return st.scheduler.core.Level(st.stream, from, to)
}

// Replan follows a file that has grown or moved. It is never refused.
func (st *Stream) Replan(p *Plan) {
	s := st.scheduler
	analysis := s.analyse(p)
	s.enter()
	defer s.leave()
	s.core.Replan(st.stream, analysis)
}

// Change swaps the plan for another level or rate. On a *Refusal the old stays.
func (st *Stream) Change(p *Plan) error {
	s := st.scheduler
	analysis := s.analyse(p)
	s.enter()
	defer s.leave()
	if refusal := s.core.Change(st.stream, analysis); refusal != nil {
		return refusal
	}
	return nil
}

// Pause lends the stream's disk time to best effort until Resume or a read.
func (st *Stream) Pause() {
	st.scheduler.enter()
	defer st.scheduler.leave()
	st.scheduler.core.Pause(st.stream)
}

// Resume begins to load a paused stream where it stopped.
func (st *Stream) Resume() {
	st.scheduler.enter()
	defer st.scheduler.leave()
	st.scheduler.core.Resume(st.stream)
}

// Counters describes the stream.
func (st *Stream) Counters() StreamStatus {
	st.scheduler.enter()
	defer st.scheduler.leave()
	return st.scheduler.core.Counters(st.stream)
}

// Close gives the reservation back. Reads that follow are best effort.
func (st *Stream) Close() {
	st.scheduler.enter()
	defer st.scheduler.leave()
	st.scheduler.core.Close(st.stream)
}
