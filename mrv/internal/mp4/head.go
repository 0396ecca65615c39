package mp4

import (
	"math"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// head is what an open index holds in memory: index.Facts.Head, decoded.
type head struct {
	fragmented bool
	video      uint8       // the track that views thin
	ids        []uint32    // of every track
	tables     index.Range // of the original: its moov, and all before a leading one
	cutOff     int64       // where an oversized sample begins in which the file ends, or 0
	skeleton   index.Range // of the index: an ftyp and a moov without samples
	views      [2]pieces   // what precedes the first page, at Low and Medium
}

func appendRange(b []byte, r index.Range) []byte {
	return wire.AppendUint(wire.AppendUint(b, r.Offset), r.Length)
}

func readRange(r *wire.Reader) index.Range {
	return index.Range{Offset: r.Uint(wire.Max), Length: r.Uint(wire.Max)}
}

func (h *head) encode() []byte {
	b := []byte{byte(flagIf(h.fragmented, 1)), h.video}
	b = wire.AppendUint(b, len(h.ids))
	for _, id := range h.ids {
		b = wire.AppendUint(b, id)
	}
	b = wire.AppendUint(appendRange(appendRange(b, h.tables), h.skeleton), h.cutOff)
	for _, view := range h.views {
		b = wire.AppendUint(b, len(view))
		for _, p := range view {
			b = wire.AppendUint(append(b, byte(p.kind), p.columns), p.length)
			b = appendRange(wire.AppendUint(b, p.base), p.at)
		}
	}
	return b
}

func decodeHead(b []byte) (h head, err error) {
	r := wire.NewReader(b)
	h.fragmented, h.video = r.Byte() != 0, r.Byte()
	for range r.Uint(bmff.MaxTracks) {
		h.ids = append(h.ids, uint32(r.Uint(math.MaxUint32)))
	}
	h.tables, h.skeleton, h.cutOff = readRange(r), readRange(r), r.Uint(wire.Max)
	for i := range h.views {
		for n := r.Count(); n > 0 && r.Err() == nil; n-- {
			h.views[i] = append(h.views[i], piece{
				kind: pieceKind(r.Byte()), columns: r.Byte(), length: r.Uint(wire.Max), base: r.Uint(wire.Max), at: readRange(r),
			})
		}
	}
	if int(h.video) >= len(h.ids) {
		r.Fail()
	}
	return h, r.Err()
}
