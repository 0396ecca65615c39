package core

import (
	"fmt"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/profile"
	"mrvfs/sched/internal/timeline"
)

const (
	// pieceSize bounds a transfer. The next piece is always waiting at the disk,
	// so it never idles, and yet little is committed that a start must sit out.
	pieceSize = 2 << 20
	// A disk is given more while it has fewer than minFlying transfers, or fewer
	// than maxFlying that together take less than flyingWork.
	minFlying  = 2
	maxFlying  = 4
	flyingWork = 70 * time.Millisecond
	// A disk that only writes, with nobody else to consider, is given up to
	// deepFlying. It then streams on while the host is too busy to feed it.
	deepFlying = 8
	// A drive puts a transfer off for as long as it has nearer ones. Once so many
	// have overtaken the oldest, it gets no more until that is done.
	maxOvertaken = 2
)

// Op is what a transfer does.
type Op uint8

// The operations of a layout.Disk.
const (
	OpRead Op = iota
	OpWrite
	OpFlush
)

// A Transfer is one call on a disk.
type Transfer struct {
	layout.Extent
	Op Op
	// Buffers is nil if the cache has none.
	Buffers [][]byte

	blocks         []*cache.Block // of a cached read, each held
	request        *Request       // otherwise
	origin         uint64         // shared by the pieces of one read
	planned        bool           // a stream's, so the cost model answers for it
	issued, ticked time.Duration  // by the core's two clocks
	work           time.Duration
	overtaken      int // by so many that were issued later
}

type disk struct {
	profile.Disk
	index                layout.DiskIndex
	attached, unreadable bool

	timeline timeline.Timeline
	capacity time.Duration // of a round, for streams that read
	pending  []*fetch      // streams' jobs that have not begun
	queues   queues
	waiters  []*Waiter

	chosen   []*Transfer // the rest of what was chosen last
	flying   []*Transfer
	head     layout.DiskOffset // after the last transfer issued
	run      time.Duration     // work since the head last jumped
	lastDone time.Duration

	speed  speed
	health health

	bytesRead, bytesWritten int64
}

// work returns what the model expects of a transfer that follows the head.
func (d *disk) work(t *Transfer) time.Duration {
	gap := int64(t.Offset - d.head)
	switch {
	case t.Op == OpFlush:
		return d.Seek
	case gap >= 0 && gap <= profile.Adjacent:
		return d.Transfer(gap + t.Length)
	case t.planned:
		return d.Positioning() + d.Transfer(t.Length)
	}
	return d.Seek + d.Transfer(t.Length)
}

func (d *disk) flyingWork() time.Duration {
	var work time.Duration
	for _, t := range d.flying {
		work += t.work
	}
	return work
}

func (c *Core) outlook(d *disk) timeline.Outlook {
	used := time.Duration(float64(d.capacity)*float64(c.now%Round)/float64(Round)) + d.flyingWork()
	for _, t := range d.chosen {
		used += d.Transfer(t.Length)
	}
	return d.timeline.Outlook(used)
}

// takesMore reports whether the disk can be given another transfer.
func (c *Core) takesMore(d *disk) bool {
	n := len(d.flying)
	if n > 0 && d.flying[0].overtaken >= maxOvertaken {
		return false
	}
	if n < minFlying || n < maxFlying && d.flyingWork() < flyingWork {
		return true
	}
	alone := !c.HasStreams() && len(d.waiters) == 0 && len(d.queues.classes[Metadata].entries) == 0
	return alone && n < deepFlying && !slices.ContainsFunc(d.flying, func(t *Transfer) bool {
		return t.Op != OpWrite || t.request == nil || t.request.Class != Ordinary
	})
}

// issue returns the disk's next transfer, if it has room for one.
func (c *Core) issue(d *disk) *Transfer {
	if !d.attached || !c.takesMore(d) {
		return nil
	}
	if len(d.chosen) > 0 {
		c.interject(d)
	}
	for len(d.chosen) > 0 || c.choose(d) {
		if len(d.chosen) == 0 {
			continue // It was all in memory.
		}
		t := d.chosen[0]
		d.chosen = slices.Delete(d.chosen, 0, 1)
		if t.request == nil && !slices.ContainsFunc(t.blocks, c.cache.Shared) {
			c.settle(d, t, errAbandoned)
			continue
		}
		t.issued, t.ticked, t.work = c.now, c.ticked, d.work(t)
		if t.Op != OpFlush {
			if !d.continues(t.Extent) {
				d.run = 0
			}
			d.head, d.run = t.End(), d.run+t.work
		}
		d.flying = append(d.flying, t)
		return t
	}
	return nil
}

func (d *disk) continues(e layout.Extent) bool {
	return e.Length > 0 && e.Offset >= d.head && e.Offset-d.head <= profile.Adjacent
}

// load adds a Wanted block to the transfers that the disk does next.
func (c *Core) load(d *disk, b *cache.Block, planned bool) {
	c.cache.Load(b)
	place := c.cache.Place(b)
	var t *Transfer
	if n := len(d.chosen); n > 0 {
		t = d.chosen[n-1]
	}
	if t == nil || t.origin != c.serial || t.End() != place.Offset || t.Length+place.Length > pieceSize {
		t = &Transfer{Extent: layout.Extent{Disk: d.index, Offset: place.Offset}, origin: c.serial, planned: planned}
		t.blocks = make([]*cache.Block, 0, max(1, pieceSize/c.config.BlockSize))
		d.chosen = append(d.chosen, t)
	}
	t.add(b, place.Length)
}

func (t *Transfer) add(b *cache.Block, length int64) {
	t.blocks, t.Length = append(t.blocks, b), t.Length+length
	if buf := b.Bytes(); buf != nil {
		if t.Buffers == nil {
			t.Buffers = make([][]byte, 0, cap(t.blocks))
		}
		t.Buffers = append(t.Buffers, buf[:length])
	}
}

// Done reports the end of a transfer.
func (c *Core) Done(t *Transfer, err error) {
	d := c.disks[t.Disk]
	for _, older := range d.flying[:slices.Index(d.flying, t)] {
		older.overtaken++
	}
	d.flying = remove(d.flying, t)
	took := c.now - max(t.issued, d.lastDone)
	d.lastDone = c.now
	d.speed.observe(c.now, t, took, err)
	c.stir(d)
	switch {
	case err != nil:
		c.noteError(d, t, err)
	case t.Op == OpRead:
		d.bytesRead, d.health.badPlaces = d.bytesRead+t.Length, 0
	default:
		d.bytesWritten += t.Length
	}
	if err != nil && len(t.blocks) > 1 && d.attached {
		c.retrySingly(d, t)
		return
	}
	c.settle(d, t, err)
	c.wake(d)
	if t.request == nil {
		c.loaded()
	}
}

// retrySingly finds out which blocks of a failed read are bad.
func (c *Core) retrySingly(d *disk, t *Transfer) {
	singles := make([]*Transfer, len(t.blocks))
	for i, b := range t.blocks {
		place := c.cache.Place(b)
		singles[i] = &Transfer{Extent: layout.Extent{Disk: d.index, Offset: place.Offset}, origin: t.origin}
		singles[i].add(b, place.Length)
	}
	d.chosen = slices.Concat(singles, d.chosen)
}

func (c *Core) settle(d *disk, t *Transfer, err error) {
	for _, b := range t.blocks {
		c.cache.Settle(b, err)
		c.cache.Release(b)
	}
	if t.request != nil {
		c.finishPiece(d, t.request, err)
	}
}

// health tells a dead disk from one with a bad patch.
type health struct {
	badPlaces  int // reads that failed since the last that did not, far apart
	lastBad    layout.DiskOffset
	lastOrigin uint64
	hung       bool
	reported   bool
	reportedAt time.Duration
}

func (c *Core) noteError(d *disk, t *Transfer, err error) {
	const (
		patch     = 1 << 20
		badPlaces = 4
	)
	h := &d.health
	if t.Op != OpRead {
		c.reportFailure(d, err)
		return
	}
	if h.badPlaces == 0 || t.origin != h.lastOrigin && max(t.Offset-h.lastBad, h.lastBad-t.Offset) > patch {
		h.badPlaces, h.lastBad, h.lastOrigin = h.badPlaces+1, t.Offset, t.origin
	}
	if h.badPlaces >= badPlaces {
		c.reportFailure(d, fmt.Errorf("reads failed at %d places in a row: %w", h.badPlaces, err))
	}
}

func (c *Core) reportFailure(d *disk, err error) {
	const again = time.Second // The volume may have reason to keep the disk.
	if h := &d.health; d.attached && (!h.reported || c.now-h.reportedAt >= again) && c.config.OnFail != nil {
		h.reported, h.reportedAt = true, c.now
		c.config.OnFail(d.index, err)
	}
}

// failQueued ends all that waits for a dropped disk. Transfers in flight keep
// their blocks until they return, and a caller's buffers too: only writes to a
// hung disk are given up, as nothing that they may still do can matter.
func (c *Core) failQueued(d *disk) {
	for _, t := range d.chosen {
		c.settle(d, t, ErrDropped)
	}
	d.chosen = nil
	for _, t := range d.flying {
		for _, b := range t.blocks {
			c.cache.Settle(b, ErrDropped)
		}
		if t.request != nil && t.Op != OpRead && d.health.hung {
			c.finishPiece(d, t.request, ErrHung)
			t.request = nil
		}
	}
	for _, w := range d.waiters {
		for _, b := range w.Blocks {
			c.cache.Settle(b, ErrDropped)
		}
	}
	c.wake(d)
	for class := range d.queues.classes {
		q := &d.queues.classes[class]
		for _, e := range q.entries {
			if e.queue = nil; e.request != nil {
				e.request.Done(ErrDropped)
			} else if e.ahead != nil {
				e.ahead.state = over
			}
		}
		q.entries = nil
	}
}
