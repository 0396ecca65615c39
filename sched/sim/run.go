package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/core"
)

// maxDuration bounds a run.
const maxDuration = 1000 * time.Hour

var errDead = errors.New("the disk is dead")

// A run is a scenario in progress.
type run struct {
	*server
	scenario *Scenario
	now      time.Duration
	events   events
	// The disks draw apart from the viewers, so that under another policy the
	// same viewers come.
	platters, audience *rand.Rand

	drives  []drive
	viewers []*viewer
	playing int
	result  Result
}

// Run plays a scenario to its end.
func Run(s Scenario) (Result, error) {
	r, err := play(s)
	if err != nil {
		return Result{}, err
	}
	return r.result, nil
}

func play(s Scenario) (*run, error) {
	r := &run{scenario: &s, platters: rand.New(rand.NewPCG(s.Seed, 1)), audience: rand.New(rand.NewPCG(s.Seed, 2))}
	if s.Duration <= 0 || s.Duration > maxDuration {
		return nil, fmt.Errorf("a run must last more than nothing and at most %v", maxDuration)
	}
	err := s.check()
	if err != nil {
		return nil, err
	}
	r.server, err = newServer(&s, s.blockSize(), r.diskFailed, r.missed)
	if err != nil {
		return nil, err
	}
	lastArrival, err := r.invite()
	if err != nil {
		return nil, err
	}
	r.spinUp()
	var measuredFrom time.Duration
	if lastArrival < s.Duration*9/10 {
		measuredFrom = lastArrival
	}
	r.playUntil(measuredFrom)
	for i := range r.drives {
		d := &r.drives[i]
		d.busy = max(0, d.freeAt-r.now)
	}
	r.playUntil(s.Duration)
	r.conclude(s.Duration - measuredFrom)
	return r, nil
}

func (r *run) after(d time.Duration, do func()) { r.events.push(r.now+d, do) }

func (r *run) diskFailed(i layout.DiskIndex, _ error) { r.after(0, func() { r.core.Drop(i) }) }

func (r *run) missed(m core.Miss) {
	if r.result.MissedDeadlines++; m.Disk < 0 {
		r.result.LateStarts++
	}
}

func (r *run) spinUp() {
	s := r.scenario
	for i := range s.Disks {
		d := drive{Disk: s.Disk, slowdown: 1}
		// A library fills its disks, however few titles stand for it here.
		d.Size = max(r.used[i], 1)
		r.drives = append(r.drives, d)
		if s.Copy {
			r.copyTo(layout.DiskIndex(i))
			r.copyTo(layout.DiskIndex(i))
		}
	}
	for _, f := range s.Faults {
		r.after(max(f.At, 0), func() { r.drives[f.Disk].slowdown = f.Slowdown })
	}
	var tick func()
	tick = func() {
		r.core.Tick()
		r.after(core.TickEvery, tick)
	}
	tick()
}

// copyTo keeps one ordinary write going to a disk.
func (r *run) copyTo(disk layout.DiskIndex) {
	e, _ := (&library{used: r.used}).Allocate(disk, defaultSegment, true)
	r.core.Submit(&core.Request{Extent: e, Op: core.OpWrite, Class: core.Ordinary, Done: func(err error) {
		if err == nil {
			r.result.BytesCopied += e.Length
			r.after(0, func() { r.copyTo(disk) })
		}
	}})
}

func (r *run) playUntil(end time.Duration) {
	for {
		for t := r.core.Next(); t != nil; t = r.core.Next() {
			r.transfer(t)
		}
		if r.events.heap[0].at > end {
			r.now = end
			return
		}
		e := r.events.pop()
		r.now = e.at
		r.core.SetTime(r.now)
		e.do()
	}
}

func (r *run) transfer(t *core.Transfer) {
	d := &r.drives[t.Disk]
	if d.slowdown == 0 {
		r.after(time.Millisecond, func() { r.core.Done(t, errDead) })
		return
	}
	r.events.push(d.serve(r.now, t.Extent, r.platters), func() { r.core.Done(t, nil) })
}

func (r *run) conclude(measured time.Duration) {
	res, status := &r.result, r.core.Status()
	_, peak := r.core.Cache().Resident()
	res.PeakMemory = int64(float64(peak) / r.padding)
	var busy, live float64
	for i, d := range r.drives {
		res.BytesRead += status.Disks[i].BytesRead
		if d.slowdown > 0 {
			busy, live = busy+(d.busy-max(0, d.freeAt-r.now)).Seconds(), live+1
		}
	}
	res.DiskUtilisation = busy / max(live, 1) / measured.Seconds()
	for _, v := range r.viewers {
		v.conclude()
	}
	slices.Sort(res.StartDelays)
	slices.Sort(res.SeekDelays)
}

// invite schedules the arrivals, and returns the time of the last.
func (r *run) invite() (last time.Duration, err error) {
	total := 0
	for i := range r.scenario.Viewers {
		group := &r.scenario.Viewers[i]
		if total += min(group.Count, MaxViewers+1); group.Count < 0 || group.Ramp < 0 || total > MaxViewers {
			return 0, fmt.Errorf("a run takes 0 to %d viewers, arriving over a time that is not negative", MaxViewers)
		}
		for k := range group.Count {
			// Given their number, Poisson arrivals are uniform and independent.
			when := float64(k) / float64(group.Count)
			if group.Poisson {
				when = r.audience.Float64()
			}
			at := time.Duration(when * float64(group.Ramp))
			v := r.newViewer(group, r.chooseTitle(len(r.viewers)))
			r.viewers, last = append(r.viewers, v), max(last, at)
			r.after(at, v.arrive)
		}
	}
	if r.scenario.Sharing && r.scenario.Piggyback > 0 {
		r.piggyback()
	}
	return last, nil
}

func (r *run) chooseTitle(turn int) *stored {
	var total float64
	for _, t := range r.scenario.Titles {
		total += t.Popularity
	}
	if total == 0 {
		return r.titles[turn%len(r.titles)]
	}
	draw := r.audience.Float64() * total
	for i, t := range r.scenario.Titles {
		if draw -= t.Popularity; draw < 0 {
			return r.titles[i]
		}
	}
	return r.titles[len(r.titles)-1]
}
