package volume

import (
	"context"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta"
)

// mendStep is how much of a piece is checked or rebuilt at a time.
const mendStep = 2 << 20

// Scrub reads every block of data and metadata, and rewrites the bad ones from
// parity or a mirror.
func (v *Volume) Scrub(ctx context.Context, progress func(Progress)) (UpkeepReport, error) {
	return v.scrub(ctx, &pass{name: scrubJob, meter: newMeter(progress, 0)})
}

func (v *Volume) scrub(ctx context.Context, p *pass) (UpkeepReport, error) {
	p.meter.now.Total, p.flush = v.usedBytes(^v.disks.unusable()), v.flushDisks
	return v.runPass(ctx, p, func(p *pass) error {
		if !v.options.ReadOnly {
			r, err := v.store.Scrub(p.ctx)
			if err != nil {
				return err
			}
			p.report.Bytes, p.report.Healed, p.report.Lost = r.Bytes, int64(r.Healed), int64(r.Lost)
		}
		if err := p.mendAll(mender{disks: ^diskMask(0), verify: true}); err != nil || v.options.ReadOnly {
			return err
		}
		return v.flushDisks()
	})
}

func (v *Volume) flushDisks() error {
	for i := range layout.DiskIndex(v.disks.count.Load()) {
		if v.disks.unusable().has(i) {
			continue
		}
		if err := v.upkeep.disk(i).Flush(); err != nil {
			v.drop(i, err)
			return diskError{err}
		}
	}
	return nil
}

// A mender says what a pass does to the pieces on some disks.
type mender struct {
	disks diskMask
	// verify reads each piece first. Without it all blocks count as bad.
	verify bool
	// rebuilding also takes in a disk that is down.
	rebuilding bool
	// copyTo, if set, gets every block in place of the piece's own disk.
	copyTo layout.Disk
}

// mendAll returns when all files have been mended.
func (p *pass) mendAll(m mender) error {
	err := p.eachFile(func(f *file, from int64) error {
		return f.eachStripe(from, func(s *layout.Stripe, at int64) error {
			if err := p.reached(cursor{f.id, at}); err != nil {
				return err
			}
			p.mendStripe(m, f, s)
			return nil
		})
	})
	if waitErr := p.wait(); err == nil {
		err = waitErr
	}
	return err
}

func (p *pass) mendStripe(m mender, f *file, s *layout.Stripe) {
	for i, piece := range s.Pieces {
		if !m.disks.has(piece.Disk) {
			continue
		}
		if !m.rebuilding && p.v.disks.unusable().has(piece.Disk) {
			if !recoverable(s, piece.Group, p.v.disks.unusable()) {
				p.lose(f, int64(len(slices.Collect(s.Blocks(i, 0, piece.Bytes())))))
			}
			continue
		}
		copies := int64(1)
		if !m.verify {
			copies = int64(len(siblings(s, i)) + 1)
		}
		for blocks := range slices.Chunk(slices.Collect(s.Blocks(i, 0, piece.Bytes())), mendStep/layout.BlockSize) {
			memory := copies * int64(len(blocks)) * layout.BlockSize
			p.spawn(memory, f, func() error { return p.mend(m, f, s, blocks) })
		}
	}
}

// siblings returns the other pieces of a piece's group.
func siblings(s *layout.Stripe, piece int) (others []int) {
	for i, p := range s.Pieces {
		if i != piece && p.Group == s.Pieces[piece].Group {
			others = append(others, i)
		}
	}
	return others
}

// recoverable reports whether a group has parity for all its data that is down.
func recoverable(s *layout.Stripe, group uint8, down diskMask) bool {
	spare := 0
	for _, p := range s.Pieces {
		if p.Group == group && p.Parity && !down.has(p.Disk) {
			spare++
		} else if p.Group == group && !p.Parity && down.has(p.Disk) {
			spare--
		}
	}
	return spare >= 0
}

// mend sees to consecutive blocks of one piece.
func (p *pass) mend(m mender, f *file, s *layout.Stripe, row []layout.Block) error {
	last := row[len(row)-1]
	span := layout.Span{Piece: last.Piece, From: row[0].Start, To: last.Start + last.Payload}
	var (
		blocks []loaded
		size   int64
	)
	for _, b := range row {
		blocks, size = append(blocks, loaded{Block: b}), size+b.Length
	}
	if m.verify {
		blocks = loader{f: f, upkeep: true}.fetch(nil, s, span)
	}
	defer releaseAll(blocks)
	defer p.meter.add(size)
	p.count(func(r *UpkeepReport) { r.Bytes += size })

	rebuilt, lost := f.rebuildMissing(s, blocks, span)
	if lost > 0 && f.owns(s) {
		p.lose(f, lost)
	}
	switch {
	case m.copyTo != nil:
		return writeBlocks(m.copyTo, slices.DeleteFunc(slices.Clone(blocks), func(b loaded) bool { return b.buf == nil }))
	case len(rebuilt) == 0:
		return nil
	case !p.v.options.ReadOnly:
		if written, err := f.rewrite(s, rebuilt, p.v.upkeep); !written {
			return err
		}
		if !m.rebuilding {
			p.v.damage.healed.Add(int64(len(rebuilt)))
		}
	}
	p.count(func(r *UpkeepReport) { r.Healed += int64(len(rebuilt)) })
	return nil
}

// rebuildMissing gives a buffer to each block of a span that has none, as far
// as its group allows. It reads the span of the other pieces once, side by side.
func (f *file) rebuildMissing(s *layout.Stripe, blocks []loaded, span layout.Span) (rebuilt []loaded, lost int64) {
	if !slices.ContainsFunc(blocks, func(b loaded) bool { return b.buf == nil }) {
		return nil, 0
	}
	others, group := siblings(s, span.Piece), make([][]loaded, len(s.Pieces))
	inParallel(len(others), func(i int) {
		group[others[i]] = loader{f: f, upkeep: true}.fetch(nil, s, layout.Span{Piece: others[i], From: span.From, To: span.To})
	})
	for i, b := range blocks {
		if b.buf != nil {
			continue
		}
		buf := f.v.sched.Take()
		err := s.Rebuild(b.Block, buf.Bytes(), func(from layout.Span, into []byte) error { return copySpan(into, group[from.Piece], from) })
		if err != nil {
			buf.Release()
			lost++
			continue
		}
		blocks[i].buf = buf
		rebuilt = append(rebuilt, blocks[i])
	}
	for _, other := range group {
		releaseAll(other)
	}
	return rebuilt, lost
}

// lose reports blocks that cannot be rebuilt. An index is made again instead.
func (p *pass) lose(f *file, blocks int64) {
	if f.hidden && !p.v.options.ReadOnly {
		f.v.forgetIndex(f.id)
		return
	}
	p.mu.Lock()
	p.report.Lost += blocks
	first := !p.damaged[f.id] && len(p.damaged) < maxListed
	if first {
		p.damaged[f.id] = true
	}
	p.mu.Unlock()
	if first {
		name := p.v.pathOf(f.id)
		if f.hidden {
			name += " (only its index)"
		}
		p.v.log.Error("a file has lost data", "file", name)
		p.count(func(r *UpkeepReport) { r.Damaged = append(r.Damaged, name) })
	}
}

// forgetIndex makes the owner of a damaged hidden inode do without it.
func (v *Volume) forgetIndex(id meta.InodeID) {
	n, err := v.inode(id)
	if err != nil {
		return
	}
	if owner, err := v.acquire(n.Parent); err == nil {
		defer owner.release()
		owner.distrust(id, errChecksum)
	}
}
