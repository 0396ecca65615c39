package mp4

import (
	"math"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
)

// maxChunk is the length at which a chunk of pictures ends, though more follow.
const maxChunk = 1 << 20

// picture is a video sample's place in a view.
type picture struct {
	offset, size int64 // in the mdat's body
	time, shown  int64
	entry        uint16
	sync         bool
}

// pictureTables builds the sample tables of a view's video track. Each picture
// lasts until the next, so all keep the times at which they are shown.
type pictureTables struct {
	durations, shifts             runTable
	sizes, syncs, layout, offsets table

	last                      picture
	chunkStart, inChunk       int64
	rowSamples, rowEntry      int64 // the last row of layout
	shifted, early, overflown bool
}

func (t *pictureTables) add(p picture) {
	if t.sizes.rows == 0 {
		p.time = 0 // tables cannot start later
	} else {
		t.lastUntil(p.time)
	}
	if t.inChunk == 0 || p.offset != t.last.offset+t.last.size || p.entry != t.last.entry || p.offset-t.chunkStart >= maxChunk {
		t.endChunk()
		t.offsets.add(p.offset)
		t.chunkStart = p.offset
	}
	shift := p.shown - p.time
	t.shifts.repeat(shift)
	t.shifted, t.early = t.shifted || shift != 0, t.early || shift < 0
	t.overflown = t.overflown || shift != int64(int32(shift))
	t.sizes.add(p.size)
	if p.sync {
		t.syncs.add(t.sizes.rows)
	}
	t.last, t.inChunk = p, t.inChunk+1
}

func (t *pictureTables) lastUntil(time int64) {
	t.durations.repeat(time - t.last.time)
	t.overflown = t.overflown || time < t.last.time || time-t.last.time > math.MaxUint32
}

func (t *pictureTables) endChunk() {
	if entry := int64(t.last.entry) + 1; t.inChunk > 0 && (t.inChunk != t.rowSamples || entry != t.rowEntry) {
		t.layout.add(t.offsets.rows, t.inChunk, entry)
		t.rowSamples, t.rowEntry = t.inChunk, entry
	}
	t.inChunk = 0
}

// finish ends the track at a time, and returns all tables but the offsets.
// QuickTime has negative shifts in version 0 of ctts; ISO needs version 1.
func (t *pictureTables) finish(end int64, quickTime bool) (pieces, error) {
	if t.sizes.rows > 0 {
		t.lastUntil(end)
	}
	if t.overflown {
		return nil, container.Refuse("the view's pictures would be too far apart for the track's timescale")
	}
	t.endChunk()
	t.durations.end()
	t.shifts.end()
	boxes := t.durations.box("stts", 0)
	if t.shifted {
		boxes = slices.Concat(boxes, t.shifts.box("ctts", uint32(flagIf(t.early && !quickTime, 1<<24))))
	}
	if t.syncs.rows < t.sizes.rows {
		boxes = slices.Concat(boxes, t.syncs.box("stss", 0))
	}
	return slices.Concat(boxes, t.layout.box("stsc", 0), t.sizes.box("stsz", 0, 0)), nil
}

// plainHead returns all that precedes the samples of a plain view. moov makes
// that box for samples that begin at base, with offsets of 32 or 64 bits.
func plainHead(ftyp []byte, body int64, moov func(base int64, wide bool) pieces) pieces {
	assemble := func(base int64, wide bool) pieces {
		return slices.Concat(fileType(ftyp), moov(base, wide), text(bmff.AppendHeader(nil, "mdat", body)))
	}
	wide := assemble(0, false).length()+body > math.MaxUint32
	return assemble(assemble(0, wide).length(), wide)
}
