package bitmap

import (
	"sync"
	"sync/atomic"

	"mrvfs/layout"
	"mrvfs/meta/internal/fault"
)

const (
	// Requests below smallRequest are packed at the far end of the disk, in
	// windows of smallWindow, so that they do not cut up the holes of large ones.
	smallRequest = 256 << 10 / layout.SectorSize
	smallWindow  = 1 << 20 / layout.SectorSize
)

// Counts are the space of a disk, in sectors.
type Counts struct{ Total, Used, Free, Freeing int64 }

// An Allocator hands out the vacant sectors of one disk: those that are clear
// in the newest bitmap and in none of its sets. It is safe for concurrent use.
type Allocator struct {
	disk   layout.DiskIndex
	view   func(func(Reader) error) error // reads the newest bitmap
	counts atomic.Pointer[Counts]

	// mu guards the rest. It is also held while the bitmap is searched and
	// while a new state of it is published, so the sets always match it.
	mu         sync.Mutex
	bounds     Run
	used       int64
	held       Set // allocated, not yet claimed
	freeing    Set // freed by transactions that no commit has taken up
	committing Set // freed by the commit that is under way
	fixed      Set // the journal and the tree, which the bitmap leaves out
	// large and small are vacant runs from whose starts the next requests are served.
	large, small Run
}

// NewAllocator returns the allocator of an empty disk.
func NewAllocator(disk layout.DiskIndex, bounds Run, view func(func(Reader) error) error) *Allocator {
	a := &Allocator{disk: disk, view: view, bounds: bounds}
	a.recount()
	return a
}

func (a *Allocator) recount() {
	c := Counts{Total: a.bounds.Len() - a.fixed.Len(), Used: a.used, Freeing: a.freeing.Len() + a.committing.Len()}
	c.Free = max(c.Total-a.used-a.held.Len()-c.Freeing, 0)
	a.counts.Store(&c)
}

func (a *Allocator) unlock() {
	a.recount()
	a.mu.Unlock()
}

// Counts returns the current figures without waiting.
func (a *Allocator) Counts() Counts { return *a.counts.Load() }

// vacant yields the parts of a free run that are in none of the sets.
func (a *Allocator) vacant(r Run, yield func(Run) bool) bool {
	return a.fixed.gaps(r, func(r Run) bool {
		return a.held.gaps(r, func(r Run) bool {
			return a.freeing.gaps(r, func(r Run) bool { return a.committing.gaps(r, yield) })
		})
	})
}

// firstFit returns the first vacant run of at least want sectors or, if there
// is none, the longest that has at least least.
func (a *Allocator) firstFit(want, least int64) (Run, error) {
	var best Run
	s := search{disk: a.disk, bounds: a.bounds, least: least}
	s.visit = func(free Run) bool {
		return a.vacant(free, func(r Run) bool {
			if r.Len() >= s.least {
				best, s.least = r, r.Len()+1
			}
			return best.Len() < want
		})
	}
	err := a.view(func(r Reader) error {
		s.records = r
		return s.ascend()
	})
	return best, err
}

// lastFit returns the last vacant run of at least want sectors within a page.
func (a *Allocator) lastFit(want int64) (Run, error) {
	var last Run
	s := search{disk: a.disk, bounds: a.bounds, least: want}
	s.visit = func(free Run) bool {
		return a.vacant(free, func(r Run) bool {
			if r.Len() >= want {
				last = r
			}
			return true
		})
	}
	err := a.view(func(r Reader) error {
		s.records = r
		return s.descend(func() bool { return last.Len() > 0 })
	})
	return last, err
}

// find returns a vacant run of at least want sectors, or else the longest that
// has at least least. With top it is the last top sectors of a run near the end.
func (a *Allocator) find(want, least, top int64) (Run, error) {
	if a.Counts().Free < least {
		return Run{}, fault.ErrNoSpace
	}
	if top > 0 && want <= pageSectors {
		if r, err := a.lastFit(want); err != nil || r.Len() > 0 {
			return Run{max(r.Start, r.End-top), r.End}, err
		}
	}
	r, err := a.firstFit(want, least)
	if err == nil && r.Len() == 0 {
		err = fault.ErrNoSpace
	}
	return r, err
}

// avoid keeps the windows clear of r.
func (a *Allocator) avoid(r Run) {
	for _, w := range []*Run{&a.large, &a.small} {
		switch {
		case w.intersect(r).Len() == 0:
		case w.Start < r.Start:
			w.End = r.Start
		default:
			w.Start = min(r.End, w.End)
		}
	}
}

// Allocate holds want contiguous sectors or, unless whole, the longest run there is.
func (a *Allocator) Allocate(want int64, whole bool) (Run, error) {
	a.mu.Lock()
	defer a.unlock()
	window, top, least := &a.large, int64(0), int64(1)
	if want < smallRequest {
		window, top = &a.small, smallWindow
	}
	if whole {
		least = want
	}
	if window.Len() < want {
		r, err := a.find(want, least, top)
		if err != nil {
			return Run{}, err
		}
		*window = r
	}
	r := Run{window.Start, window.Start + min(want, window.Len())}
	a.avoid(r)
	a.held.Add(r)
	return r, nil
}

// Unallocate gives back whatever of r is held.
func (a *Allocator) Unallocate(r Run) {
	a.mu.Lock()
	defer a.unlock()
	if a.held.Count(r) == r.Len() {
		for _, w := range []*Run{&a.large, &a.small} {
			if w.Start == r.End {
				w.Start = r.Start
			}
		}
	}
	a.held.Remove(r)
}

// Reserve finds want sectors for the journal or the tree.
func (a *Allocator) Reserve(want int64) (Run, error) {
	a.mu.Lock()
	defer a.unlock()
	r, err := a.find(want, want, want)
	if err != nil {
		return Run{}, err
	}
	r.End = r.Start + want
	a.avoid(r)
	a.fixed.Add(r)
	return r, nil
}

// SetReserved says that r is, or no longer is, part of the journal or the tree.
func (a *Allocator) SetReserved(r Run, reserved bool) {
	a.mu.Lock()
	defer a.unlock()
	if reserved {
		a.avoid(r)
		a.fixed.Add(r)
	} else {
		a.fixed.Remove(r)
	}
}

// MayHoldData reports whether r is on the disk and clear of the metadata.
func (a *Allocator) MayHoldData(r Run) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return r.intersect(a.bounds) == r && a.fixed.Count(r) == 0
}

// Resize takes note of a larger disk.
func (a *Allocator) Resize(bounds Run) {
	a.mu.Lock()
	defer a.unlock()
	a.bounds = bounds
}

// Load takes note of a bitmap that was just read or repaired, and marks used sectors.
func (a *Allocator) Load(used int64) {
	a.mu.Lock()
	defer a.unlock()
	a.used, a.large, a.small = used, Run{}, Run{}
}

// An Edit is a call of Mark that succeeded.
type Edit struct {
	Disk layout.DiskIndex
	Run  Run
	Used bool
}

// Publish calls publish, which makes a state with these edits the newest, and
// brings the allocators up to date in the same step. Calls must not overlap.
func Publish(edits []Edit, allocator func(layout.DiskIndex) *Allocator, publish func()) {
	var locked [layout.MaxDisks]bool
	for _, e := range edits {
		a := allocator(e.Disk)
		if !locked[e.Disk] {
			locked[e.Disk] = true
			a.mu.Lock()
			defer a.unlock()
		}
		if e.Used {
			a.used += e.Run.Len()
			a.avoid(e.Run)
			a.held.Remove(e.Run)
			a.freeing.Remove(e.Run)
			a.committing.Remove(e.Run)
		} else {
			a.used -= e.Run.Len()
			a.freeing.Add(e.Run)
		}
	}
	publish()
}

// BeginCommit notes that a commit has taken up all that was freed so far.
func (a *Allocator) BeginCommit() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, r := range a.freeing.runs {
		a.committing.Add(r)
	}
	a.freeing = Set{}
}

// EndCommit makes what that commit freed vacant, now that it is durable.
func (a *Allocator) EndCommit() {
	a.mu.Lock()
	defer a.unlock()
	a.committing = Set{}
}
