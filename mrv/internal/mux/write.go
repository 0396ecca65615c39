package mux

import (
	"slices"
	"time"

	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
)

// writePage describes the held page, if there is one, and adds it to the index.
func (b *Builder) writePage() {
	p := &b.page
	if len(p.Cells) == 0 {
		return
	}
	start := b.timeline.end
	record := index.Page{Source: p.Source, Entry: b.next}
	b.next = index.Closed
	p.Streams = slices.Grow(p.Streams[:0], len(b.feeds))[:len(b.feeds)]
	for i, f := range b.feeds {
		b.time(f, &record)
		b.guardTimes(f, &record)
		f.detach(&p.Streams[i])
	}
	record.Duration = duration(b.timeline.end) - duration(start)
	record.Entry = max(record.Entry, b.entry())
	b.paddable = b.paddable || max(record.Entry, b.previous) != index.Fused
	b.previous = record.Entry

	data := b.encoder.encode(p)
	for _, level := range []index.Level{index.Low, index.Medium} {
		record.Sizes[level-1] = b.renderer.Render(p, Choice{Level: level}).Size()
	}
	b.parted = false
	for i, f := range b.feeds {
		s := &p.Streams[i]
		f.counters = s.Counters
		f.counters[index.High-1] = p.CounterAfter(i)
		b.parted = b.parted || len(s.Pieces) > 0 && s.Pieces[len(s.Pieces)-1].Has(Unfinished)
	}
	b.writer.Add(record, data)
	p.Cells = p.Cells[:0]
}

// time gives the held pieces of a stream their times, and counts the pictures.
func (b *Builder) time(f *Feed, record *index.Page) {
	n := f.beforeBorder()
	if b.syntax.Timed {
		f.clock.time(f.pieces, f.notes, n)
	}
	for i := range n {
		p := &f.pieces[i]
		if !p.Has(Main) || p.Skip > 0 {
			continue
		}
		if !b.syntax.Timed {
			p.PTS, p.DTS = b.timeline.end, b.timeline.end
		}
		b.timeline.place(p, pes.Time(f.clock.length(&f.notes[i])/ticksPerTime))
		for level := p.Level; level <= index.High; level++ {
			record.Pictures[level-1]++
		}
		if p.Level == index.Low && b.codec == "" {
			b.codec = f.Codec()
		}
	}
}

// guardTimes keeps the neighbours of pictures that have no stamp. A player
// times the first picture of a page by the one before, and the last I or P
// picture by the next such.
func (b *Builder) guardTimes(f *Feed, record *index.Page) {
	n := f.beforeBorder()
	if n > 0 && f.pieces[0].Begins() && !f.notes[0].stamped {
		record.Entry = index.Fused
	}
	for n > 0 && f.pieces[n-1].Level == index.High {
		n--
	}
	if n > 0 && f.pieces[n-1].Begins() && !f.notes[n-1].stamped {
		b.next = index.Bound
	}
}

func duration(t pes.Time) time.Duration { return time.Duration(t/9*100_000 + t%9*100_000/9) }

func ticks(d time.Duration) pes.Time { return pes.Time(d/100_000*9 + (d%100_000*9+50_000)/100_000) }

// CounterAfter is a stream's next continuity counter in the original.
func (p *Page) CounterAfter(stream int) uint8 {
	counter := p.Streams[stream].Counters[index.High-1]
	for _, c := range p.Cells {
		if int(c.Stream) == stream && c.Payload > 0 {
			counter += uint8(c.Count) * (1 + c.Skew)
		}
	}
	return counter & 15
}

// entry works out what the held page needs of the one before.
func (b *Builder) entry() index.Entry {
	p := &b.page
	padder, ok := b.renderer.(Padder)
	if !ok || b.syntax.Packets && (b.parted || !p.startsPackets()) {
		return index.Fused
	}
	entry := index.Closed
	for i := range p.Streams {
		entry = max(entry, entryOf(p.Streams[i].Pieces))
	}
	if entry == index.Closed && len(p.Streams) > 1 && p.Source.Offset > 0 {
		// A stream may pause for this page, and then refer to the one before.
		for i := range p.Streams {
			if len(p.Streams[i].Pieces) == 0 && b.feeds[i].ahead+b.feeds[i].Pending() > 0 {
				return index.Bound
			}
		}
	}
	if entry == index.Leaning && padder.Pad(p, Choice{Level: index.Medium, Padded: true, Afresh: true}) == nil {
		return index.Bound
	}
	return entry
}

// startsPackets reports whether each stream's first payload opens a PES packet.
func (p *Page) startsPackets() bool {
	var seen uint64
	for _, c := range p.Cells {
		if c.Payload > 0 && seen&(1<<c.Stream) == 0 {
			if seen |= 1 << c.Stream; c.Marks&Start == 0 {
				return false
			}
		}
	}
	return true
}

// entryOf is what one stream's pieces need of the page before.
func entryOf(pieces []Piece) index.Entry {
	if len(pieces) == 0 {
		return index.Closed
	}
	first := &pieces[0]
	kept := slices.IndexFunc(pieces, func(p Piece) bool { return p.Level != index.High })
	if kept < 0 || len(pieces[kept].Thinned) > 0 || first.Skip > 0 && first.Level == index.High {
		return index.Fused
	}
	if first.Level != index.Low || first.Skip > 0 && first.Has(Heir) {
		return index.Bound
	}
	entry := index.Closed
	for i := range pieces {
		switch p := &pieces[i]; {
		case p.Level == index.Low && !p.Has(Resumes):
			return index.Bound
		case p.Has(Leading) || i == 0 && p.Has(Heir):
			entry = index.Leaning
		}
	}
	return entry
}
