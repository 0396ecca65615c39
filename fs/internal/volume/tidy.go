package volume

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

const (
	// settleTime is how long a file rests before it is tidied unasked.
	settleTime = 3 * time.Second
	// retryTime is how long a file that could not be tidied is left alone.
	retryTime = time.Minute
)

var errInUse = errors.New("the file is in use")

// Compact rewrites whatever does not lie as its layout would put it now: what
// was written in small or scattered pieces, with a disk missing, before the
// volume grew, or before its video was understood.
func (v *Volume) Compact(ctx context.Context, progress func(Progress)) (UpkeepReport, error) {
	return v.compact(ctx, &pass{name: compactJob, meter: newMeter(progress, 0)})
}

func (v *Volume) compact(ctx context.Context, p *pass) (UpkeepReport, error) {
	if v.options.ReadOnly {
		return UpkeepReport{}, errReadOnly
	}
	space := v.Space()
	p.meter.now.Total = space.Total - space.Free
	return v.runPass(ctx, p, func(p *pass) error {
		_ = v.drainAll() // each file reports its own failure
		return p.eachFile(func(f *file, from int64) error {
			moved, err := f.tidy(p.ctx, from, true, func(end, bytes int64) error {
				p.meter.add(bytes)
				return p.reached(cursor{f.id, end})
			})
			p.count(func(r *UpkeepReport) { r.Bytes += moved })
			switch {
			case err == nil || p.err() != nil:
				return p.err()
			case errors.Is(err, errInUse) || errors.Is(err, errChanged) || Errno(err) == syscall.ENOSPC:
				p.count(func(r *UpkeepReport) { r.Skipped++ })
			default:
				p.lose(f, 1)
			}
			return nil
		})
	})
}

// tidyIdle indexes and tidies the listed files that have come to rest.
func (v *Volume) tidyIdle(postponed map[meta.InodeID]time.Time) {
	for id, until := range postponed {
		if time.Now().After(until) {
			delete(postponed, id)
		}
	}
	_ = v.eachListed(meta.UntidyFiles, func(id meta.InodeID) error { // the next round tries again
		if _, wait := postponed[id]; wait {
			return nil
		}
		if f, err := v.acquire(id); err == nil {
			defer f.release()
			f.mu.Lock()
			resting := f.recording == nil && f.indexing == nil && time.Since(f.changed).Abs() >= settleTime
			f.mu.Unlock()
			if resting && !f.orphan.Load() {
				if _, err := f.tidy(v.life, 0, false, nil); err != nil && !errors.Is(err, errChanged) {
					postponed[id] = time.Now().Add(retryTime)
				}
			}
		}
		return v.life.Err()
	})
}

// A tidier rewrites the badly placed stripes of one file.
type tidier struct {
	f        *file
	revision uint64
	// index gives the levels, if the file is to be placed by them.
	index *mrv.Index
	// thorough also mends what costs little: see wellPlaced.
	thorough bool
}

// tidy rewrites what is badly placed from an offset on, and returns how much
// that was. It calls passed, unless nil, after each few stripes.
func (f *file) tidy(ctx context.Context, from int64, thorough bool, passed func(end, bytes int64) error) (moved int64, err error) {
	f.mu.Lock()
	t := tidier{f: f, revision: f.revision, thorough: thorough}
	supplied, writing := f.supplied, f.writers > 0
	f.mu.Unlock()
	if supplied || f.hidden && f.orphan.Load() {
		return 0, nil
	}
	if !writing {
		x, pages, err := f.openIndex(ctx)
		if err != nil && Errno(err) != syscall.ENOENT {
			return 0, err
		}
		if pages != nil {
			defer pages.release()
		}
		if f.policy.Kind.ByLevel() {
			t.index = x.memory
		}
	}
	for size := f.stripeSize(); ; {
		starts, err := f.nextStripes(from, size)
		if err != nil {
			return moved, err
		}
		if len(starts) == 0 {
			return moved, t.finish(writing)
		}
		var rewritten, seen atomic.Int64
		errs := make([]error, len(starts))
		inParallel(len(starts), func(i int) { errs[i] = t.tidyRange(starts[i], starts[i]+size, &rewritten, &seen) })
		from, moved, err = starts[len(starts)-1]+size, moved+rewritten.Load(), errors.Join(errs...)
		if err == nil && passed != nil {
			err = passed(from, seen.Load())
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return moved, err
		}
	}
}

// nextStripes returns where the next stripes of the given size start that are
// not all hole: enough of them to keep every disk working.
func (f *file) nextStripes(from, size int64) (starts []int64, err error) {
	for len(starts) < 2*int(f.v.disks.count.Load()) {
		next, err := f.storedMappings(from, layout.MaxFileSize, 1)
		if err != nil || len(next) == 0 {
			return starts, err
		}
		start := max(from, next[0].Offset) / size * size
		starts, from = append(starts, start), start+size
	}
	return starts, nil
}

// finish takes the file off the list, unless it still awaits its index.
func (t tidier) finish(writing bool) error {
	f := t.f
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	f.mu.Lock()
	unchanged, listed := f.revision == t.revision, f.untidy
	f.untidy = listed && !unchanged
	f.mu.Unlock()
	switch {
	case !unchanged:
		return errChanged
	case writing:
		return errInUse
	case !listed:
		return nil
	}
	return f.save(nil)
}

// tidyRange sees to each contiguous part of one stripe's range.
func (t tidier) tidyRange(from, to int64, moved, seen *atomic.Int64) error {
	list, err := t.f.storedMappings(from, to, 0)
	for err == nil && len(list) > 0 {
		n := 1
		for n < len(list) && list[n].Offset == mappingEnd(list[n-1]) {
			n++
		}
		start, end := max(from, list[0].Offset), min(to, mappingEnd(list[n-1]))
		if seen.Add(end - start); !t.wellPlaced(list[:n]) {
			if err = t.rewrite(start, end); err == nil {
				moved.Add(end - start)
			}
		}
		list = list[n:]
	}
	return err
}

// wellPlaced judges contiguous mappings within one stripe's range. In idle time
// it lets pass what a rewrite would hardly improve.
func (t tidier) wellPlaced(list []meta.Mapping) bool {
	const tolerated = 3 // a recorder's stripes are cut every few seconds
	var held int64
	for _, m := range list {
		held += m.Stripe.End() - m.Stripe.Offset
		if t.index != nil && len(m.Stripe.Segments[0].Components) == 1 {
			return false
		}
	}
	if t.thorough {
		return len(list) == 1 && isWhole(list[0]) && t.f.policy.Placed(list[0].Stripe, t.f.v.allocator().Room())
	}
	live := mappingEnd(list[len(list)-1]) - list[0].Offset
	return len(list) <= tolerated && held <= live+live/8
}

// rewrite stores a range anew, unless the file is changed or played meanwhile.
func (t tidier) rewrite(from, to int64) error {
	f, v := t.f, t.f.v
	if f.orphan.Load() {
		return errChanged // it is deleted, and its space waits for this to end
	}
	if f.streams.Load() > 0 {
		return errInUse
	}
	v.tidying.RLock()
	defer v.tidying.RUnlock()
	defer v.upkeep.buffers.reserve(to - from)()
	// Leave room for other rewrites, and for what users are writing.
	if v.Space().Free < (to-from)+v.upkeep.buffers.bytes()+v.buffered.Load()*layout.BlockSize*int64(1+v.info.Parity) {
		return errFull
	}
	blocks := scratch{sched: v.sched}
	defer blocks.release()
	data, err := t.load(from, to, blocks.take)
	if err != nil {
		return err
	}
	levels := levelRuns{from: from}
	if t.index != nil {
		runs, err := t.index.Runs(from, to-from)
		if err != nil {
			return err
		}
		levels.add(runs)
	}
	drafts, err := v.writeStripes(f.policy, levels.take(from, to), data, v.upkeep)
	if err != nil {
		return err
	}
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	f.mu.Lock()
	if f.revision != t.revision || len(f.buffer.spans) > 0 {
		err = errChanged
	}
	f.mu.Unlock()
	if err == nil && f.streams.Load() > 0 {
		err = errInUse
	}
	if err == nil {
		err = f.install(drafts, false)
	}
	if err != nil {
		v.abandon(drafts)
	}
	return err
}

// load copies a range of the file into buffers.
func (t tidier) load(from, to int64, buffer func() []byte) (data [][]byte, err error) {
	// With nothing buffered now and the same revision at the end, the mappings
	// that are read are those that get replaced.
	if err := t.f.drain(); err != nil {
		return nil, err
	}
	src := &reader{f: t.f, upkeep: true}
	var room []byte
	for from < to {
		n, err := t.step(from, to)
		if err != nil {
			return nil, err
		}
		reply, err := src.read(from, int(n))
		if err != nil {
			return nil, err
		}
		for _, p := range reply.Slices() {
			for len(p) > 0 {
				if len(room) == 0 {
					room = buffer()
					data = append(data, room)
				}
				n := copy(room, p)
				room, p = room[n:], p[n:]
			}
		}
		short := int64(reply.Len()) < n
		if reply.Release(); short {
			return nil, errChanged
		}
		from += n
	}
	return data, nil
}

// step returns how much to read next. Each mapping holds whole blocks, however
// little of them it uses, so a step stays within one.
func (t tidier) step(from, to int64) (int64, error) {
	next, err := t.f.storedMappings(from, to, 1)
	if err == nil && len(next) == 0 {
		err = errChanged
	}
	if err != nil {
		return 0, err
	}
	return min(to, mappingEnd(next[0]), from+2*mendStep) - from, nil
}
