package volume

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"mrvfs/fs/internal/tokens"
	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched"
)

const (
	// defaultWriteRate is what a writer reserves that names no rate: 20 Mb/s.
	defaultWriteRate layout.BytesPerSecond = 20e6 / 8
	// replanInterval is how often a stream's plan follows a file that changes.
	replanInterval = time.Second
)

// A reservation is a handle's stream, and what it holds for it.
type reservation struct {
	f      *file
	stream *sched.Stream
	// quota is set for a writer.
	quota *quota
	// charge is guarded by Handle.mu.
	charge *userCharge
	// mapVersion and planned say what the plan knows, and since when.
	mapVersion atomic.Uint64
	planned    atomic.Int64
}

// end gives back a reservation, which may be nil.
func (r *reservation) end() {
	if r == nil {
		return
	}
	if r.quota == nil {
		r.f.releaseTable()
	} else {
		r.f.mu.Lock()
		if r.f.quota == r.quota {
			r.f.quota = r.f.v.ordinary
		}
		r.f.mu.Unlock()
		_ = r.f.awaitJobs() // they may be using the stream; the file remembers a failure
	}
	r.stream.Close()
	r.charge.refund()
}

func levelIndex(set tokens.Set) int { return int(cmp.Or(set.Level, mrv.High) - mrv.Low) }

// switchTo makes the handle read what the tokens ask for, under the reservation
// that they ask for. If that is refused, nothing changes. The caller holds mu.
func (h *Handle) switchTo(ctx context.Context, set tokens.Set) error {
	c, err := openCut(ctx, h.source, set, h.options.Cut)
	if err != nil {
		return err
	}
	if set.Reserve {
		if err := h.reserveReader(ctx, c); err != nil {
			c.close()
			return err
		}
	}
	h.ahead.stop()
	h.replaceContent(c)
	return nil
}

// replaceContent keeps the old content's index for reads that are under way.
func (h *Handle) replaceContent(c *content) {
	switch old := h.content.Swap(c); {
	case old == nil:
	case old.pages == c.pages:
		old.close()
	default:
		h.retired = append(h.retired, old)
	}
}

func (h *Handle) owner() sched.Owner {
	name := h.options.Name
	if name == "" {
		if name = h.f.v.pathOf(h.f.id); !h.node.isReal() {
			name += "@" + h.node.Tokens.String()
		}
	}
	return sched.Owner{Name: name, UID: h.options.UID}
}

func (h *Handle) reserveReader(ctx context.Context, c *content) (err error) {
	f, v := h.f, h.f.v
	r := h.reservation.Load()
	if r == nil {
		if err := f.holdTable(); err != nil {
			return err
		}
		defer func() {
			if err != nil {
				f.releaseTable()
			}
		}()
	}
	version := f.mapVersion.Load()
	plan, err := c.plan()
	if err != nil {
		return err
	}
	// A small file could be held in memory and given at any rate, but who names
	// a rate is asking about the disks.
	if c.tokens.Rate > v.totalRate() {
		return h.refused(&sched.Refusal{Resource: sched.DiskTime, Disk: -1}, func() string { return "" })
	}
	last := plan.Marks[len(plan.Marks)-1]
	charge, err := v.charge(h.options.UID, layout.BytesPerSecond(float64(last.Offset)/last.At.Seconds()), r != nil)
	if err != nil {
		return err
	}
	if r == nil {
		r = &reservation{f: f}
		r.stream, err = v.sched.Admit(plan, h.owner())
	} else {
		err = r.stream.Change(plan)
	}
	if err != nil {
		charge.refund()
		return h.refused(err, func() string { return c.bestThatFits(ctx) })
	}
	r.charge.refund()
	r.charge = charge.settle(r.stream)
	r.mapVersion.Store(version)
	h.source.topLevel.Store(topLevel(plan))
	h.source.stream.Store(r.stream)
	h.reservation.Store(r)
	return nil
}

// refused records a refusal by the scheduler, and returns it as a *Refused.
func (h *Handle) refused(err error, wouldFit func() string) error {
	refusal, ok := errors.AsType[*sched.Refusal](err)
	if !ok {
		return err
	}
	r := &Refused{Reason: refusal.Error(), WouldFit: wouldFit()}
	h.f.v.sched.NoteRefusal(h.owner(), refusal, r.WouldFit)
	return r
}

// bestThatFits names the best level below c's for which there is room, if any.
func (c *content) bestThatFits(ctx context.Context) string {
	if c.tokens.Rate != 0 || c.tokens.Trick != mrv.NoTrick {
		return ""
	}
	for level := cmp.Or(c.tokens.Level, mrv.High) - 1; level >= mrv.Low; level-- {
		lower, err := openContent(ctx, c.source, tokens.Set{Level: level, Reserve: true})
		if err != nil {
			return ""
		}
		plan, err := lower.plan()
		lower.close()
		if err == nil && c.source.f.v.sched.Fits(plan) {
			return level.String()
		}
	}
	return ""
}

// advance tells the scheduler where the reader is, and waits if a start must.
func (h *Handle) advance(ctx context.Context, r *reservation, off, n int64) error {
	version, now := h.f.mapVersion.Load(), time.Now().UnixNano()
	if last := r.planned.Load(); version != r.mapVersion.Load() && now-last > int64(replanInterval) && r.planned.CompareAndSwap(last, now) {
		h.refresh(ctx)
		h.mu.Lock()
		if plan, err := h.content.Load().plan(); err == nil { // otherwise the read reports it
			r.stream.Replan(plan)
			h.source.topLevel.Store(topLevel(plan))
			r.mapVersion.Store(version)
		}
		h.mu.Unlock()
	}
	return r.stream.Advance(ctx, off, n)
}

// refresh lets the view of a recording catch up with it.
func (h *Handle) refresh(ctx context.Context) *content {
	h.mu.Lock()
	defer h.mu.Unlock()
	old := h.content.Load()
	h.f.mu.Lock()
	same := h.f.revision == old.video.revision && h.f.writers > 0 && !h.f.closing
	h.f.mu.Unlock()
	if !old.video.growing || same || old.tokens.Trick != mrv.NoTrick || old.cut != Uncut {
		return old
	}
	set := old.tokens
	set.Auto = false // what has been read of it was not padded
	c, err := openContent(ctx, h.source, set)
	if err != nil {
		return old
	}
	if c.video.epoch != old.video.epoch && c.view != nil {
		c.close()
		return old
	}
	h.replaceContent(c)
	return c
}

// reserveWriter gives the file's writes disk time and memory of their own.
func (h *Handle) reserveWriter(rate layout.BytesPerSecond) error {
	f, v := h.f, h.f.v
	rate = cmp.Or(rate, defaultWriteRate)
	charge, err := v.charge(h.options.UID, rate, false)
	if err != nil {
		return err
	}
	// A job holds a stripe, or what has come when flushAge is up. The buffers
	// hold one job being stored, the next being filled, and what awaits its level.
	stripe := f.stripeSize()
	width := max(stripe/f.policy.SegmentSize, 1)
	growth := float64(width+int64(f.policy.Parity)) / float64(width)
	job := int64(min(float64(rate)*(flushAge+tick).Seconds(), float64(stripe))) + layout.BlockSize
	buffers := 2*job + int64(min(float64(rate), float64(stripe))) + 16*layout.BlockSize
	encoding := int64(float64(job)*growth) + 4*width*layout.BlockSize
	if float64(rate) > float64(stripe) { // a fast writer needs several disks at once
		jobs := min(int64(float64(rate)/float64(stripe))+1, 2*int64(v.disks.count.Load()))
		buffers, encoding = buffers+(jobs-1)*job, jobs*encoding
	}
	stream, err := v.sched.AdmitWriter(rate*layout.BytesPerSecond(growth), job/width, buffers+encoding, h.owner())
	if err != nil {
		charge.refund()
		return h.refused(err, func() string { return "" })
	}
	q := &quota{v: v, buffers: newBlockBudget(buffers), encoding: newBlockBudget(encoding), disk: stream.Disk}
	f.useQuota(q)
	h.reservation.Swap(&reservation{f: f, stream: stream, quota: q, charge: charge.settle(stream)}).end()
	return nil
}

// Reserved reports whether the handle has a reservation.
func (h *Handle) Reserved() bool { return h.reservation.Load() != nil }

// Reserve gives the handle a reservation, or changes its rate. With a rate of 0
// a reader reserves the video's own, and a writer 20 Mb/s.
func (h *Handle) Reserve(ctx context.Context, rate layout.BytesPerSecond) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !(rate >= 0) {
		return syscall.EINVAL
	}
	if h.options.Write {
		return h.reserveWriter(rate)
	}
	set := h.content.Load().tokens
	set.Reserve, set.Rate, set.Auto = true, rate, set.Auto && rate == 0
	return h.switchTo(ctx, set)
}

// SetLevel makes the handle read another level, at that level's offsets. A
// reservation changes with it or, if there is no room, nothing does.
func (h *Handle) SetLevel(ctx context.Context, level mrv.Level) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.options.Write || level < mrv.Low || level > mrv.High {
		return syscall.EINVAL
	}
	set := h.content.Load().tokens
	set.Level, set.Trick, set.Factor = level, mrv.NoTrick, 0
	return h.switchTo(ctx, set)
}

// Pause lends the stream's disk time to others. It keeps its place.
func (h *Handle) Pause() error { return h.withStream((*sched.Stream).Pause) }

// Resume ends a pause, as the next read would.
func (h *Handle) Resume() error { return h.withStream((*sched.Stream).Resume) }

// Counters returns how the stream has fared.
func (h *Handle) Counters() (s sched.StreamStatus, err error) {
	err = h.withStream(func(st *sched.Stream) { s = st.Counters() })
	return s, err
}

func (h *Handle) withStream(use func(*sched.Stream)) error {
	r := h.reservation.Load()
	if r == nil {
		return errNoStream
	}
	use(r.stream)
	return nil
}
