package volume

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"mrvfs/layout"
	"mrvfs/meta"
)

func rebuildJob(i layout.DiskIndex) string { return fmt.Sprint("rebuild ", i) }

// Replace puts d in the place of disk i, and takes d over even if it fails. A
// disk that still works is copied; a failed one is rebuilt from parity. If d is
// that disk itself, only what it has missed is written. Only blocks in use move.
func (v *Volume) Replace(ctx context.Context, i layout.DiskIndex, d layout.Disk, progress func(Progress)) (UpkeepReport, error) {
	p := &pass{name: rebuildJob(i), meter: newMeter(progress, 0)}
	joined := false
	report, err := v.runPass(ctx, p, func(p *pass) error {
		m, err := v.swapIn(p, i, d)
		if joined = err == nil; !joined {
			return err
		}
		return p.rebuild(i, m)
	})
	if !joined {
		return report, errors.Join(err, d.Close())
	}
	if errors.Is(err, context.Canceled) {
		v.resumeRebuild(i) // the volume must not stay degraded because a caller has left
	}
	return report, err
}

// swapIn makes d member i, and returns what remains to be done to it.
func (v *Volume) swapIn(p *pass, i layout.DiskIndex, d layout.Disk) (m mender, err error) {
	v.jobs.members.Lock()
	defer v.jobs.members.Unlock()
	members := v.store.Volume().Members
	switch {
	case v.options.ReadOnly:
		return m, errReadOnly
	case int(i) >= len(members):
		return m, fmt.Errorf("the volume has disks 0 to %d, and no disk %d: %w", len(members)-1, i, syscall.EINVAL)
	case d.Size() < members[i].Size:
		return m, fmt.Errorf("disk %s is too small: it has %d bytes, and disk %d has %d: %w", d.Name(), d.Size(), i, members[i].Size, syscall.EINVAL)
	}
	id, err := meta.Identify(d)
	ours := err == nil && id.Volume == v.info.UUID
	if ours && id.Index != i && int(id.Index) < len(members) && members[id.Index].State != meta.Active {
		return m, fmt.Errorf("disk %s was disk %d of this volume, and may hold its data: put it there: %w", d.Name(), id.Index, syscall.EINVAL)
	}
	m = mender{disks: 1 << i, rebuilding: true, verify: ours && id.Index == i}
	calibration := members[i].Calibration
	if !m.verify {
		if calibration, err = calibrateEmpty(d); err != nil {
			return m, err
		}
	}

	// From here on nothing new is placed on the disk, and nothing is on its way.
	v.disks.frozen.Or(1 << i)
	defer v.disks.frozen.And(^(1 << i))
	_ = v.drainAll() // each file reports its own failure
	v.tidying.Lock()
	p.meter.setTotal(v.usedBytes(1 << i))
	v.tidying.Unlock()
	if !v.disks.unusable().has(i) {
		p.fleeting = true // a copy that is cut short starts afresh
		if err := errors.Join(p.mendAll(mender{disks: 1 << i, verify: true, copyTo: d}), d.Flush()); err != nil {
			return m, err
		}
		m.disks = 0
	}
	if err := errors.Join(v.saveCursor(p.name, cursor{}), v.commit()); err != nil {
		return m, err
	}
	v.jobs.joining = calibration
	if err := v.store.Replace(i, d, calibration); err != nil {
		if now, _ := v.disks.member(i); now == d || v.store.Volume().Members[i].State == meta.Failed {
			v.drop(i, err)
		}
		return m, err
	}
	return m, nil
}

// rebuild fills a disk that is in the state Rebuilding, and puts it in service.
func (p *pass) rebuild(i layout.DiskIndex, m mender) error {
	v := p.v
	p.flush = v.upkeep.disk(i).Flush
	down := v.disks.unusable()
	if m.disks != 0 {
		if err := p.mendAll(m); err != nil {
			return err
		}
	}
	if _, fault := v.disks.member(i); fault != nil {
		return diskError{fault}
	}
	if p.report.Lost > 0 && v.disks.unusable()&^down != 0 {
		return diskError{errors.New("another disk failed during the rebuild")}
	}
	if err := v.store.Rebuilt(i); err != nil {
		return err
	}
	v.setReadable(i, true)
	v.log.Info("disk is in service", "disk", i)
	return nil
}

func (v *Volume) resumeRebuild(i layout.DiskIndex) {
	v.resume(rebuildJob(i), func(ctx context.Context, p *pass) (UpkeepReport, error) {
		p.meter.setTotal(v.usedBytes(1 << i))
		return v.runPass(ctx, p, func(p *pass) error {
			return p.rebuild(i, mender{disks: 1 << i, rebuilding: true, verify: true})
		})
	})
}

// Grow adds disks, and spreads the files over them as Compact does. It takes
// the disks over even if it fails.
func (v *Volume) Grow(ctx context.Context, disks []layout.Disk, progress func(Progress)) (UpkeepReport, error) {
	if rest, err := v.add(disks); err != nil {
		return UpkeepReport{}, errors.Join(err, layout.CloseAll(rest))
	}
	return v.Compact(ctx, progress)
}

// add makes disks members, and returns those that it could not.
func (v *Volume) add(disks []layout.Disk) (rest []layout.Disk, err error) {
	if !v.background.enter() {
		return disks, meta.ErrClosed
	}
	defer v.background.leave()
	v.jobs.members.Lock()
	defer v.jobs.members.Unlock()
	if total := int(v.disks.count.Load()) + len(disks); total > layout.MaxDisks {
		return disks, fmt.Errorf("a volume has at most %d disks, not %d: %w", layout.MaxDisks, total, syscall.EINVAL)
	}
	if v.options.ReadOnly {
		return disks, errReadOnly
	}
	calibrations, err := calibrateAll(disks, nil)
	if err != nil {
		return disks, err
	}
	// Should a crash follow, the next mount spreads the files.
	if err := errors.Join(v.saveCursor(compactJob, cursor{}), v.commit()); err != nil {
		return disks, err
	}
	for n, d := range disks {
		i := layout.DiskIndex(v.disks.count.Load())
		v.jobs.joining = calibrations[n]
		if _, err := v.store.Grow(d, calibrations[n]); err != nil {
			v.dropped(i, err)
			if len(v.store.Volume().Members) > int(i) {
				v.store.Fail(i, err)
			} else { // it never became a member
				v.disks.count.Store(int32(i))
				v.disks.down.And(^(1 << i))
			}
			return disks[n:], err
		}
		v.setReadable(i, true)
	}
	return nil, nil
}

// Calibrate measures every working disk again. It needs the disks to itself, so
// it refuses while there are streams.
func (v *Volume) Calibrate(ctx context.Context) ([]layout.Calibration, error) {
	if v.options.ReadOnly {
		return nil, errReadOnly
	}
	v.jobs.members.Lock()
	defer v.jobs.members.Unlock()
	if n := len(v.sched.Status().Streams); n > 0 {
		return nil, fmt.Errorf("%d streams would spoil the measurement: %w", n, syscall.EBUSY)
	}
	if err := errors.Join(v.Sync(), ctx.Err()); err != nil {
		return nil, err
	}
	members := v.store.Volume().Members
	results, errs := make([]layout.Calibration, len(members)), make([]error, len(members))
	inParallel(len(members), func(i int) {
		if results[i] = members[i].Calibration; members[i].State == meta.Active {
			results[i], errs[i] = v.recalibrate(layout.DiskIndex(i))
		}
	})
	return results, errors.Join(errors.Join(errs...), v.commit())
}

func (v *Volume) recalibrate(i layout.DiskIndex) (layout.Calibration, error) {
	const scratchSize = 16 << 20
	d, fault := v.disks.member(i)
	if d == nil {
		return layout.Calibration{}, diskError{fault}
	}
	scratch, err := v.store.Allocate(i, scratchSize, false)
	if err == nil { // on a full disk it only reads
		defer v.store.Unallocate(scratch)
	}
	// Past the queue, whose order and merging are not the disk's own.
	c, err := layout.Calibrate(d, scratch)
	if err != nil {
		return c, diskError{err}
	}
	v.sched.Attach(i, d, c)
	return c, v.store.SetCalibration(i, c)
}
