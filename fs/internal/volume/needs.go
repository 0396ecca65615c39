package volume

import (
	"cmp"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
	"mrvfs/sched"
)

// indexGrain is how much of an index is read at a time. A stream keeps it in
// memory for minutes.
const indexGrain = 256 << 10

// A want is a range of a file that is read while a reader is in [from, to).
type want struct {
	mrv.Range
	from, to int64
	// inPlace says that the reader's offsets are the file's own, so from and to
	// do not apply.
	inPlace bool
	// Levels above level are not read. Those up to floor cannot be shed.
	level, floor mrv.Level
	// grain, unless 0, is the unit in which pieces are read. Otherwise they are
	// read whole.
	grain int64
}

// wantAll is a range of a file itself.
func wantAll(from, to int64) want {
	return want{Range: mrv.Range{Offset: from, Length: to - from}, inPlace: true, level: layout.MaxLevels}
}

// A needList turns ranges of files into reads of disks.
type needList struct {
	down diskMask
	// slack is how long, in the reader's bytes, a piece is kept rather than
	// read twice.
	slack  int64
	groups []*groupNeed
	latest map[groupKey]*groupNeed
}

type groupKey struct {
	stamp uint64
	group uint8
	start int64
}

// A groupNeed is the same range of all pieces of a parity group. Some of the
// pieces are wanted, and the others stand by.
type groupNeed struct {
	groupKey
	stripe   *layout.Stripe
	end      int64
	level    uint8
	from, to int64
	wanted   map[int][2]int64 // from and to, by piece
}

func (f *file) newNeedList() *needList {
	return &needList{down: f.v.disks.unusable(), slack: f.stripeSize(), latest: map[groupKey]*groupNeed{}}
}

// add notes what w needs of the mappings. Wants come in the order of from.
func (l *needList) add(mappings []meta.Mapping, w want) {
	for _, m := range remainder(mappings, w.Offset, w.Offset+w.Length) {
		for off := m.Offset; off < mappingEnd(m); {
			segment, start, end := m.Stripe.SegmentAt(off)
			if end = min(end, mappingEnd(m)); end <= off {
				break // the reader reports the damage
			}
			if w.inPlace {
				w.from, w.to = off, end
			}
			l.addSegment(m.Stripe, segment, off-start, end-start, w)
			off = end
		}
	}
}

func (l *needList) addSegment(s *layout.Stripe, segment int, from, to int64, w want) {
	if w.grain > 0 {
		for span := range s.Locate(segment, nil, from, to) {
			for start := span.From / w.grain * w.grain; start < span.To; start += w.grain {
				l.addSpan(s, layout.Span{Piece: span.Piece, From: start, To: start + w.grain}, 1, w)
			}
		}
		return
	}
	for c := range min(len(s.Segments[segment].Components), int(w.level)) {
		level := uint8(c + 1)
		if mrv.Level(level) <= w.floor {
			level = 1
		}
		for span := range s.ComponentSpans(segment, c) {
			l.addSpan(s, layout.Span{Piece: span.Piece, To: layout.MaxFileSize}, level, w)
		}
	}
}

func (l *needList) addSpan(s *layout.Stripe, span layout.Span, level uint8, w want) {
	key := groupKey{s.Stamp, s.Pieces[span.Piece].Group, span.From}
	g := l.latest[key]
	if g == nil || w.grain == 0 && w.from-g.to > l.slack {
		g = &groupNeed{groupKey: key, stripe: s, end: span.To, level: level, from: w.from, wanted: map[int][2]int64{}}
		l.latest[key], l.groups = g, append(l.groups, g)
	}
	when, known := g.wanted[span.Piece]
	if !known {
		when[0] = w.from
	}
	when[1] = max(when[1], w.to)
	g.wanted[span.Piece], g.to, g.level = when, max(g.to, w.to), min(g.level, level)
}

// needs returns the reads in the order in which they are needed.
func (l *needList) needs() []sched.Need {
	var needs []sched.Need
	for i, g := range l.groups {
		parity := g.parity(l.down)
		for piece, p := range g.stripe.Pieces {
			when, wanted := g.wanted[piece]
			if p.Group != g.group || !wanted && (len(parity) == 0 || p.Parity && !slices.Contains(parity, piece)) {
				continue
			}
			need := sched.Need{From: when[0], To: when[1], Level: g.level}
			if !wanted {
				need.From, need.To, need.Standby = g.from, g.to, true
			}
			if len(parity) > 0 {
				need.Group = int32(i + 1)
			}
			for _, need.Read = range spanReads(g.stripe, layout.Span{Piece: piece, From: g.start, To: g.end}) {
				needs = append(needs, need)
			}
		}
	}
	slices.SortStableFunc(needs, func(a, b sched.Need) int { return cmp.Compare(a.From, b.From) })
	return needs
}

// parity returns the parity pieces that a rebuild would use: one for each data
// piece that is down, or one in case a disk fails.
func (g *groupNeed) parity(down diskMask) []int {
	var usable []int
	lost := 0
	for i, p := range g.stripe.Pieces {
		switch {
		case p.Group != g.group:
		case p.Parity && !down.has(p.Disk):
			usable = append(usable, i)
		case !p.Parity && down.has(p.Disk):
			lost++
		}
	}
	return usable[:min(len(usable), max(lost, 1))]
}

// spanReads returns the reads that fetch a span: one for each run.
func spanReads(s *layout.Stripe, span layout.Span) []sched.Read {
	var reads []sched.Read
	for b := range s.Blocks(span.Piece, span.From, span.To) {
		if last := len(reads) - 1; last >= 0 && reads[last].End() == b.Offset && reads[last].Length%layout.BlockSize == 0 {
			reads[last].Length += b.Length
		} else {
			reads = append(reads, sched.Read{Extent: b.Extent, Stamp: s.Stamp})
		}
	}
	return reads
}

// activeNeeds leaves out what is not read now: pieces on disks that are down,
// and those that stand by in a group that is whole.
func activeNeeds(needs []sched.Need, down diskMask) []sched.Need {
	damaged := map[int32]int64{} // to when the group is kept
	for _, n := range needs {
		if n.Group != 0 && !n.Standby && down.has(n.Disk) {
			damaged[n.Group] = max(damaged[n.Group], n.To)
		}
	}
	active := needs[:0]
	for _, n := range needs {
		until, isDamaged := damaged[n.Group]
		if !down.has(n.Disk) && (isDamaged || !n.Standby) {
			n.To = max(n.To, until)
			active = append(active, n)
		}
	}
	return active
}
