package volume

import (
	"slices"
	"sort"

	"mrvfs/layout"
	"mrvfs/meta"
)

// unmapBatch bounds the mappings that one transaction removes.
const unmapBatch = 512

func mappingEnd(m meta.Mapping) int64 { return m.Offset + m.Length }

// isWhole reports whether nothing of m's stripe has been overwritten or cut.
func isWhole(m meta.Mapping) bool {
	return m.Offset == m.Stripe.Offset && mappingEnd(m) == m.Stripe.End()
}

// overlapping returns up to limit mappings that reach into [from, to), or all
// of them if limit is 0.
func overlapping(tx *meta.Tx, id meta.InodeID, from, to int64, limit int) (list []meta.Mapping, err error) {
	err = tx.Mappings(id, from, func(m meta.Mapping) bool {
		if m.Offset >= to {
			return false
		}
		list = append(list, m)
		return mappingEnd(m) < to && len(list) != limit
	})
	return list, err
}

// within returns the part of a sorted list that reaches into [from, to).
func within(list []meta.Mapping, from, to int64) []meta.Mapping {
	i := sort.Search(len(list), func(i int) bool { return mappingEnd(list[i]) > from })
	list = list[i:]
	return list[:sort.Search(len(list), func(i int) bool { return list[i].Offset >= to })]
}

// mappings returns those that reach into [from, to). The list is read-only.
func (f *file) mappings(from, to int64) ([]meta.Mapping, error) {
	if table := f.table.Load(); table != nil {
		return within(*table, from, to), nil
	}
	return f.storedMappings(from, to, 0)
}

func (f *file) storedMappings(from, to int64, limit int) (list []meta.Mapping, err error) {
	err = f.v.store.View(func(tx *meta.Tx) error {
		list, err = overlapping(tx, f.id, from, to, limit)
		return err
	})
	return list, err
}

// eachMapping visits the mappings from an offset on, outside any transaction.
func (f *file) eachMapping(from int64, visit func(meta.Mapping) error) error {
	for {
		list, err := f.storedMappings(from, layout.MaxFileSize, unmapBatch)
		if err != nil || len(list) == 0 {
			return err
		}
		for _, m := range list {
			if err := visit(m); err != nil {
				return err
			}
		}
		from = mappingEnd(list[len(list)-1])
	}
}

// eachStripe is eachMapping, but visits a stripe once however many mappings it
// has, with the offset of the first.
func (f *file) eachStripe(from int64, visit func(s *layout.Stripe, at int64) error) error {
	seen := map[uint64]bool{}
	var until int64 // where the last of those seen ends
	return f.eachMapping(from, func(m meta.Mapping) error {
		if m.Offset >= until {
			clear(seen)
		}
		if seen[m.Stripe.Stamp] {
			return nil
		}
		seen[m.Stripe.Stamp], until = true, max(until, m.Stripe.End())
		return visit(m.Stripe, m.Offset)
	})
}

// holdTable keeps all mappings in memory until releaseTable.
func (f *file) holdTable() error {
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	if f.table.Load() == nil {
		table, err := f.storedMappings(0, layout.MaxFileSize, 0)
		if err != nil {
			return err
		}
		f.table.Store(&table)
	}
	f.streams.Add(1)
	return nil
}

func (f *file) releaseTable() {
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	if f.streams.Add(-1) == 0 {
		f.table.Store(nil)
	}
}

// remap points [from, to) at fresh, which is a hole where that has no mapping,
// and runs change in the same transaction. The caller holds mapMu.
func (f *file) remap(from, to int64, fresh []meta.Mapping, change func(n *meta.Inode, old []meta.Mapping)) error {
	var now []meta.Mapping
	err := f.save(func(tx *meta.Tx, n *meta.Inode) error {
		old, err := overlapping(tx, f.id, from, to, 0)
		if err != nil {
			return err
		}
		now = slices.Concat(remainder(old, 0, from), fresh, remainder(old, to, layout.MaxFileSize))
		if err := swapMappings(tx, n, old, now); err != nil {
			return err
		}
		for _, m := range fresh {
			for e := range m.Stripe.Extents() {
				n.Stored += e.Length
				if err := tx.Claim(e); err != nil {
					return err
				}
			}
		}
		if len(now) > len(fresh) {
			f.markUntidy(n) // a stripe now holds bytes that are no use
		}
		if change != nil {
			change(n, old)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if table := f.table.Load(); table != nil {
		before := len(within(*table, 0, from))
		if before > 0 && mappingEnd((*table)[before-1]) > from {
			before--
		}
		next := slices.Concat((*table)[:before], now, (*table)[len(within(*table, 0, to)):])
		f.table.Store(&next)
	}
	f.mapVersion.Store(f.v.serial.Add(1))
	return nil
}

// remainder returns the parts of the mappings that lie in [from, to).
func remainder(list []meta.Mapping, from, to int64) []meta.Mapping {
	var parts []meta.Mapping
	for _, m := range within(list, from, to) {
		start := max(m.Offset, from)
		parts = append(parts, meta.Mapping{Offset: start, Length: min(mappingEnd(m), to) - start, Stripe: m.Stripe})
	}
	return parts
}

// swapMappings replaces old by now, and frees the stripes that lose their last
// mapping. All mappings of a stripe lie in its range, so none needs a count.
func swapMappings(tx *meta.Tx, n *meta.Inode, old, now []meta.Mapping) error {
	settled := map[uint64]bool{}
	for _, m := range old {
		if err := tx.DeleteMapping(n.ID, m); err != nil {
			return err
		}
	}
	for _, m := range now {
		settled[m.Stripe.Stamp] = true
		if err := tx.PutMapping(n.ID, m); err != nil {
			return err
		}
	}
	for _, m := range old {
		if settled[m.Stripe.Stamp] {
			continue
		}
		settled[m.Stripe.Stamp] = true
		if !isWhole(m) {
			if used, err := isMapped(tx, n.ID, m.Stripe); err != nil {
				return err
			} else if used {
				continue
			}
		}
		for e := range m.Stripe.Extents() {
			n.Stored -= e.Length
			if err := tx.Free(e); err != nil {
				return err
			}
		}
	}
	return nil
}

func isMapped(tx *meta.Tx, id meta.InodeID, s *layout.Stripe) (used bool, err error) {
	end := s.End()
	err = tx.Mappings(id, s.Offset, func(m meta.Mapping) bool {
		used = m.Stripe.Stamp == s.Stamp
		return !used && m.Offset < end
	})
	return used, err
}

// owns reports whether the file still has the stripe.
func (f *file) owns(s *layout.Stripe) (used bool) {
	err := f.v.store.View(func(tx *meta.Tx) (err error) {
		used, err = isMapped(tx, f.id, s)
		return err
	})
	return used && err == nil
}

// install records written stripes, which are consecutive. They hold a user's
// write, or else bytes that upkeep has moved. The caller holds mapMu.
func (f *file) install(drafts []*layout.Draft, written bool) error {
	fresh := make([]meta.Mapping, len(drafts))
	for i, d := range drafts {
		fresh[i] = meta.Mapping{Offset: d.Offset, Length: d.End() - d.Offset, Stripe: d.Stripe}
	}
	from, to := fresh[0].Offset, mappingEnd(fresh[len(fresh)-1])
	return f.remap(from, to, fresh, func(n *meta.Inode, old []meta.Mapping) {
		if !written {
			return
		}
		n.Size = max(n.Size, to)
		n.Preallocated = max(n.Preallocated-(to-from-mapped(old, from, to)), 0)
		if from%f.stripeSize() != 0 && n.Flags&(meta.Hidden|meta.Supplied) == 0 {
			f.markUntidy(n)
		}
	})
}

// mapped returns how many bytes of [from, to) the list covers.
func mapped(list []meta.Mapping, from, to int64) (n int64) {
	for _, m := range remainder(list, from, to) {
		n += m.Length
	}
	return n
}

// unmap makes a hole of [from, to), in as many transactions as it takes. The
// caller holds mapMu.
func (f *file) unmap(from, to int64) error {
	for from < to {
		list, err := f.storedMappings(from, to, unmapBatch)
		if err != nil || len(list) == 0 {
			return err
		}
		end := min(to, mappingEnd(list[len(list)-1]))
		if err := f.remap(from, end, nil, nil); err != nil {
			return err
		}
		from = end
	}
	return nil
}

// trim removes the mappings past size, which the inode has already. Meanwhile
// the inode is on the list of orphans, so that a crash does not end the work.
func (f *file) trim(size int64) error {
	if err := f.unmap(size, layout.MaxFileSize); err != nil {
		return err
	}
	return f.v.update(func(tx *meta.Tx) error {
		if n, err := tx.Inode(f.id); err != nil || n.Links == 0 {
			return err
		}
		return tx.Delist(meta.Orphans, f.id)
	})
}
