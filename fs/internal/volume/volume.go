package volume

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/sched"
)

const (
	// DefaultMemory applies when Options.Memory is 0.
	DefaultMemory = 1 << 30
	// MinMemory is the least that a volume works with.
	MinMemory = 32 << 20
	// DefaultUserShare applies when Options.UserShare is 0.
	DefaultUserShare = 0.5
)

// Options say how a volume is opened. The zero value is a good default.
type Options struct {
	// Memory bounds all buffers and caches, in bytes.
	Memory int64
	// Admission names a policy of sched.
	Admission string
	NoSharing bool
	// Degraded allows for disks that are missing, stale or failed.
	Degraded bool
	ReadOnly bool
	// StreamsPerUser, unless 0, and UserShare limit the reservations of each
	// user but root and the one who opened the volume. The share is of the
	// disks' transfer rate or of memory, whichever a stream takes more of.
	StreamsPerUser int
	UserShare      float64
	// OrdinaryShare of each disk's time is never reserved. 0 leaves it to sched.
	OrdinaryShare float64
	// LimitHeap sets Go's memory limit to what the blocks leave of Memory.
	LimitHeap bool
	Log       *slog.Logger
}

// A Volume is an open set of disks. Its methods may be called concurrently.
type Volume struct {
	options Options
	info    meta.VolumeInfo // without Members, which change
	budget  memoryBudget
	log     *slog.Logger
	store   *meta.Store
	sched   *sched.Scheduler
	disks   diskSet
	// ordinary and upkeep bound the memory of writes that have no reservation.
	ordinary, upkeep *quota
	users            userLimits
	trickSizes       trickSizes

	filesMu sync.Mutex
	files   map[meta.InodeID]*file // every inode that is in use
	kept    []*file                // those whose index is only in memory

	buffered atomic.Int64  // blocks that hold written bytes not yet stored
	promised atomic.Int64  // bytes that fallocate has set aside
	oldest   atomic.Int64  // Unix nanoseconds of the oldest write that awaits a commit, or 0
	serial   atomic.Uint64 // numbers the versions of mappings
	turn     atomic.Uint32 // deals out the first disks of new files

	damage damageCounters
	jobs   upkeepJobs
	// tidying is held for reading while upkeep has a stripe on its way.
	tidying sync.RWMutex

	life       context.Context // ends when Close begins
	stop       context.CancelFunc
	background taskGroup // tasks that end with life
	finishing  taskGroup // tasks that store what was written
	closeOnce  sync.Once
	closeErr   error
}

// Open opens the volume on the disks, which may come in any order. On success
// it owns them.
func Open(disks []layout.Disk, o Options) (*Volume, error) {
	v, err := open(disks, o)
	if err != nil {
		return nil, err
	}
	v.lendMemory()
	v.background.start(func() { v.every(tick, v.lendMemory) })
	if !o.ReadOnly {
		v.background.start(v.flushLoop)
		v.background.start(v.commitLoop)
		v.background.start(v.reapOrphans)
		v.background.start(v.upkeepLoop)
	}
	return v, nil
}

// open is Open without the work in the background.
func open(disks []layout.Disk, o Options) (*Volume, error) {
	o.Memory, o.UserShare = cmp.Or(o.Memory, DefaultMemory), cmp.Or(o.UserShare, DefaultUserShare)
	if o.Memory < MinMemory {
		return nil, fmt.Errorf("%d bytes of memory are too few: give at least %dM", o.Memory, MinMemory>>20)
	}
	policy, err := sched.ParsePolicy(o.Admission)
	if err != nil {
		return nil, err
	}
	set, err := meta.Assemble(disks, o.Degraded)
	if err != nil {
		return nil, err
	}
	info := set.Volume()
	v := &Volume{options: o, info: info, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)), files: map[meta.InodeID]*file{}}
	v.info.Members = nil
	v.life, v.stop = context.WithCancel(context.Background())

	budget := divideMemory(o.Memory, len(info.Members), info.SegmentSize)
	v.budget = budget
	v.sched, err = sched.New(sched.Config{
		Memory: budget.blocks, WriteMemory: budget.writes + budget.upkeep,
		Policy: policy, Sharing: !o.NoSharing, Parity: info.Parity, OrdinaryShare: o.OrdinaryShare,
		Log: v.log, OnFail: v.suspect,
	})
	if err != nil {
		return nil, err
	}
	v.ordinary, v.upkeep = v.classQuota(budget.writes, sched.Ordinary), v.classQuota(budget.upkeep, sched.Upkeep)
	for i, d := range set.Disks() {
		v.attach(layout.DiskIndex(i), d, info.Members[i])
	}
	if err := v.openStore(set); err != nil {
		v.stop()
		v.sched.Close()
		return nil, err
	}
	for _, d := range disks {
		if !slices.Contains(set.Disks(), d) {
			closeLater(d) // it is stale
		}
	}
	return v, nil
}

func (v *Volume) openStore(set *meta.Set) (err error) {
	v.store, err = meta.Open(set, meta.Options{
		ReadOnly: v.options.ReadOnly, CacheBytes: v.budget.metadata, Log: v.log, OnFail: v.dropped,
		Through: v.through,
	})
	if err != nil {
		return err
	}
	v.disks.ready.Store(true)
	v.turn.Store(uint32(v.store.InodeCount())) // so that short-lived mounts do not all begin on one disk
	if v.options.ReadOnly {
		return nil
	}
	if err := errors.Join(v.countPromises(), v.finishTruncations()); err != nil {
		return errors.Join(err, v.store.Close())
	}
	return nil
}

// Sync returns when everything written so far would survive a power cut.
func (v *Volume) Sync() error {
	if v.options.ReadOnly {
		return nil
	}
	return errors.Join(v.drainAll(), v.commit())
}

// Close stores all that was written and releases the disks. Its error reports
// any data that was lost since Open.
func (v *Volume) Close() error {
	v.closeOnce.Do(func() {
		v.stop()
		v.background.close()
		v.finishing.close()
		v.closeErr = errors.Join(v.drainAll(), v.store.Close())
		v.sched.Close()
		v.closeErr = errors.Join(v.closeErr, v.disks.close())
	})
	return v.closeErr
}

// update runs a transaction that changes the volume.
func (v *Volume) update(fn func(*meta.Tx) error) error {
	if v.options.ReadOnly {
		return errReadOnly
	}
	return v.store.Update(fn)
}

func (v *Volume) inode(id meta.InodeID) (n meta.Inode, err error) {
	err = v.store.View(func(tx *meta.Tx) error {
		n, err = tx.Inode(id)
		return err
	})
	return n, err
}

// A taskGroup is a set of goroutines that can be closed to new ones.
type taskGroup struct {
	mu     sync.Mutex
	closed bool
	wg     sync.WaitGroup
}

// enter counts the caller in until it calls leave, unless the group is closed.
func (g *taskGroup) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.closed {
		g.wg.Add(1)
	}
	return !g.closed
}

func (g *taskGroup) leave() { g.wg.Done() }

// start runs task in a goroutine, unless the group is closed.
func (g *taskGroup) start(task func()) bool {
	if !g.enter() {
		return false
	}
	go func() {
		defer g.leave()
		task()
	}()
	return true
}

func (g *taskGroup) close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	g.wg.Wait()
}
