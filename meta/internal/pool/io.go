package pool

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/wire"
)

const (
	// maxGap is how many unwanted slots a read passes over rather than seek.
	maxGap = 16
	// maxRun bounds the slots of one request, and so the wait of other requests.
	maxRun = 64
)

var errChecksum = errors.New("wrong checksum")

// A Page is the content of a slot. It starts with its own checksum.
type Page struct {
	Pointer
	Data []byte
}

// Seal checksums data, a whole page bound for slot s.
func Seal(s Slot, data []byte) Page { return Page{Pointer{s, wire.Seal(data)}, data} }

func (ptr Pointer) matches(data []byte) bool {
	return wire.Order.Uint32(data) == ptr.Sum && wire.Sealed(data)
}

// locate returns the copies of one slot, the whole ones first.
func (p *Pool) locate(s Slot) array.Mirror {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := array.Mirror{Length: PageSize}
	c := p.holder(s)
	if c == nil {
		return m
	}
	for _, partial := range []bool{false, true} {
		for _, place := range c.Copies {
			if place.Partial == partial && p.disks.Has(place.Disk) {
				place.Offset += layout.DiskOffset(s.page()) * PageSize
				m.Copies = append(m.Copies, place)
			}
		}
	}
	return m
}

func (p *Pool) readCopy(ptr Pointer, c array.Copy, data []byte) error {
	err := p.disks.Read(c.Disk, c.Offset, data)
	if err == nil && !ptr.matches(data) {
		err = errChecksum
	}
	if err != nil {
		return fmt.Errorf("%s at %d: %w", p.disks.Name(c.Disk), c.Offset, err)
	}
	return nil
}

// Read returns the page from its first good copy, and rewrites the bad copies
// that it met on the way. The slot must stay busy meanwhile.
func (p *Pool) Read(ptr Pointer) ([]byte, error) {
	data := layout.Buffer(PageSize)
	copies := p.locate(ptr.Slot).Copies
	cause := array.ErrAbsent
	for i, c := range copies {
		if err := p.readCopy(ptr, c, data); err != nil {
			cause = err
			continue
		}
		if i > 0 && p.mayHeal() {
			p.log.Warn("rewriting a bad copy of metadata", "page", ptr.Slot, "cause", cause)
			for _, bad := range copies[:i] {
				p.disks.Write(bad.Disk, bad.Offset, data)
			}
		}
		return data, nil
	}
	return nil, lost(ptr, cause)
}

func lost(ptr Pointer, cause error) error {
	return fault.Damaged("page %v has no good copy: %v", ptr.Slot, cause)
}

// A Finding is the state of all copies of a page.
type Finding struct {
	// Bytes is how much was read.
	Bytes int64
	// Bad says what is wrong with each copy that should have been good.
	Bad []error
}

// Verify reads every copy of a page. With heal it rewrites the bad ones and
// fills the partial ones, without flushing. It fails if no copy is good.
func (p *Pool) Verify(ptr Pointer, heal bool) (good []byte, f Finding, err error) {
	var bad []array.Copy
	cause := array.ErrAbsent
	for _, c := range p.locate(ptr.Slot).Copies {
		data := layout.Buffer(PageSize)
		f.Bytes += PageSize
		if err := p.readCopy(ptr, c, data); err == nil {
			good = data
		} else if bad = append(bad, c); !c.Partial {
			cause = err
			f.Bad = append(f.Bad, err)
		}
	}
	if good == nil {
		return nil, f, lost(ptr, cause)
	}
	if heal && len(bad) > 0 && p.mayHeal() {
		for _, c := range bad {
			p.disks.Write(c.Disk, c.Offset, good)
		}
	}
	return good, f, nil
}

// Salvage returns a page whose pointer is lost, if some whole copy is sound in itself.
func (p *Pool) Salvage(s Slot) (Page, bool) {
	data := layout.Buffer(PageSize)
	for _, c := range p.locate(s).Copies {
		if !c.Partial && p.disks.Read(c.Disk, c.Offset, data) == nil && wire.Sealed(data) {
			return Page{Pointer{s, wire.Order.Uint32(data)}, data}, true
		}
	}
	return Page{}, false
}

// runs sorts pages and cuts them into groups that one request can cover.
func runs(pages []Page, gap Slot) [][]Page {
	slices.SortFunc(pages, func(a, b Page) int { return cmp.Compare(a.Slot, b.Slot) })
	var groups [][]Page
	for len(pages) > 0 {
		n := 1
		// Slots of different chunks are always more than maxRun apart.
		for n < len(pages) && pages[n].Slot-pages[n-1].Slot-1 <= gap && pages[n].Slot-pages[0].Slot < maxRun {
			n++
		}
		groups, pages = append(groups, pages[:n]), pages[n:]
	}
	return groups
}

// ReadMany reads pages with few requests, all in flight at once. It returns
// those that were good in the first copy tried; Read deals with the others.
func (p *Pool) ReadMany(ptrs []Pointer) []Page {
	pages := make([]Page, len(ptrs))
	for i, ptr := range ptrs {
		pages[i].Pointer = ptr
	}
	var wg sync.WaitGroup
	for _, run := range runs(pages, maxGap) {
		wg.Go(func() { p.readRun(run) })
	}
	wg.Wait()
	return slices.DeleteFunc(pages, func(page Page) bool { return page.Data == nil })
}

func (p *Pool) readRun(run []Page) {
	copies := p.locate(run[0].Slot).Copies
	if len(copies) == 0 {
		return
	}
	bufs := make([][]byte, run[len(run)-1].Slot-run[0].Slot+1)
	for i := range bufs {
		bufs[i] = layout.Buffer(PageSize)
	}
	if p.disks.Read(copies[0].Disk, copies[0].Offset, bufs...) != nil {
		return
	}
	for i, page := range run {
		if data := bufs[page.Slot-run[0].Slot]; page.matches(data) {
			run[i].Data = data
		}
	}
}

// Write stores pages in every copy, without flushing. A disk that fails is
// dropped; the caller checks what is left before it relies on the pages.
func (p *Pool) Write(pages []Page) {
	for _, run := range runs(pages, 0) {
		bufs := make([][]byte, len(run))
		for i, page := range run {
			bufs[i] = page.Data
		}
		m := p.locate(run[0].Slot)
		m.Disks().Each(func(i layout.DiskIndex) { p.disks.Write(i, m.On(i), bufs...) })
	}
}
