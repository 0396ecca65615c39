package bitmap

import (
	"maps"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/keys"
)

// A Model is the bitmap that a disk ought to have, gathered in memory for a
// check. The zero Model is empty.
type Model struct {
	pages map[int64]*Set
	used  int64
}

// Used returns the number of sectors that are marked.
func (m *Model) Used() int64 { return m.used }

// Overlaps reports whether any of r is marked.
func (m *Model) Overlaps(r Run) bool {
	for page := r.Start / pageSectors; page*pageSectors < r.End; page++ {
		if set := m.pages[page]; set != nil && set.Count(r) > 0 {
			return true
		}
	}
	return false
}

// Add marks r.
func (m *Model) Add(r Run) {
	if m.pages == nil {
		m.pages = make(map[int64]*Set)
	}
	for page := r.Start / pageSectors; page*pageSectors < r.End; page++ {
		set := m.pages[page]
		if set == nil {
			set = new(Set)
			m.pages[page] = set
		}
		m.used -= set.Len()
		set.Add(r.intersect(pageRun(page)))
		m.used += set.Len()
	}
}

// Records yields every record of the bitmap.
func (m *Model) Records(disk layout.DiskIndex, yield func(keys.Change)) {
	pages := slices.Sorted(maps.Keys(m.pages))
	var g group
	for i, page := range pages {
		yield(keys.Change{Key: pageKey(disk, page), Value: encodePage(page, m.pages[page])})
		g = g.with(page, summarise(page, m.pages[page]))
		if i+1 == len(pages) || pages[i+1]/groupPages != page/groupPages {
			yield(keys.Change{Key: groupKey(disk, page/groupPages), Value: g})
			g = nil
		}
	}
	if m.used > 0 {
		yield(keys.Change{Key: keys.Used.One(uint64(disk)), Value: encodeUsed(m.used)})
	}
}
