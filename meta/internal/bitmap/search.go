package bitmap

import "mrvfs/layout"

// A search looks through the durable bitmap of one disk for free runs. It
// reads a page only if its summary promises a long enough run inside it.
type search struct {
	records Reader
	disk    layout.DiskIndex
	bounds  Run
	// least is the shortest run of interest. The visitor may raise it.
	least int64
	// visit returns false to end the search.
	visit func(Run) bool
}

func (s *search) offer(r Run) bool {
	r = r.intersect(s.bounds)
	return r.Len() < s.least || s.visit(r)
}

// ascend visits the free runs from the start of the disk. One that crosses the
// end of a group is offered there, and again when it has grown; so an empty
// disk costs one lookup.
func (s *search) ascend() error {
	var open Run // the free run that reaches the current page
	var g group
	for page := int64(0); page*pageSectors < s.bounds.End; page++ {
		if page%groupPages == 0 {
			if !s.offer(open) {
				return nil
			}
			var err error
			if g, err = s.records.Get(groupKey(s.disk, page/groupPages)); err != nil {
				return err
			}
		}
		all, sum := pageRun(page), g.summary(page)
		if open.End = all.Start + sum.head; sum.used == 0 {
			continue
		}
		if !s.offer(open) {
			return nil
		}
		open = Run{all.End - sum.tail, all.End}
		inner := Run{all.Start + sum.head, open.Start}
		if min(sum.longest, inner.Len()-sum.used) < s.least {
			continue
		}
		used, err := readPage(s.records, s.disk, page)
		if err != nil {
			return err
		}
		if !used.gaps(inner, s.offer) {
			return nil
		}
	}
	s.offer(open)
	return nil
}

// descend visits the free runs within each page, from the last page down,
// until done reports true after a page.
func (s *search) descend(done func() bool) error {
	var g group
	last := (s.bounds.End - 1) / pageSectors
	for page := last; page >= 0 && !done(); page-- {
		if page == last || page%groupPages == groupPages-1 {
			var err error
			if g, err = s.records.Get(groupKey(s.disk, page/groupPages)); err != nil {
				return err
			}
		}
		if g.summary(page).longest < s.least {
			continue
		}
		used, err := readPage(s.records, s.disk, page)
		if err != nil {
			return err
		}
		used.gaps(pageRun(page), s.offer)
	}
	return nil
}
