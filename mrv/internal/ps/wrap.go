package ps

import (
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

const (
	// trickPayload keeps packs small enough for players that guess the format
	// from the first few of them.
	trickPayload = 2000
	// packInterval is the longest that the standard allows between two packs.
	packInterval = pes.Second * 7 / 10
	// mostPacks bounds those that fill the time between two pictures.
	mostPacks = 1 << 10
)

// wrapper makes a new stream of bare pictures.
type wrapper struct{ mpeg1 bool }

// trickSystem is a system header for one video stream of any rate and buffer.
var trickSystem = []byte{0, 0, 1, systemHeader, 0, 9, 0xFF, 0xFF, 0xFF, 0, 0x21, 0xFF, pes.FirstVideo, 0xFF, 0xFF}

// Wrap implements mux.Wrapper.
func (w wrapper) Wrap(out, body *container.Edits, f mux.Frame, t *mux.Tally) {
	var buf [64]byte
	write := func(b []byte) {
		if t.Bytes += int64(len(b)); out != nil {
			out.Literal(b)
		}
	}
	for n := 0; t.Bytes > 0 && f.Stamp.Valid && f.Stamp.DTS-t.Clock > packInterval && n < mostPacks; n++ {
		t.Clock += packInterval
		write(appendPack(buf[:0], w.mpeg1, t.Clock-mux.Lead))
	}
	t.Clock = max(t.Clock, f.Stamp.DTS)
	for done, stamp := int64(0), f.Stamp; done < f.Size; done, stamp = done+trickPayload, (pes.Stamp{}) {
		n := min(trickPayload, f.Size-done)
		b := appendPack(buf[:0], w.mpeg1, t.Clock-mux.Lead)
		if t.Bytes == 0 {
			b = append(b, trickSystem...)
		}
		write(pes.Append(b, pes.FirstVideo, w.mpeg1, stamp, int(n)))
		if t.Bytes += n; out != nil {
			out.Splice(body, done, n)
		}
		t.Clock += 4 // the time that a pack takes at the highest rate
	}
}
