package volume

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

const (
	// checkpointInterval is how much work a crash can cost a job.
	checkpointInterval = 10 * time.Second
	// maxListed bounds the files that a report names.
	maxListed = 1000

	scrubJob, compactJob = "scrub", "compact"
)

// Progress says how far some work has come, in bytes unless stated otherwise.
type Progress struct {
	Done  int64 `json:"done"`
	Total int64 `json:"total"`
}

// A meter adds up progress and passes it on.
type meter struct {
	mu     sync.Mutex
	now    Progress
	report func(Progress)
}

func newMeter(report func(Progress), total int64) *meter {
	return &meter{report: report, now: Progress{Total: total}}
}

func (m *meter) setTotal(total int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.now.Total = total
}

func (m *meter) add(n int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.now.Done = min(m.now.Done+n, m.now.Total); m.report != nil {
		m.report(m.now)
	}
}

// An UpkeepReport says what a scrub, rebuild or compaction has done.
type UpkeepReport struct {
	// Bytes were checked, rebuilt or moved.
	Bytes int64 `json:"bytes"`
	// Healed blocks were bad and have been rewritten. Lost ones remain bad.
	Healed int64 `json:"healed"`
	Lost   int64 `json:"lost"`
	// Damaged names the first 1,000 files that have lost blocks.
	Damaged []string `json:"damaged"`
	// Skipped counts the files that were in use, or had no room to move to.
	Skipped int64 `json:"skipped"`
}

// A pass is one run of a job over all files.
type pass struct {
	v      *Volume
	ctx    context.Context
	name   string
	meter  *meter
	cancel context.CancelFunc
	done   chan struct{}
	// unattended passes were resumed by the volume, and yield to a caller's.
	unattended bool
	// fleeting passes save no cursor.
	fleeting bool
	// flush makes the work so far durable, before the cursor says that it is.
	flush func() error

	workers sync.WaitGroup
	saved   time.Time

	mu      sync.Mutex
	report  UpkeepReport
	damaged map[meta.InodeID]bool
	failure error
}

// upkeepJobs has the passes that are running, by name.
type upkeepJobs struct {
	mu      sync.Mutex
	running map[string]*pass
	// members serialises changes of the set of disks.
	members sync.Mutex
	joining layout.Calibration // of the disk that is being added; guarded by members
}

// JobStatus describes upkeep that is running.
type JobStatus struct {
	// Name is "scrub", "compact", or "rebuild" and the index of a disk.
	Name string `json:"name"`
	Progress
}

func (j *upkeepJobs) status() []JobStatus {
	j.mu.Lock()
	defer j.mu.Unlock()
	list := []JobStatus{}
	for _, name := range slices.Sorted(maps.Keys(j.running)) {
		m := j.running[name].meter
		m.mu.Lock()
		list = append(list, JobStatus{name, m.now})
		m.mu.Unlock()
	}
	return list
}

// runPass runs work as the job of the given name. Unless it is unattended it
// starts from the beginning, and takes over from a pass that is.
func (v *Volume) runPass(ctx context.Context, p *pass, work func(*pass) error) (UpkeepReport, error) {
	if !v.background.enter() {
		return UpkeepReport{}, meta.ErrClosed
	}
	defer v.background.leave()
	p.v, p.done, p.damaged, p.report.Damaged = v, make(chan struct{}), map[meta.InodeID]bool{}, []string{}
	p.ctx, p.cancel = context.WithCancel(ctx)
	defer p.cancel()
	defer context.AfterFunc(v.life, p.cancel)()
	if err := v.jobs.begin(p); err != nil {
		return UpkeepReport{}, err
	}
	defer v.jobs.end(p)
	err := work(p)
	if err = errors.Join(err, p.wait()); err == nil {
		p.meter.add(p.meter.now.Total)
		if !v.options.ReadOnly {
			err = errors.Join(v.update(func(tx *meta.Tx) error { return tx.DeleteJob(p.name) }), v.commit())
		}
	}
	return p.report, err
}

func (j *upkeepJobs) begin(p *pass) error {
	for {
		j.mu.Lock()
		other := j.running[p.name]
		if other == nil {
			if j.running == nil {
				j.running = map[string]*pass{}
			}
			j.running[p.name] = p
		}
		j.mu.Unlock()
		switch {
		case other == nil:
			return nil
		case p.unattended || !other.unattended:
			return fmt.Errorf("a %s is running already: %w", strings.Fields(p.name)[0], syscall.EBUSY)
		}
		other.cancel()
		<-other.done
	}
}

func (j *upkeepJobs) end(p *pass) {
	j.mu.Lock()
	defer j.mu.Unlock()
	delete(j.running, p.name)
	close(p.done)
}

// spawn runs work beside the walk, once the memory that it needs is free.
func (p *pass) spawn(memory int64, f *file, work func() error) {
	// From both halves of the quota, in the order in which a rewrite takes them.
	undoBuffers := p.v.upkeep.buffers.reserve(memory / 2)
	undoEncoding := p.v.upkeep.encoding.reserve(memory / 2)
	f.hold()
	p.workers.Go(func() {
		defer f.release()
		defer undoBuffers()
		defer undoEncoding()
		if err := work(); err != nil {
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.failure == nil {
				p.failure = err
			}
		}
	})
}

func (p *pass) wait() error {
	p.workers.Wait()
	return p.err()
}

// err says why the pass should stop, if it should.
func (p *pass) err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.failure != nil {
		return p.failure
	}
	return p.ctx.Err()
}

func (p *pass) count(change func(*UpkeepReport)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.report)
}

// A cursor is where a pass stands.
type cursor struct {
	inode  meta.InodeID
	offset int64
}

func (v *Volume) savedCursor(name string) (c cursor, found bool) {
	_ = v.store.View(func(tx *meta.Tx) error { // without one the job is not resumed
		b, err := tx.Job(name)
		if found = err == nil && len(b) == 16; found {
			c = cursor{meta.InodeID(binary.LittleEndian.Uint64(b)), int64(binary.LittleEndian.Uint64(b[8:]))}
		}
		return err
	})
	return c, found
}

func (v *Volume) saveCursor(name string, c cursor) error {
	b := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, uint64(c.inode)), uint64(c.offset))
	return v.update(func(tx *meta.Tx) error { return tx.PutJob(name, b) })
}

// reached notes that all before c has been started, and saves that now and then.
func (p *pass) reached(c cursor) error {
	if err := p.err(); err != nil || p.v.options.ReadOnly || p.fleeting || time.Since(p.saved) < checkpointInterval {
		return err
	}
	if err := p.wait(); err != nil {
		return err
	}
	if p.flush != nil {
		if err := p.flush(); err != nil {
			return err
		}
	}
	p.saved = time.Now()
	return p.v.saveCursor(p.name, c)
}

// eachFile visits every regular file, hidden ones too, from the given offset on.
func (p *pass) eachFile(visit func(f *file, from int64) error) error {
	const batch = 256
	var at cursor
	if p.unattended {
		at, _ = p.v.savedCursor(p.name)
	}
	for {
		var inodes []meta.Inode
		err := p.v.store.View(func(tx *meta.Tx) error {
			return tx.Inodes(at.inode, func(n meta.Inode) bool {
				inodes = append(inodes, n)
				return len(inodes) < batch
			})
		})
		if err != nil || len(inodes) == 0 {
			return err
		}
		for _, n := range inodes {
			if n.ID != at.inode {
				at = cursor{inode: n.ID}
			}
			if err := p.visit(n, at, visit); err != nil {
				return err
			}
		}
		at = cursor{inode: at.inode + 1}
	}
}

func (p *pass) visit(n meta.Inode, at cursor, visit func(*file, int64) error) error {
	if err := p.reached(at); err != nil || !isRegular(n.Mode) || n.Stored == 0 {
		return err
	}
	f, err := p.v.acquire(n.ID)
	if Errno(err) == syscall.ENOENT {
		return nil
	} else if err != nil {
		return err
	}
	defer f.release()
	return visit(f, at.offset)
}

// usedBytes returns the space taken on the given disks.
func (v *Volume) usedBytes(disks diskMask) (used int64) {
	for i, d := range v.store.Space() {
		if disks.has(layout.DiskIndex(i)) {
			used += d.Used
		}
	}
	return used
}

// upkeepLoop resumes the jobs that a crash or an unmount cut short, and tidies
// files in idle time.
func (v *Volume) upkeepLoop() {
	for name, job := range map[string]func(context.Context, *pass) (UpkeepReport, error){scrubJob: v.scrub, compactJob: v.compact} {
		if _, found := v.savedCursor(name); found {
			v.resume(name, job)
		}
	}
	for i, m := range v.store.Volume().Members {
		if m.State == meta.Rebuilding {
			v.resumeRebuild(layout.DiskIndex(i))
		}
	}
	postponed := map[meta.InodeID]time.Time{}
	v.every(time.Second, func() { v.tidyIdle(postponed) })
}

func (v *Volume) resume(name string, job func(context.Context, *pass) (UpkeepReport, error)) {
	v.background.start(func() {
		report, err := job(v.life, &pass{name: name, unattended: true, meter: newMeter(nil, 0)})
		switch {
		case err == nil:
			v.log.Info("upkeep is complete", "job", name, "healed", report.Healed, "lost", report.Lost)
		case !errors.Is(err, context.Canceled) && v.life.Err() == nil:
			v.log.Error("upkeep has stopped", "job", name, "cause", err)
		}
	})
}
