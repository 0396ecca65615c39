// Package sizing searches for the cheapest volume whose admission control, the
// mount's own, takes a given audience.
package sizing

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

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
	// Segments are in rising order.
	Segments []int64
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
	// FileSegment is what the mount makes of Segment, for this layout and memory.
	FileSegment int64 `json:"file_segment_bytes"`
	Disks       int   `json:"disks"`
	Memory      int64 `json:"memory_bytes"`
	// Viewers is how many it admits.
	Viewers int     `json:"admitted"`
	Cost    float64 `json:"cost"`
	Limit   Limit   `json:"limited_by"`
}

// Mounted completes a scenario with what a mount makes of the volume's layout,
// its segment size and so much memory. A segment size of 0 is mkfs's choice.
func Mounted(s sim.Scenario, kind layout.Kind, segment, memory int64) sim.Scenario {
	segment = cmp.Or(segment, s.Disk.Calibration().SegmentSize(s.Parity))
	s.Layout = kind.String()
	s.SegmentSize = fs.FileSegmentSize(layout.Policy{Kind: kind, Parity: s.Parity, SegmentSize: segment}, s.Disks, memory)
	s.Memory, s.WriteMemory = fs.SchedulerMemory(memory, s.Disks, segment)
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

// Solve returns, for each layout and each segment size that is a contender, the
// volume with the fewest disks and then the least memory. The cheapest is first.
// The layouts are searched in parallel, and each calls progress.
func Solve(p Problem, progress func(done, total int64)) ([]Volume, error) {
	if p.disksForSpace() > layout.MaxDisks {
		return nil, fmt.Errorf("the library does not fit on %d of these disks, the most that a volume can have", layout.MaxDisks)
	}
	searches := make([]search, len(p.Layouts))
	var wg sync.WaitGroup
	var done atomic.Int64
	for i, kind := range p.Layouts {
		searches[i] = search{Problem: p, kind: kind, tried: map[Volume]int{}}
		wg.Go(func() {
			searches[i].run(func() { progress(done.Add(1), int64(len(p.Layouts)*len(p.Segments))) })
		})
	}
	wg.Wait()
	var volumes []Volume
	most := 0
	for _, s := range searches {
		if s.err != nil {
			return nil, s.err
		}
		volumes, most = append(volumes, s.found...), max(most, s.most)
	}
	if len(volumes) == 0 {
		return nil, fmt.Errorf("one volume of up to %d disks does not admit %d viewers in the memory allowed (the best tried admits %d): allow more, or spread them over several servers",
			layout.MaxDisks, p.Viewers, most)
	}
	slices.SortStableFunc(volumes, func(a, b Volume) int {
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(b.Viewers, a.Viewers))
	})
	return volumes, nil
}
