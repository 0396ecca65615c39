package layout

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// maxWidth bounds the data pieces of a parity group, other than AID3's. A
	// writer, and a stream with a disk dead, hold a whole group in memory.
	maxWidth = 8
	// minShare is the least that is worth a disk of its own in a short stripe.
	minShare = BlockSize
)

// ErrNoRoom means that too few disks have free space for a stripe.
var ErrNoRoom = errors.New("no space left on the disks")

// An Allocator hands out disk space.
type Allocator interface {
	// Room returns the free bytes of each disk, or -1 for one that is out of
	// service.
	Room() []int64
	// Allocate returns length contiguous bytes or, unless whole is set, the
	// most that it finds.
	Allocate(disk DiskIndex, length int64, whole bool) (Extent, error)
	Unallocate(Extent)
}

// A Policy says how one file is placed.
type Policy struct {
	Kind        Kind
	Parity      int
	SegmentSize int64
	// Start is the disk of the file's first segment.
	Start DiskIndex
}

// Content describes a range of a file that is to be stored.
type Content struct {
	Offset, Length int64
	// Levels is the number of components of each segment; 0 counts as 1.
	Levels int
	// Runs sorts the bytes into components. The first takes what they leave.
	Runs []LevelRun
	// OneSegment keeps the range together, whatever its size.
	OneSegment bool
}

// A Draft is a stripe that has its disk space but is not yet written.
type Draft struct {
	*Stripe
	runs [][]LevelRun // for each segment
}

// width returns how many data pieces share their parity on n disks.
func (p Policy) width(n int) int {
	n = max(n-p.Parity, 1)
	switch {
	case p.Kind == AID3:
		return n
	case p.Kind == None || p.Parity == 0:
		return 1
	default:
		return min(n, maxWidth)
	}
}

// StripeSize returns the bytes of a file that a full stripe holds on the given
// number of disks.
func (p Policy) StripeSize(disks int) int64 {
	if p.Kind == AID3 {
		return p.SegmentSize
	}
	return p.SegmentSize * int64(p.width(disks))
}

// Capacity returns how many bytes of large files fit in the given room. Stripes
// get narrower as the smaller disks fill.
func (p Policy) Capacity(room []int64) int64 {
	room = slices.DeleteFunc(slices.Clone(room), func(n int64) bool { return n < 0 })
	slices.Sort(room)
	p.Parity = min(p.Parity, max(len(room)-1, 0))
	var total, floor int64
	for i, level := range room[:len(room)-p.Parity] {
		disks := len(room) - i
		k := int64(p.width(disks))
		total += (level - floor) * int64(disks) / (k + int64(p.Parity)) * k
		floor = level
	}
	return payloadSize(total)
}

// Place finds disk space for the start of c: a full stripe where it can, and
// less when the disks are nearly full. With disks out of service the stripe is
// narrower, and keeps its full parity while more disks than that remain.
func (p Policy) Place(a Allocator, c Content) (*Draft, error) {
	room := a.Room()
	serving := len(disksWith(room, 0))
	p.Parity = min(p.Parity, max(serving-1, 0))
	least := min(c.Length, SectorSize-checksumSize)
	for {
		if d := p.draft(room, c); d != nil && d.allocate(a) {
			return d, nil
		}
		if c.OneSegment || c.Length <= least {
			return nil, ErrNoRoom
		}
		room, c.Length = a.Room(), max(c.Length/2, least)
	}
}

// Placed reports whether s is as good as the stripe that Place would make of
// its range: as wide, on the same disks, unfragmented, and with as much parity.
func (p Policy) Placed(s *Stripe, room []int64) bool {
	p.Parity = min(p.Parity, max(len(disksWith(room, 0))-1, 0))
	d := p.draft(room, Content{Offset: s.Offset, Length: s.End() - s.Offset})
	if d == nil {
		return true // there is no room for a better one
	}
	parity := 0
	for _, piece := range s.Pieces {
		if len(piece.Runs) > 1 {
			return false
		}
		if piece.Parity && piece.Group == s.Pieces[0].Group {
			parity++
		}
	}
	// Under ZLevel a stripe without the lowest level starts some disks on.
	sameDisk := s.Pieces[0].Disk == d.Pieces[0].Disk || p.Kind == ZLevel && s.Pieces[0].Group > 0
	return sameDisk && parity >= p.Parity && len(s.Segments) == len(d.Segments)
}

// SegmentSize returns the size of read at which the disk spends about 92% of
// its time transferring, within 4 to 32 MiB. Parity makes it smaller, because a
// stream holds a whole group of segments in memory while a disk is dead.
func (c Calibration) SegmentSize(parity int) int64 {
	const mebibyte, transfersPerPosition, least, most = 1 << 20, 12, 4, 32
	size := min(max(transfersPerPosition*c.Position.Seconds()*float64(c.Rate)/mebibyte, least), most)
	if parity > 0 {
		size *= 0.6
	}
	return int64(math.Round(size)) * mebibyte
}

func disksWith(room []int64, need int64) []DiskIndex {
	var disks []DiskIndex
	for i, free := range room {
		if free >= need {
			disks = append(disks, DiskIndex(i))
		}
	}
	return disks
}

// draft cuts c into segments and pieces and picks their disks. Until space is
// allocated each piece has one run, which gives its size.
func (p Policy) draft(room []int64, c Content) *Draft {
	need := c.Length
	if !c.OneSegment {
		need = min(need, p.SegmentSize)
	}
	disks := disksWith(room, storedSize(need))
	if len(disks) <= p.Parity {
		return nil
	}
	d := &Draft{Stripe: &Stripe{Stamp: rand.Uint64(), Offset: c.Offset}}
	segments := int64(1)
	if !c.OneSegment {
		c.Length = min(c.Length, p.StripeSize(len(disks)))
		if p.Kind != AID3 {
			segments = shares(c.Length, p.width(len(disks)))
		}
	}
	for i := range segments {
		var runs []LevelRun
		runs, c.Runs = cutRuns(c.Runs, share(c.Length, i, segments))
		d.addSegment(runs, max(c.Levels, 1))
	}
	p.addData(d, disks)
	p.addParity(d, disks, room)
	return d
}

// shares returns into how many parts, up to most, n bytes are worth cutting.
func shares(n int64, most int) int64 { return min(int64(most), (n+minShare-1)/minShare) }

// share returns the size of part i of n bytes cut evenly into parts.
func share(n, i, parts int64) int64 { return n*(i+1)/parts - n*i/parts }

func (d *Draft) addSegment(runs []LevelRun, levels int) {
	g := Segment{Components: make([]int64, levels)}
	for _, r := range runs {
		g.Components[r.Component] += r.Length
	}
	if !slices.IsSortedFunc(runs, func(a, b LevelRun) int { return a.Component - b.Component }) {
		g.OrderBytes = int64(len(appendOrder(nil, runs, levels)))
	}
	d.Segments, d.runs = append(d.Segments, g), append(d.runs, runs)
}

func (p Policy) addData(d *Draft, disks []DiskIndex) {
	first, _ := slices.BinarySearch(disks, p.Start)
	add := func(turn int64, group int, size int64) {
		if size > 0 {
			disk := disks[(int64(first)+turn)%int64(len(disks))]
			d.Pieces = append(d.Pieces, Piece{Disk: disk, Group: uint8(group), Runs: []Run{{Bytes: size}}})
		}
	}
	for i, g := range d.Segments {
		s, whole := d.Offset/p.SegmentSize+int64(i), g.OrderBytes+g.Length()
		switch p.Kind {
		case None:
			add(0, 0, whole)
		case AID5:
			add(s, 0, whole)
		case AID3:
			parts := shares(whole, p.width(len(disks)))
			for j := range parts {
				add(s+j, 0, share(whole, j, parts))
			}
		case Auto, Periodic, ZLevel:
			add(s, 0, g.OrderBytes+g.Components[0])
			for c := 1; c < len(g.Components); c++ {
				if p.Kind == ZLevel {
					s++
				}
				add(s, c, g.Components[c])
			}
		}
	}
}

// addParity puts each group's parity on the emptiest disks that hold none of
// its data, which keeps the disks level.
func (p Policy) addParity(d *Draft, disks []DiskIndex, room []int64) {
	if p.Parity == 0 {
		return
	}
	var (
		longest [MaxLevels]int64
		used    [MaxLevels]uint64
	)
	for _, piece := range d.Pieces {
		longest[piece.Group] = max(longest[piece.Group], piece.Bytes())
		used[piece.Group] |= 1 << piece.Disk
	}
	slices.SortStableFunc(disks, func(a, b DiskIndex) int { return cmp.Compare(room[b], room[a]) })
	for group, size := range longest {
		for i, missing := 0, p.Parity; size > 0 && missing > 0; i++ {
			if used[group]&(1<<disks[i]) == 0 {
				d.Pieces = append(d.Pieces, Piece{Disk: disks[i], Group: uint8(group), Parity: true, Runs: []Run{{Bytes: size}}})
				missing--
			}
		}
	}
}

// allocate gives every piece its space, or gives all of it back.
func (d *Draft) allocate(a Allocator) bool {
	sizes := make([]int64, len(d.Pieces))
	for i := range d.Pieces {
		sizes[i], d.Pieces[i].Runs = d.Pieces[i].Bytes(), nil
	}
	ok := true
	for i := 0; ok && i < len(d.Pieces); i++ {
		ok = len(d.Pieces[i].Runs) > 0 || d.allocateTogether(a, i, sizes) || d.Pieces[i].gather(a, sizes[i])
	}
	if _, err := d.AppendBinary(nil); !ok || err != nil {
		d.Abandon(a)
		return false
	}
	return true
}

// allocateTogether lays the first piece and all later ones of its disk side by
// side, so that one positioning serves them all.
func (d *Draft) allocateTogether(a Allocator, first int, sizes []int64) bool {
	disk := d.Pieces[first].Disk
	var total int64
	for i := first; i < len(sizes); i++ {
		if d.Pieces[i].Disk == disk {
			total += storedSize(sizes[i])
		}
	}
	e, err := a.Allocate(disk, total, true)
	if err != nil {
		return false
	}
	for i := first; i < len(sizes); i++ {
		if d.Pieces[i].Disk == disk {
			d.Pieces[i].Runs = []Run{{Offset: e.Offset, Bytes: sizes[i]}}
			e.Offset += DiskOffset(storedSize(sizes[i]))
		}
	}
	return true
}

// gather collects space for n bytes from whatever holes the disk has.
func (p *Piece) gather(a Allocator, n int64) bool {
	const maxRuns = 64
	for n > 0 && len(p.Runs) < maxRuns {
		e, err := a.Allocate(p.Disk, storedSize(n), false)
		if err != nil {
			return false
		}
		r := Run{Offset: e.Offset, Bytes: min(n, payloadSize(e.Length))}
		p.Runs = append(p.Runs, r)
		n -= r.Bytes
	}
	return n == 0
}

// Abandon gives back the space of a draft that will not be recorded.
func (d *Draft) Abandon(a Allocator) {
	for e := range d.Extents() {
		a.Unallocate(e)
	}
}
