package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/core"
	"mrvfs/sched/internal/profile"
)

const (
	preroll = time.Second
	buffer  = 2 * time.Second
	never   = 2 * maxDuration
)

// A viewer reads its title from mark to mark, as the volume would for a player.
type viewer struct {
	*run
	*Viewers
	title  *stored
	plan   *profile.Plan
	random *rand.Rand
	stream *core.Stream // nil before it arrives, and once refused or gone

	mark     int           // the next read begins here
	need     int           // earlier needs are behind it
	asked    time.Duration // when it opened or sought
	from     time.Duration // play time at which it did
	zero     time.Duration // when play time 0 is or was due, if rolling
	rolling  bool
	started  bool
	stalled  bool
	waiting  bool          // slowed down for a follower
	seekAt   time.Duration // of the run's clock
	pauseAt  time.Duration
	blocks   []*cache.Block // of the read in progress
	used     []*cache.Block // those of them that no later read wants
	awaited  int
	rebuilds bool // the read in progress has failed once

	// Method values, made once.
	onStep, onFetch, onArrival func()
}

func (r *run) newViewer(group *Viewers, title *stored) *viewer {
	v := &viewer{run: r, Viewers: group, title: title, plan: title.plan(manner{group.Level, group.Adaptive})}
	v.random = rand.New(rand.NewPCG(r.audience.Uint64(), 0))
	v.onStep, v.onFetch = v.step, v.fetch
	deliver := v.deliver
	v.onArrival = func() {
		if v.awaited--; v.awaited == 0 {
			r.after(0, deliver)
		}
	}
	return v
}

func (v *viewer) arrive() {
	var from time.Duration
	if spare := v.plan.Duration() - (v.scenario.Duration - v.now) - buffer; !v.FromStart {
		if spare <= 0 || v.Stay {
			spare = v.plan.Duration()
		}
		from = time.Duration(v.random.Float64() * float64(spare))
	}
	v.goTo(from)
	p := v.profile(v.plan)
	if !v.scenario.Sharing && (v.foresight || v.core.Fits(p)) {
		v.plan = v.private(v.plan)
		p = v.core.Analyse(v.plan)
	}
	var refusal *core.Refusal
	if v.foresight {
		v.stream, refusal = v.core.AdmitAt(p, core.Owner{}, v.plan.Marks[v.mark].Offset)
	} else {
		v.stream, refusal = v.core.Admit(p, core.Owner{})
	}
	if v.result.Offered++; refusal != nil {
		v.result.Refused++
		v.plan = nil
		return
	}
	v.result.Admitted++
	v.playing++
	v.result.MostPlaying = max(v.result.MostPlaying, v.playing)
	v.seekAt, v.pauseAt = v.next(v.SeekEvery), v.next(v.PauseEvery)
	v.step()
}

// next returns when something with that mean interval happens next.
func (v *viewer) next(mean time.Duration) time.Duration {
	if mean <= 0 {
		return never
	}
	return v.now + time.Duration(min(v.random.ExpFloat64()*float64(mean), float64(never)))
}

func (v *viewer) goTo(at time.Duration) {
	marks := v.plan.Marks
	v.mark, _ = slices.BinarySearchFunc(marks[:len(marks)-2], at, func(m profile.Mark, at time.Duration) int { return int(m.At - at) })
	v.from, v.asked, v.rolling, v.need = marks[v.mark].At, v.now, false, 0
}

func (v *viewer) seek() {
	to := time.Duration(v.random.Float64() * float64(v.plan.Duration()))
	if v.SeekBy > 0 {
		by := v.next(v.SeekBy) - v.now
		if v.random.IntN(2) == 0 {
			by = -by
		}
		to = v.plan.Marks[v.mark].At + by
	}
	// Going to where it reads anyway would only skip its buffer, which no
	// server can see.
	if (to - v.plan.Marks[v.mark].At).Abs() > buffer {
		v.goTo(to)
	}
}

// step begins the next read.
func (v *viewer) step() {
	switch ended := v.mark == len(v.plan.Marks)-1; {
	case ended && !v.Stay:
		v.leave()
		return
	case ended:
		v.goTo(0)
	case v.rolling && v.now >= v.seekAt:
		v.seek()
	case v.rolling && v.now >= v.pauseAt:
		pause := min(v.next(v.PauseFor), never) - v.now
		if v.PauseFor <= 0 {
			pause = 0
		}
		v.zero, v.seekAt, v.pauseAt = v.zero+pause, v.seekAt+pause, v.next(v.PauseEvery)+pause
		if pause > core.IdleLimit-buffer {
			// Its reservation may have gone idle, so it buffers afresh.
			v.from, v.asked, v.rolling = v.plan.Marks[v.mark].At, v.now+pause, false
		}
		v.after(pause, v.onStep)
		return
	}
	from, to := v.plan.Marks[v.mark].Offset, v.plan.Marks[v.mark+1].Offset
	if v.core.Advance(v.stream, from, to-from) {
		v.stream.OnStart = func() {
			v.stream.OnStart = nil
			v.after(0, v.onFetch)
		}
		return
	}
	v.fetch()
}

// fetch gets the share of each need that the read covers.
func (v *viewer) fetch() {
	needs := v.plan.Needs
	from, to := v.plan.Marks[v.mark].Offset, v.plan.Marks[v.mark+1].Offset
	level := uint8(profile.MaxLevel)
	if v.Adaptive {
		level = v.core.Level(v.stream, from, to)
		if res := &v.result; res.AdaptiveLevel == 0 || level < res.AdaptiveLevel {
			res.AdaptiveLevel = level
		}
		v.result.FinalAdaptiveLevel = level
	}
	for v.need < len(needs) && needs[v.need].To <= from {
		v.need++
	}
	v.awaited = 1
	for i := v.need; i < len(needs) && needs[i].From < to; i++ {
		if n := &needs[i]; !n.Standby && n.To > from && n.Level <= level {
			v.get(i, from, to)
		}
	}
	if v.awaited--; v.awaited == 0 {
		v.deliver()
	}
}

func (v *viewer) get(need int, from, to int64) {
	n, size := &v.plan.Needs[need], v.blockSize
	scale := float64(n.Length) / float64(n.To-n.From)
	start, end := int64(float64(max(from-n.From, 0))*scale), n.Length
	if to < n.To {
		end = int64(float64(to-n.From) * scale)
	}
	if end <= start {
		return
	}
	first := len(v.blocks)
	v.getRange(n, start/size*size, end)
	if lost := slices.ContainsFunc(v.blocks[first:], v.failed); lost && n.Group != 0 {
		v.rebuild(need, first, start/size*size, end)
		return
	}
	v.result.BytesPlayed += end - start
	last := len(v.blocks)
	if end < n.Length && end%size != 0 {
		last--
	}
	v.used = append(v.used, v.blocks[first:last]...)
}

func (v *viewer) getRange(n *profile.Need, start, end int64) {
	r := n.Read
	r.Offset += layout.DiskOffset(start)
	if r.Length = min(n.Length, (end+v.blockSize-1)/v.blockSize*v.blockSize) - start; r.Length <= 0 {
		return
	}
	var waiter *core.Waiter
	if v.blocks, waiter = v.core.Get(v.stream, r, v.blocks); waiter != nil {
		v.awaited, waiter.Wake = v.awaited+1, v.onArrival
	}
}

// rebuild gets the same range of the rest of a lost need's group.
func (v *viewer) rebuild(lost, firstBlock int, start, end int64) {
	const near = 4 * layout.MaxDisks // A group's needs are no further apart.
	v.release(firstBlock)
	needs := v.plan.Needs
	for i := max(0, lost-near); i < min(len(needs), lost+near); i++ {
		if i != lost && needs[i].Group == needs[lost].Group {
			v.getRange(&needs[i], start, end)
		}
	}
}

func (v *viewer) failed(b *cache.Block) bool { return v.core.Cache().Err(b) != nil }

func (v *viewer) release(from int) {
	for _, b := range v.blocks[from:] {
		v.core.Cache().Release(b)
	}
	v.blocks = v.blocks[:from]
}

// deliver ends a read, and schedules the next.
func (v *viewer) deliver() {
	failed := slices.ContainsFunc(v.blocks, v.failed)
	if !failed {
		for _, b := range v.used {
			v.core.Played(v.stream, b)
		}
	}
	v.release(0)
	if v.used = v.used[:0]; failed {
		v.readFailed()
		return
	}
	v.checkStall()
	v.mark, v.rebuilds = v.mark+1, false
	at := v.plan.Marks[v.mark].At
	if !v.rolling && (at >= v.from+preroll || v.mark == len(v.plan.Marks)-1) {
		v.noteStart()
		v.rolling, v.zero, v.seekAt = true, v.now-v.from, v.next(v.SeekEvery)
	}
	wait := time.Microsecond
	if v.rolling && !v.Greedy {
		// It reads as far as the buffer's end, so it begins one read earlier.
		wait = v.zero + at - buffer + markEvery/2 - v.now
	}
	v.after(max(wait, time.Duration(float64(markEvery)/fastest)), v.onStep)
}

// fastest is how many times faster than it plays a viewer can take data.
const fastest = 1000

// readFailed tries again once the scheduler has noticed the dead disk.
func (v *viewer) readFailed() {
	dead := 0
	for i, d := range v.drives {
		if d.slowdown == 0 {
			dead++
			if v.core.Model().Disks[i].Live {
				v.core.Drop(layout.DiskIndex(i))
				v.after(0, v.onFetch)
				return
			}
		}
	}
	if dead <= min(v.scenario.Parity, 1) && !v.rebuilds {
		v.rebuilds = true
		v.after(0, v.onFetch)
		return
	}
	v.result.Failed++
	v.leave()
}

func (v *viewer) checkStall() {
	late := v.now - v.zero - v.plan.Marks[v.mark].At
	if !v.rolling || v.Greedy || late <= 0 {
		return
	}
	if v.result.Stalls++; !v.stalled {
		v.stalled = true
		v.result.Stalled++
	}
	v.zero += late + preroll
}

func (v *viewer) noteStart() {
	delays := &v.result.SeekDelays
	if !v.started {
		v.started, delays = true, &v.result.StartDelays
	}
	*delays = append(*delays, v.now-v.asked)
}

func (v *viewer) leave() {
	v.core.Close(v.stream)
	v.stream = nil
	v.playing--
}

// conclude counts a wait that the end of the run cut short.
func (v *viewer) conclude() {
	switch {
	case v.stream == nil:
	case !v.started:
		v.noteStart()
	case v.awaited > 0:
		v.checkStall()
	}
}
