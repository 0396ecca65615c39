package bitmap

import (
	"bytes"

	"mrvfs/layout"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// A page covers 128 MiB of a disk, and a group 128 pages. Neither has a record
// while all of it is free, so formatting writes none.
//
// A page's record is a bitmap of rawSize bytes or, if that is shorter, its used
// runs as start u16, end u16. A group's record is the summaries of its pages,
// without the empty ones at the end.
const (
	pageSectors = 1 << 15
	groupPages  = 128
	rawSize     = pageSectors / 8
	runSize     = 4
	summarySize = 8
)

// A Reader gives the records of one state of the volume.
type Reader interface {
	// Get returns nil for a record that does not exist.
	Get(key []byte) ([]byte, error)
}

// A Writer is a Reader that can change records. A nil value deletes.
type Writer interface {
	Reader
	Set(key, value []byte) error
}

func pageRun(page int64) Run { return Run{page * pageSectors, (page + 1) * pageSectors} }

func pageKey(disk layout.DiskIndex, page int64) []byte {
	return keys.Page.Two(uint64(disk), uint64(page))
}

func groupKey(disk layout.DiskIndex, group int64) []byte {
	return keys.Summary.Two(uint64(disk), uint64(group))
}

func encodePage(page int64, used *Set) []byte {
	base := pageRun(page).Start
	var b []byte
	if len(used.runs)*runSize < rawSize {
		for _, r := range used.runs {
			b = wire.Order.AppendUint16(wire.Order.AppendUint16(b, uint16(r.Start-base)), uint16(r.End-base))
		}
		return b
	}
	b = make([]byte, rawSize)
	for _, r := range used.runs {
		for i := r.Start - base; i < r.End-base; i++ {
			b[i/8] |= 1 << (i % 8)
		}
	}
	return b
}

func decodePage(page int64, b []byte) (*Set, bool) {
	base := pageRun(page).Start
	used := new(Set)
	if len(b) == rawSize {
		for i := int64(0); i < pageSectors; i++ {
			start := i
			for i < pageSectors && b[i/8]>>(i%8)&1 != 0 {
				i++
			}
			if i > start {
				used.runs, used.total = append(used.runs, Run{base + start, base + i}), used.total+i-start
			}
		}
		return used, true
	}
	r := wire.NewReader(b)
	for previous := int64(-1); r.Len() > 0; {
		start, end := int64(r.U16()), int64(r.U16())
		r.Require(start > previous && end > start && end <= pageSectors)
		used.runs, used.total, previous = append(used.runs, Run{base + start, base + end}), used.total+end-start, end
	}
	return used, r.OK()
}

func readPage(r Reader, disk layout.DiskIndex, page int64) (*Set, error) {
	b, err := r.Get(pageKey(disk, page))
	if err != nil {
		return nil, err
	}
	used, ok := decodePage(page, b)
	if !ok {
		return nil, fault.Damaged("page %d of the bitmap of disk %d is malformed", page, disk)
	}
	return used, nil
}

// A summary tells how much of a page is used, and the lengths of its first,
// last and longest free runs. The first two may be 0.
type summary struct{ used, head, tail, longest int64 }

func summarise(page int64, used *Set) summary {
	s, all := summary{used: used.Len()}, pageRun(page)
	used.gaps(all, func(r Run) bool {
		if r.Start == all.Start {
			s.head = r.Len()
		}
		if r.End == all.End {
			s.tail = r.Len()
		}
		s.longest = max(s.longest, r.Len())
		return true
	})
	return s
}

// A group is the record of a group of pages.
type group []byte

func (g group) summary(page int64) summary {
	at := int(page%groupPages) * summarySize
	if at+summarySize > len(g) || wire.Order.Uint16(g[at:]) == 0 {
		return summary{0, pageSectors, pageSectors, pageSectors}
	}
	field := func(i int) int64 { return min(int64(wire.Order.Uint16(g[at+2*i:])), pageSectors) }
	return summary{field(0), field(1), field(2), field(3)}
}

// with returns a copy of g in which page has summary s; nil if all is free.
func (g group) with(page int64, s summary) group {
	at := int(page%groupPages) * summarySize
	next := make(group, max(len(g)/summarySize*summarySize, at+summarySize))
	copy(next, g)
	if s.used == 0 {
		s = summary{}
	}
	for i, v := range []int64{s.used, s.head, s.tail, s.longest} {
		wire.Order.PutUint16(next[at+2*i:], uint16(v))
	}
	for empty := make([]byte, summarySize); bytes.HasSuffix(next, empty); {
		next = next[:len(next)-summarySize]
	}
	if len(next) == 0 {
		return nil
	}
	return next
}

// Used returns how many sectors of a disk the bitmap marks.
func Used(r Reader, disk layout.DiskIndex) (int64, error) {
	b, err := r.Get(keys.Used.One(uint64(disk)))
	if b == nil {
		return 0, err
	}
	field := wire.NewReader(b)
	if n := field.I64(); field.Done() {
		return n, nil
	}
	return 0, fault.Damaged("the count of used sectors of disk %d is malformed", disk)
}

func encodeUsed(n int64) []byte {
	if n <= 0 {
		return nil
	}
	return wire.Order.AppendUint64(nil, uint64(n))
}

// Mark sets or clears the bits of run. It changes nothing and returns false
// unless all of them are in the other state.
func Mark(w Writer, disk layout.DiskIndex, run Run, used bool) (bool, error) {
	first, delta := run.Start/pageSectors, run.Len()
	var pages []*Set
	for page := first; page*pageSectors < run.End; page++ {
		set, err := readPage(w, disk, page)
		if err != nil {
			return false, err
		}
		part := run.intersect(pageRun(page))
		switch n := set.Count(part); {
		case used && n == 0:
			set.Add(part)
		case !used && n == part.Len():
			set.Remove(part)
			delta = -run.Len()
		default:
			return false, nil
		}
		pages = append(pages, set)
	}
	for i, set := range pages {
		if err := writePage(w, disk, first+int64(i), set); err != nil {
			return false, err
		}
	}
	total, err := Used(w, disk)
	if err != nil {
		return false, err
	}
	return true, w.Set(keys.Used.One(uint64(disk)), encodeUsed(total+delta))
}

func writePage(w Writer, disk layout.DiskIndex, page int64, used *Set) error {
	key := groupKey(disk, page/groupPages)
	g, err := w.Get(key)
	if err != nil {
		return err
	}
	if err := w.Set(key, group(g).with(page, summarise(page, used))); err != nil {
		return err
	}
	return w.Set(pageKey(disk, page), encodePage(page, used))
}
