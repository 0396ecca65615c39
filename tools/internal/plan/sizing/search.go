package sizing

import (
	"math"
	"slices"
	"sort"

	"mrvfs/layout"
	"mrvfs/sched/sim"
)

// A search covers one layout.
type search struct {
	Problem
	kind  layout.Kind
	found []Volume
	// tried remembers what each volume admits.
	tried map[Volume]int
	// most is the largest audience that any volume tried has taken.
	most int
	// err is the first failure. After it no volume admits anybody.
	err error
}

// run goes from large segments to small, and stops once the disks alone cost
// more than a whole volume already found: smaller segments need no fewer.
func (s *search) run(step func()) {
	cheapest := math.Inf(1)
	for _, segment := range slices.Backward(s.Segments) {
		v, ok := s.least(Volume{Layout: s.kind.String(), Segment: segment, Memory: s.MaxMemory})
		if step(); !ok {
			continue
		}
		if s.found = append(s.found, v); s.Disk.Prices.Storage(v.Disks, float64(s.Library)) > cheapest {
			return
		}
		cheapest = min(cheapest, v.Cost)
	}
}

func (s *search) admitted(v Volume) int {
	key := Volume{Layout: v.Layout, Segment: v.Segment, Disks: v.Disks, Memory: v.Memory}
	if _, ok := s.tried[key]; !ok {
		s.tried[key] = s.capacity(key)
	}
	return s.tried[key]
}

func (s *search) scenario(v Volume) sim.Scenario {
	return Mounted(sim.Scenario{Disk: s.Disk.Simulated(), Disks: v.Disks, Parity: s.Parity, Policy: s.Policy}, s.kind, v.Segment, v.Memory)
}

// capacity returns the viewers that v takes. One viewer of a title uses the
// share of v that is the inverse of how many of them it would take.
func (s *search) capacity(v Volume) int {
	scenario := s.scenario(v)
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

func (p Problem) disksForSpace() int {
	policy := layout.Policy{Kind: layout.Periodic, Parity: p.Parity}
	return p.Parity + 1 + sort.Search(layout.MaxDisks-p.Parity, func(i int) bool {
		return policy.Capacity(slices.Repeat([]int64{p.Disk.Size}, p.Parity+1+i)) >= p.Library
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
	v.Viewers, v.FileSegment = s.admitted(v), s.scenario(v).SegmentSize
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
