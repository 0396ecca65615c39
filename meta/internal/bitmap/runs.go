// Package bitmap tracks the space of a disk: durably, in pages and summaries
// that are records of the tree, and in memory for what is about to change.
// All numbers here count sectors.
package bitmap

import (
	"slices"
	"sort"

	"mrvfs/layout"
)

// A Run is the sectors from Start up to but without End.
type Run struct{ Start, End int64 }

// RunOf returns the sectors of an extent.
func RunOf(e layout.Extent) Run {
	return Run{int64(e.Offset) / layout.SectorSize, int64(e.End()) / layout.SectorSize}
}

// On returns the run as an extent of a disk.
func (r Run) On(disk layout.DiskIndex) layout.Extent {
	return layout.Extent{Disk: disk, Offset: layout.DiskOffset(r.Start * layout.SectorSize), Length: r.Len() * layout.SectorSize}
}

// Len returns the number of sectors.
func (r Run) Len() int64 { return max(r.End-r.Start, 0) }

func (r Run) intersect(o Run) Run { return Run{max(r.Start, o.Start), min(r.End, o.End)} }

// A Set is a set of sectors. The zero Set is empty.
type Set struct {
	runs  []Run // rising, not empty, not touching
	total int64
}

// Len returns the number of sectors in the set.
func (s *Set) Len() int64 { return s.total }

// span returns the range of s.runs that overlaps r.
func (s *Set) span(r Run) (i, j int) {
	i = sort.Search(len(s.runs), func(k int) bool { return s.runs[k].End > r.Start })
	j = i
	for j < len(s.runs) && s.runs[j].Start < r.End {
		j++
	}
	return i, j
}

func (s *Set) replace(i, j int, with ...Run) {
	for _, old := range s.runs[i:j] {
		s.total -= old.Len()
	}
	with = slices.DeleteFunc(with, func(r Run) bool { return r.Len() == 0 })
	for _, r := range with {
		s.total += r.Len()
	}
	s.runs = slices.Replace(s.runs, i, j, with...)
}

// Add puts r in the set.
func (s *Set) Add(r Run) {
	i, j := s.span(Run{r.Start - 1, r.End + 1})
	if i < j {
		r = Run{min(r.Start, s.runs[i].Start), max(r.End, s.runs[j-1].End)}
	}
	s.replace(i, j, r)
}

// Remove takes r out of the set.
func (s *Set) Remove(r Run) {
	if i, j := s.span(r); i < j && r.Len() > 0 {
		s.replace(i, j, Run{s.runs[i].Start, r.Start}, Run{r.End, s.runs[j-1].End})
	}
}

// Count returns how many sectors of r are in the set.
func (s *Set) Count(r Run) int64 {
	var n int64
	i, j := s.span(r)
	for _, run := range s.runs[i:j] {
		n += run.intersect(r).Len()
	}
	return n
}

// gaps yields the parts of r outside the set, and reports whether it got to the end.
func (s *Set) gaps(r Run, yield func(Run) bool) bool {
	i := sort.Search(len(s.runs), func(k int) bool { return s.runs[k].End > r.Start })
	for ; i < len(s.runs) && s.runs[i].Start < r.End; i++ {
		if s.runs[i].Start > r.Start && !yield(Run{r.Start, s.runs[i].Start}) {
			return false
		}
		r.Start = s.runs[i].End
	}
	return r.Len() == 0 || yield(r)
}
