// Package sizing searches for the cheapest volume whose admission control, the
// mount's own, takes a given audience.
package sizing

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/sched/sim"
	"mrvfs/tools/internal/plan/drive"
)

// MemoryStep is the unit in which memory is sized.
const MemoryStep = 64 << 20

// A Problem is an audience, spread evenly over the titles, and what may be bought for it.
type Problem struct {
	Titles  []sim.Title
	Viewers int
	// Library is the bytes of video to store.
	Library   int64
	Disk      drive.Model
	MaxMemory int64
	Parity    int
	Policy    string
	Layouts   []layout.Kind
	Segments  []int64
}

// A Limit is what rules out a volume with one disk less.
type Limit string

// The limits.
const (
	DiskTime Limit = "disk time"
	Memory   Limit = "memory"
	Space    Limit = "space"
	Minimum  Limit = "the least number of disks"
)

// A Volume is one answer to a Problem.
type Volume struct {
	Layout  string `json:"layout"`
	Segment int64  `json:"segment_bytes"`
	Disks   int    `json:"disks"`
	Memory  int64  `json:"memory_bytes"`
	// Viewers is how many it admits.
	Viewers int     `json:"admitted"`
	Cost    float64 `json:"cost"`
	Limit   Limit   `json:"limited_by"`
}

// Mounted gives the scenario the scheduler of a mount with that much memory in
// all. Unless it has a segment size, it gets the one that mkfs would choose.
func Mounted(s sim.Scenario, memory int64) sim.Scenario {
	s.SegmentSize = cmp.Or(s.SegmentSize, s.Disk.Calibration().SegmentSize(s.Parity))
	s.Memory, s.WriteMemory = fs.SchedulerMemory(memory, s.Disks, s.SegmentSize)
	return s
}

// Segments returns the segment sizes worth trying on the disk: from where
// positioning takes half its time to where it hardly matters.
func Segments(disk drive.Model) []int64 {
	even := max(disk.Calibration().Position.Seconds()*float64(disk.Rate), 256<<10)
	var sizes []int64
	for size := int64(256 << 10); size <= 64<<20; size *= 2 {
		if float64(size) >= min(even, 64<<20) && float64(size) <= 64*even {
			sizes = append(sizes, size)
		}
	}
	return sizes
}

// Solve returns, for each layout and segment size that can serve at all, the
// volume with the fewest disks and then the least memory. The cheapest is first.
func Solve(p Problem, progress func(done, total int64)) ([]Volume, error) {
	s := search{Problem: p}
	if s.disksForSpace() > layout.MaxDisks {
		return nil, fmt.Errorf("the library does not fit on %d of these disks, the most that a volume can have", layout.MaxDisks)
	}
	var volumes []Volume
	for i, kind := range p.Layouts {
		for j, segment := range p.Segments {
			progress(int64(i*len(p.Segments)+j), int64(len(p.Layouts)*len(p.Segments)))
			if v, ok := s.least(Volume{Layout: kind.String(), Segment: segment, Memory: p.MaxMemory}); ok {
				volumes = append(volumes, v)
			}
		}
	}
	if s.err != nil {
		return nil, s.err
	}
	if len(volumes) == 0 {
		return nil, fmt.Errorf("one volume of up to %d disks does not admit %d viewers in the memory allowed (the best tried admits %d): allow more, or spread them over several servers",
			layout.MaxDisks, p.Viewers, s.most)
	}
	slices.SortStableFunc(volumes, func(a, b Volume) int {
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(b.Viewers, a.Viewers))
	})
	return volumes, nil
}

type search struct {
	Problem
	// most is the largest audience that any volume tried has taken.
	most int
	// err is the first failure. After it no volume admits anybody.
	err error
}

// admitted returns the viewers that v takes. One viewer of a title uses the
// share of v that is the inverse of how many of them it would take.
func (s *search) admitted(v Volume) int {
	scenario := Mounted(sim.Scenario{
		Disk: s.Disk.Simulated(), Disks: v.Disks,
		Layout: v.Layout, SegmentSize: v.Segment, Parity: s.Parity, Policy: s.Policy,
	}, v.Memory)
	var shares float64
	for i := range s.Titles {
		n := 0
		if scenario.Titles = s.Titles[i : i+1]; s.err == nil {
			n, s.err = sim.Capacity(scenario, 0)
		}
		if n == 0 {
			return 0
		}
		shares += 1 / float64(n)
	}
	viewers := int(float64(len(s.Titles))/shares + 1e-6)
	s.most = max(s.most, viewers)
	return viewers
}

func (s *search) serves(v Volume, disks int, memory int64) bool {
	v.Disks, v.Memory = disks, memory
	return s.admitted(v) >= s.Viewers
}

func (s *search) disksForSpace() int {
	policy := layout.Policy{Kind: layout.Periodic, Parity: s.Parity}
	return s.Parity + 1 + sort.Search(layout.MaxDisks-s.Parity, func(i int) bool {
		return policy.Capacity(slices.Repeat([]int64{s.Disk.Size}, s.Parity+1+i)) >= s.Library
	})
}

// disksForRate returns the disks that would do if they never had to position.
func (s *search) disksForRate() int {
	var sum float64
	for _, t := range s.Titles {
		for _, p := range t.Pictures {
			sum += float64(p.Size) * t.PicturesPerSecond / float64(len(t.Pictures))
		}
	}
	return int(math.Ceil(sum / float64(len(s.Titles)) * float64(s.Viewers) / float64(s.Disk.Rate)))
}

// least fills in the disks and the memory of v. More disks can admit fewer
// viewers, since wider stripes take more memory, so it counts upwards, and
// gives up when that has stopped helping.
func (s *search) least(v Volume) (Volume, bool) {
	const maxSetbacks = 3
	forSpace := s.disksForSpace()
	v.Disks = min(max(forSpace, s.disksForRate()), layout.MaxDisks)
	for best, setbacks := 0, 0; ; {
		n := s.admitted(v)
		if n >= s.Viewers {
			break
		}
		if n <= best {
			setbacks++
		}
		if best = max(best, n); v.Disks == layout.MaxDisks || setbacks == maxSetbacks {
			return v, false
		}
		// Go half of the way to what a proportional gain would need.
		proportional := float64(v.Disks) * float64(s.Viewers) / float64(max(n, s.Viewers/2, 1))
		v.Disks = min(v.Disks+max(int(proportional-float64(v.Disks))/2, 1), layout.MaxDisks)
	}
	for v.Disks > forSpace && s.serves(v, v.Disks-1, v.Memory) {
		v.Disks--
	}
	switch {
	case v.Disks == s.Parity+1:
		v.Limit = Minimum
	case s.serves(v, v.Disks-1, v.Memory):
		v.Limit = Space
	case s.serves(v, v.Disks-1, 16*v.Memory):
		v.Limit = Memory
	default:
		v.Limit = DiskTime
	}
	v.Memory = s.leastMemory(v)
	v.Viewers = s.admitted(v)
	v.Cost = s.Disk.Prices.Storage(v.Disks, float64(s.Library)) + s.Disk.Prices.Memory(float64(v.Memory))
	return v, true
}

// leastMemory bisects by ratio, to within a step or 2%.
func (s *search) leastMemory(v Volume) int64 {
	fails, serves := 0.0, float64(v.Memory/MemoryStep)
	for serves-fails > max(1, serves/50) {
		steps := max(math.Floor(math.Sqrt(max(fails, 1)*serves)), fails+1)
		if s.serves(v, v.Disks, int64(steps)*MemoryStep) {
			serves, v.Memory = steps, int64(steps)*MemoryStep
		} else {
			fails = steps
		}
	}
	return v.Memory
}
