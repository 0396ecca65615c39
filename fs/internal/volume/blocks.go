package volume

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/sched"
)

// maxHeals bounds the bad blocks that are being rewritten after reads. The
// rest wait for the next read, or for a scrub.
const maxHeals = 32

var errChecksum = errors.New("wrong checksum")

// damageCounters count bad data blocks since the volume was opened.
type damageCounters struct {
	found  [layout.MaxDisks]atomic.Int64
	healed atomic.Int64
	lost   atomic.Int64

	mu       sync.Mutex
	healing  map[layout.Extent]bool
	lastLost time.Time // when one was last logged
}

// A loaded block has been read and verified, or rebuilt.
type loaded struct {
	layout.Block
	buf *sched.Block
}

func (l loaded) payload(from, to int64) []byte {
	return l.buf.Bytes()[max(from-l.Start, 0):min(to-l.Start, l.Payload)]
}

func releaseAll(blocks []loaded) {
	for _, l := range blocks {
		if l.buf != nil {
			l.buf.Release()
		}
	}
}

// A loader reads the blocks of a file's stripes.
type loader struct {
	f *file
	// stream, if set, is the reservation that pays for the reads.
	stream *sched.Stream
	// upkeep reads past the cache, in the disks' spare time.
	upkeep bool
}

// load appends the blocks that hold a span, rebuilding those that are bad.
func (l loader) load(dst []loaded, s *layout.Stripe, span layout.Span) ([]loaded, error) {
	first := len(dst)
	dst = l.fetch(dst, s, span)
	for i := first; i < len(dst); i++ {
		if dst[i].buf != nil {
			continue
		}
		buf, err := l.rebuild(s, dst[i].Block)
		if err != nil {
			releaseAll(dst[first:])
			return dst[:first], err
		}
		dst[i].buf = buf
		l.f.healLater(s, dst[i])
	}
	return dst, nil
}

// appendSpan appends a copy of a span's bytes.
func (l loader) appendSpan(dst []byte, s *layout.Stripe, span layout.Span) ([]byte, error) {
	blocks, err := l.load(nil, s, span)
	defer releaseAll(blocks)
	for _, b := range blocks {
		dst = append(dst, b.payload(span.From, span.To)...)
	}
	return dst, err
}

// fetch appends the blocks that hold a span. A bad one has no buffer.
func (l loader) fetch(dst []loaded, s *layout.Stripe, span layout.Span) []loaded {
	first := len(dst)
	for b := range s.Blocks(span.Piece, span.From, span.To) {
		// A short block ends its run, and so ends a read.
		if last := len(dst) - 1; last >= first && (dst[last].End() != b.Offset || dst[last].Length < layout.BlockSize) {
			l.fetchRow(s, dst[first:])
			first = len(dst)
		}
		dst = append(dst, loaded{Block: b})
	}
	if first < len(dst) {
		l.fetchRow(s, dst[first:])
	}
	return dst
}

// fetchRow fills in the buffers of blocks that are contiguous on their disk.
func (l loader) fetchRow(s *layout.Stripe, row []loaded) {
	at := row[0].Extent
	at.Length = int64(row[len(row)-1].End() - at.Offset)
	bufs, err := l.get(sched.Read{Extent: at, Stamp: s.Stamp})
	if err != nil && len(row) > 1 {
		for i := range row { // one bad sector must not cost its neighbours
			l.fetchRow(s, row[i:i+1])
		}
		return
	}
	if err != nil {
		l.f.noteBad(s, at.Disk)
		return
	}
	for i, buf := range bufs {
		if buf.Checked() || s.Verify(row[i].Block, buf.Bytes()) {
			buf.SetChecked()
			row[i].buf = buf
			continue
		}
		buf.Release()
		l.f.v.sched.Forget(sched.Read{Extent: row[i].Extent, Stamp: s.Stamp})
		l.f.noteBad(s, at.Disk)
	}
}

func (l loader) get(r sched.Read) ([]*sched.Block, error) {
	v := l.f.v
	if int32(r.Disk) >= v.disks.count.Load() {
		return nil, fmt.Errorf("the volume has no disk %d", r.Disk)
	}
	if !l.upkeep {
		// No context: a read that has begun is short, and the scheduler drops a
		// disk that hangs.
		return v.sched.Get(context.Background(), l.stream, r, make([]*sched.Block, 0, r.Length/layout.BlockSize+1))
	}
	blocks := scratch{sched: v.sched}
	var bufs [][]byte
	for left := r.Length; left > 0; left -= layout.BlockSize {
		bufs = append(bufs, blocks.take()[:min(left, layout.BlockSize)])
	}
	if err := v.upkeep.disk(r.Disk).Read(bufs, r.Offset); err != nil {
		blocks.release()
		return nil, err
	}
	return blocks.blocks, nil
}

// noteBad counts a bad block, unless it is to be expected: its disk is down, or
// its stripe was freed while it was read.
func (f *file) noteBad(s *layout.Stripe, disk layout.DiskIndex) {
	if !f.v.disks.unusable().has(disk) && f.owns(s) {
		f.v.damage.found[disk].Add(1)
	}
}

// rebuild makes a block from the rest of its group.
func (l loader) rebuild(s *layout.Stripe, b layout.Block) (*sched.Block, error) {
	buf := l.f.v.sched.Take()
	err := s.Rebuild(b, buf.Bytes(), func(span layout.Span, into []byte) error {
		blocks := l.fetch(nil, s, span)
		defer releaseAll(blocks)
		return copySpan(into, blocks, span)
	})
	if err == nil {
		return buf, nil
	}
	buf.Release()
	if l.f.v.disks.unusable().has(b.Disk) {
		return nil, fmt.Errorf("disk %d is down, and %w: %w", b.Disk, err, syscall.EIO)
	}
	return nil, fmt.Errorf("the block at %d on disk %d is bad, and %w: %w", b.Offset, b.Disk, err, syscall.EIO)
}

// copySpan copies a span out of the blocks of its piece.
func copySpan(into []byte, blocks []loaded, span layout.Span) error {
	for _, b := range blocks {
		if b.Start >= span.To || b.Start+b.Payload <= span.From {
			continue
		}
		if b.buf == nil {
			return errChecksum
		}
		into = into[copy(into, b.payload(span.From, span.To)):]
	}
	return nil
}

// healLater rewrites a rebuilt block without keeping its reader waiting.
func (f *file) healLater(s *layout.Stripe, b loaded) {
	v, d := f.v, &f.v.damage
	if v.options.ReadOnly || v.disks.unusable().has(b.Disk) {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.healing[b.Extent] || len(d.healing) >= maxHeals || !v.finishing.enter() {
		return
	}
	if d.healing == nil {
		d.healing = map[layout.Extent]bool{}
	}
	d.healing[b.Extent] = true
	b.buf.Hold()
	f.hold()
	go func() {
		defer v.finishing.leave()
		if written, err := f.rewrite(s, []loaded{b}, v.ordinary); err == nil && written {
			d.healed.Add(1)
			v.log.Warn("a bad block was rebuilt", "file", v.pathOf(f.id), "disk", b.Disk, "offset", b.Offset)
		}
		b.buf.Release()
		f.release()
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.healing, b.Extent)
	}()
}

// rewrite puts blocks of one piece back in their places, unless the stripe has
// been freed. It is the only write over committed data, and changes only what
// is bad already.
func (f *file) rewrite(s *layout.Stripe, blocks []loaded, q *quota) (written bool, err error) {
	v, disk := f.v, blocks[0].Disk
	if !v.disks.unusable().has(disk) { // on a disk being rebuilt, freed space is not reused
		f.mapMu.Lock()
		defer f.mapMu.Unlock()
		if !f.owns(s) {
			return false, nil
		}
	}
	if err := v.store.Writable(); err != nil {
		return false, diskError{err}
	}
	if err := writeBlocks(q.disk(disk), blocks); err != nil {
		v.suspect(disk, err)
		return false, diskError{err}
	}
	return true, nil
}

// writeBlocks writes each block at its offset, and neighbours together.
func writeBlocks(d layout.Disk, blocks []loaded) error {
	for len(blocks) > 0 {
		var bufs [][]byte
		for i := 0; i < len(blocks) && (i == 0 || blocks[i].Offset == blocks[i-1].End()); i++ {
			bufs = append(bufs, blocks[i].buf.Bytes()[:blocks[i].Length])
		}
		if err := d.Write(bufs, blocks[0].Offset); err != nil {
			return err
		}
		blocks = blocks[len(bufs):]
	}
	return nil
}

// reportLoss counts a failed read and names its file in the log, at most once
// a second.
func (f *file) reportLoss(off int64, cause error) {
	d := &f.v.damage
	d.lost.Add(1)
	d.mu.Lock()
	quiet := time.Since(d.lastLost) < time.Second
	if !quiet {
		d.lastLost = time.Now()
	}
	d.mu.Unlock()
	if !quiet {
		f.v.log.Error("data cannot be read", "file", f.v.pathOf(f.id), "offset", off, "cause", cause)
	}
}
