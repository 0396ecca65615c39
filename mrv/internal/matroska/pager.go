package matroska

import (
	"slices"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

const (
	// A page ends at the first key picture after shortestPage, and at any
	// cluster after longestPage.
	shortestPage = 750 * time.Millisecond
	longestPage  = 20 * time.Second
	// It ends anywhere once it holds this much.
	maxPageItems   = 1 << 14
	maxPagePatches = 1 << 20
)

// pager gathers items into pages.
type pager struct {
	out  *index.Writer
	head *head

	video, others clock
	step          ticks // the least between two pictures so far
	last          ticks // the last picture's timestamp

	page    openPage
	items   []item
	patches []byte // of items
	// The current cluster, for a page to begin with.
	cluster struct {
		offset   int64
		item     int  // its first, in items
		entered  bool // a picture or a page border lies within it
		checksum bool
	}

	cues     []byte // for each page that has a key picture, its number and the picture's time
	cueCount int64
	written  int64 // pages

	encoded []byte
	blocks  blockWriter
	edits   container.Edits
}

// openPage is what is known of the page being gathered.
type openPage struct {
	offset     int64
	at         time.Duration
	entry      index.Entry
	hasKey     bool
	hasPicture bool
}

func newPager(out *index.Writer, h *head) pager {
	return pager{out: out, head: h, video: clock{scale: h.scale}, others: clock{scale: h.scale}}
}

func (p *pager) beginCluster(offset int64) {
	c := &p.cluster
	c.offset, c.item, c.entered, c.checksum = offset, len(p.items), false, false
}

// lose notes damage. A padded view serves such a page as it is.
func (p *pager) lose() { p.page.entry = index.Fused }

func (p *pager) addChecksum(source index.Range) {
	p.makeRoom(source.Offset)
	p.items = append(p.items, item{kind: kindChecksum, source: source})
	p.cluster.checksum = true
}

func (p *pager) addOther(source index.Range, base, t ticks) {
	p.others.tell(t, 0)
	// Pictures end pages sooner, so this is for sound that outlasts them.
	if now := p.others.elapsed(); now-p.page.at >= 2*longestPage && !p.cluster.entered {
		p.cut(source.Offset, now)
	}
	if n := len(p.items); n > 0 {
		if last := &p.items[n-1]; last.kind == kindOther && last.source.End() == source.Offset && last.base == base {
			last.source.Length += source.Length
			return
		}
	}
	p.makeRoom(source.Offset)
	p.items = append(p.items, item{source: source, base: base})
}

func (p *pager) addPicture(it item, picture *codec.Picture) {
	if step := max(it.time-p.last, p.last-it.time); p.video.started && step > 0 && (p.step == 0 || step < p.step) {
		p.step = min(step, ticks(longestGap/p.head.scale))
	}
	p.last, it.play = it.time, p.video.tell(it.time, p.step)
	key := it.level == index.Low && !it.secondField
	if now := p.video.elapsed(); !it.secondField && p.endsPage(key, now-p.page.at) {
		p.cut(it.source.Offset, now)
	}
	p.makeRoom(it.source.Offset)

	if key && !p.page.hasKey {
		p.cues = wire.AppendUint(wire.AppendUint(p.cues, p.written), max(0, min(it.time, maxTicks)))
		p.cueCount++
	}
	p.page.entry = max(p.page.entry, p.needs(&it, picture))
	p.page.hasKey, p.page.hasPicture, p.cluster.entered = p.page.hasKey || key, true, true
	it.alone, it.thinned = p.hold(picture.Alone), p.hold(picture.Thinned)
	p.items = append(p.items, it)
}

// endsPage reports whether a page of some age should end before a picture.
func (p *pager) endsPage(key bool, age time.Duration) bool {
	switch {
	case !key:
		return age >= longestPage && !p.cluster.entered
	case !p.page.hasKey:
		// A cue must lead to the cluster that holds its picture.
		return p.page.hasPicture || p.cluster.item > 0
	case p.cluster.entered && p.cluster.checksum:
		return age >= longestPage // see cut
	}
	return age >= shortestPage
}

// needs says how far a picture limits shedding. The padded view has no room for
// patches, so it sheds only where none is needed.
func (p *pager) needs(it *item, picture *codec.Picture) index.Entry {
	key := it.level == index.Low
	switch {
	case it.laced, len(picture.Thinned) > 0, picture.Configures && it.level == index.High:
		return index.Fused
	case key && !it.secondField && (picture.Continues || !picture.Resumes),
		!key && (picture.Configures || !p.page.hasKey),
		it.secondField && !p.page.hasPicture,
		picture.Leading && it.level != index.High:
		return index.Bound
	case picture.Leading:
		return index.Leaning
	}
	return index.Closed
}

// hold copies a patch, for as long as the page is open.
func (p *pager) hold(patch codec.Patch) codec.Patch {
	p.patches = append(p.patches, patch...)
	return p.patches[len(p.patches)-len(patch):]
}

func (p *pager) makeRoom(offset int64) {
	if len(p.items) >= maxPageItems || len(p.patches) >= maxPagePatches {
		p.cluster.entered = true
		p.cut(offset, p.video.elapsed())
	}
}

// cut ends the page before the block at an offset or, if it can, before that
// block's cluster.
func (p *pager) cut(offset int64, now time.Duration) {
	count, entry := len(p.items), index.Closed
	switch c := &p.cluster; {
	case !c.entered:
		offset, count = c.offset, c.item
	case c.checksum:
		entry = index.Fused // the checksum in one page covers blocks in the next
	}
	if offset > p.page.offset {
		p.write(count, offset, now)
		p.page = openPage{offset: offset, at: max(now, p.page.at), entry: entry}
		p.cluster.item = 0
	}
}

func (p *pager) finish(size int64) {
	frame := p.head.frame
	if frame == 0 {
		frame = time.Duration(p.step) * p.head.scale
	}
	p.write(len(p.items), size, max(p.video.elapsed()+frame, p.others.elapsed()))
}

// write makes a page of the first count items. Those that stay are not pictures.
func (p *pager) write(count int, end int64, now time.Duration) {
	items := p.items[:count]
	page := index.Page{Source: index.Range{Length: end - p.page.offset}, Duration: max(0, now-p.page.at), Entry: p.page.entry}
	if !p.page.hasPicture && p.written > 0 {
		page.Entry = max(page.Entry, index.Bound) // it passes on the needs of the next
	}
	for i := range items {
		for level := items[i].level; items[i].kind == kindPicture && !items[i].secondField && level <= index.High; level++ {
			page.Pictures[level-1]++
		}
	}
	// Sizes come from the code that renders, so the two cannot disagree.
	for level := index.Low; level <= index.Medium; level++ {
		p.edits.Reset()
		p.blocks.reset(p.head, &p.edits)
		p.blocks.writeLevel(items, level)
		page.Sizes[level-1] = p.edits.Size()
	}
	p.encoded = appendItems(p.encoded[:0], items, p.page.offset)
	p.out.Add(page, p.encoded)
	p.written++
	p.items, p.patches = slices.Delete(p.items, 0, count), p.patches[:0]
}
