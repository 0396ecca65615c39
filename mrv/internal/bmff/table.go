package bmff

import (
	"errors"
	"math"
)

// Sample is one sample of a track, or Count equal ones that lie side by side:
// uncompressed sound has a sample for every instant.
type Sample struct {
	Offset   int64  // in the file
	Size     int64  // of all Count together
	Time     int64  // of decoding, in the track's ticks
	Duration uint32 // of each
	Shift    int32  // from decoding to showing
	Count    uint32
	Entry    uint16 // index in Track.Entries
	Track    uint8  // index in Movie.Tracks
	Sync     bool
	NewChunk bool // it is the first of a chunk of the moov's tables
}

// End is the decode time of the next sample.
func (s *Sample) End() int64 { return s.Time + int64(s.Duration)*int64(s.Count) }

// Shown is the time at which the sample is presented, before any edit.
func (s *Sample) Shown() int64 { return s.Time + int64(s.Shift) }

var errTables = errors.New("its sample tables contradict each other")

// runs walks a table of (count, value) rows. Past the end it repeats the last
// value, as players do.
type runs struct {
	rows        []byte
	left, value uint32
}

func (r *runs) next() uint32 {
	for r.left == 0 {
		if len(r.rows) == 0 {
			return r.value
		}
		r.left, r.value, r.rows = be.Uint32(r.rows), be.Uint32(r.rows[4:]), r.rows[8:]
	}
	r.left--
	return r.value
}

// Cursor walks the samples that a moov lists for one track, in decode order.
type Cursor struct {
	track *Track
	index uint8

	durations, shifts runs
	syncs             []byte // rows of stss not yet passed
	allSync           bool
	sizes             []byte
	sizeBits          int // of a row of sizes; 0 if every sample has fixedSize
	fixedSize         uint32
	layout            []byte // rows of stsc not yet reached
	offsets           []byte // rows of stco or co64 not yet reached
	offsetWidth       int
	wholeChunks       bool // a Sample is a chunk of uncompressed sound

	count, done     uint32 // samples
	chunk           uint32 // number of the current chunk, from 1
	perChunk, entry uint32
	leftInChunk     uint32
	offset          int64
}

// Cursor starts a walk over track i. The times of later fragments continue
// from where the walk ends.
func (m *Movie) Cursor(i int) (*Cursor, error) {
	t := m.Tracks[i]
	c := &Cursor{track: t, index: uint8(i), offsetWidth: 4}
	offsets := t.Table.Find("stco")
	if !offsets.Present() {
		offsets, c.offsetWidth = t.Table.Find("co64"), 8
	}
	var errs [6]error
	c.offsets, errs[0] = offsets.rows(c.offsetWidth)
	c.durations.rows, errs[1] = t.Table.Find("stts").rows(8)
	c.shifts.rows, errs[2] = t.Table.Find("ctts").rows(8)
	c.syncs, errs[3] = t.Table.Find("stss").rows(4)
	c.layout, errs[4] = t.Table.Find("stsc").rows(12)
	errs[5] = c.parseSizes()
	for _, err := range errs {
		if err != nil {
			return nil, err
		}
	}
	if c.count > 0 && len(c.durations.rows) == 0 {
		return nil, errTables
	}
	c.allSync = !t.Table.Find("stss").Present()
	c.wholeChunks = t.Handler == Sound && c.sizeBits == 0 && countsInstants(c.durations.rows)
	t.end = 0
	return c, nil
}

// countsInstants reports whether every row of stts has a duration of one tick.
func countsInstants(rows []byte) bool {
	for ; len(rows) > 0; rows = rows[8:] {
		if be.Uint32(rows[4:]) != 1 {
			return false
		}
	}
	return true
}

func (c *Cursor) parseSizes() error {
	b := c.track.Table.Find("stsz")
	if !b.Present() {
		if b = c.track.Table.Find("stz2"); !b.Present() {
			return nil
		}
	}
	f := fields{rest: b.Body}
	f.u32()
	size, count := f.u32(), f.u32()
	switch {
	case b.Type == "stz2":
		if c.sizeBits = int(size & 0xff); c.sizeBits != 4 && c.sizeBits != 8 && c.sizeBits != 16 {
			return errTables
		}
	case size == 0:
		c.sizeBits = 32
	default:
		c.fixedSize = size
	}
	if f.failed || int64(count)*int64(c.sizeBits) > 8*int64(len(f.rest)) {
		return b.short()
	}
	c.count, c.sizes = count, f.rest
	return nil
}

// Chunks is the number of chunks that the walk has not yet entered. Those left
// at its end are empty.
func (c *Cursor) Chunks() int { return len(c.offsets) / c.offsetWidth }

// Next stores the next sample in s. It reports false at the end.
func (c *Cursor) Next(s *Sample) (bool, error) {
	if c.done == c.count {
		return false, nil
	}
	first := c.leftInChunk == 0
	if first {
		if err := c.nextChunk(); err != nil {
			return false, err
		}
	}
	*s = Sample{
		Offset: c.offset, Time: c.track.end, Count: 1,
		Entry: uint16(c.entry - 1), Track: c.index, NewChunk: first,
	}
	if c.wholeChunks {
		s.Count, s.Duration, s.Sync = min(c.leftInChunk, c.count-c.done), 1, true
		s.Size = c.soundBytes(s.Count)
	} else {
		s.Size, s.Duration, s.Shift, s.Sync = c.size(), c.durations.next(), int32(c.shifts.next()), c.sync()
	}
	if s.Size < 0 || s.Size > maxSize || s.End() > maxSize {
		return false, errTables
	}
	c.done += s.Count
	c.leftInChunk -= s.Count
	c.offset += s.Size
	c.track.end = s.End()
	return true, nil
}

func (c *Cursor) nextChunk() error {
	if len(c.offsets) == 0 {
		return errTables
	}
	offset := uint64(be.Uint32(c.offsets))
	if c.offsetWidth == 8 {
		offset = be.Uint64(c.offsets)
	}
	c.offsets = c.offsets[c.offsetWidth:]
	c.chunk++
	for len(c.layout) > 0 && be.Uint32(c.layout) <= c.chunk {
		c.perChunk, c.entry, c.layout = be.Uint32(c.layout[4:]), be.Uint32(c.layout[8:]), c.layout[12:]
	}
	if offset > maxSize || c.perChunk == 0 || c.entry == 0 || int64(c.entry) > int64(len(c.track.Entries)) {
		return errTables
	}
	c.offset, c.leftInChunk = int64(offset), c.perChunk
	return nil
}

func (c *Cursor) size() int64 {
	i := int(c.done)
	switch c.sizeBits {
	case 32:
		return int64(be.Uint32(c.sizes[4*i:]))
	case 16:
		return int64(be.Uint16(c.sizes[2*i:]))
	case 8:
		return int64(c.sizes[i])
	case 4:
		return int64(c.sizes[i/2] >> (4 * (1 - i%2)) & 0xf)
	}
	return int64(c.fixedSize)
}

func (c *Cursor) sync() bool {
	number := c.done + 1
	for len(c.syncs) > 0 && be.Uint32(c.syncs) < number {
		c.syncs = c.syncs[4:]
	}
	return c.allSync || len(c.syncs) > 0 && be.Uint32(c.syncs) == number
}

// soundBytes is the length of n instants of sound, or negative if it is
// unknown. In QuickTime's tables a size of 1 stands for "see the description".
func (c *Cursor) soundBytes(n uint32) int64 {
	e := &c.track.Entries[c.entry-1]
	bytes, samples := uint64(c.fixedSize), uint64(1)
	switch {
	case e.packetBytes > 0 && (e.packetSamples > 1 || e.packetSamples == 1 && c.fixedSize == 1):
		bytes, samples = uint64(e.packetBytes), uint64(e.packetSamples)
	case c.fixedSize == 1:
		return -1
	}
	return int64(min((uint64(n)+samples-1)/samples*bytes, math.MaxInt64))
}
