package matroska

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

type itemKind uint8

const (
	// kindOther is adjacent blocks of tracks that views keep whole.
	kindOther itemKind = iota
	// kindPicture is a block of the video track, or one frame of a laced one.
	kindPicture
	// kindChecksum is a cluster's CRC-32, which padding would falsify.
	kindChecksum
)

// The flags of a SimpleBlock. A Block has only the second and third.
const (
	flagKey       = 0x80
	flagInvisible = 0x08
	flagLacing    = 0x06
)

// item is a stretch of a page. Bytes outside all items are Low, and appear only
// in the padded view.
type item struct {
	kind   itemKind
	source index.Range
	base   ticks // its cluster's timestamp

	// The rest describes a picture.
	level          index.Level
	time           ticks
	play           ticks // time since the file's start, without jumps
	flags          byte  // as a SimpleBlock would have them, without lacing
	grouped, laced bool
	secondField    bool
	frame          index.Range
	// Of a BlockGroup; each is zero if it is absent.
	duration, reference ticks
	additions           index.Range

	alone, thinned codec.Patch
}

// An item is stored as a tag, which holds its kind or a picture's level and the
// bits below, and then its numbers, each relative to the item before.
const (
	tagOther   = 0 // pictures have their level, 1 to 3
	tagLevel   = 3
	tagVariant = 1 << 2 // a checksum, or in a picture a second field
	tagBase    = 1 << 3
	tagGrouped = 1 << 4
	tagLaced   = 1 << 5
	tagPatched = 1 << 6
	tagJump    = 1 << 7
)

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}

// cursor is what the items so far have left behind.
type cursor struct {
	offset           int64
	base, time, skew ticks
}

// appendItems encodes the items of a page that begins at offset.
func appendItems(b []byte, items []item, offset int64) []byte {
	c := cursor{offset: offset}
	for i := range items {
		it := &items[i]
		tag := bit(it.base != c.base, tagBase) | bit(it.kind == kindChecksum || it.secondField, tagVariant)
		if it.kind == kindPicture {
			tag |= byte(it.level) | bit(it.grouped, tagGrouped) | bit(it.laced, tagLaced) |
				bit(len(it.alone)+len(it.thinned) > 0, tagPatched) | bit(it.time-it.play != c.skew, tagJump)
		}
		b = appendRange(append(b, tag), index.Range{Offset: it.source.Offset - c.offset, Length: it.source.Length})
		if tag&tagBase != 0 {
			b = wire.AppendUint(b, it.base)
		}
		if c.offset, c.base = it.source.End(), it.base; it.kind == kindPicture {
			b = c.appendPicture(b, it, tag)
		}
	}
	return b
}

func (c *cursor) appendPicture(b []byte, it *item, tag byte) []byte {
	b = wire.AppendInt(append(b, it.flags), it.time-c.time)
	b = wire.AppendUint(b, it.frame.Offset-it.source.Offset)
	if c.time, c.skew = it.time, it.time-it.play; tag&tagJump != 0 {
		b = wire.AppendInt(b, c.skew)
	}
	if it.grouped {
		b = wire.AppendInt(wire.AppendUint(wire.AppendUint(b, it.frame.Length), it.duration), it.reference)
		b = appendRange(b, index.Range{Offset: max(0, it.additions.Offset-it.source.Offset), Length: it.additions.Length})
	}
	if tag&tagPatched != 0 {
		b = wire.AppendBytes(wire.AppendBytes(b, it.alone), it.thinned)
	}
	return b
}

// decodeItems decodes a page. Every range that it returns lies within the page,
// and every patch fits its frame, to which stripping adds front bytes.
func decodeItems(data []byte, page index.Range, front int64) ([]item, error) {
	r, c := wire.NewReader(data), cursor{offset: page.Offset}
	var items []item
	for r.Len() > 0 && len(items) <= maxPageItems+maxLace {
		tag := r.Byte()
		it := item{level: index.Level(tag & tagLevel)}
		it.source.Offset = c.offset + r.Uint(page.End()-c.offset)
		it.source.Length = r.Uint(page.End() - it.source.Offset)
		if tag&tagBase != 0 {
			c.base = ticks(r.Uint(int64(maxTicks)))
		}
		switch c.offset, it.base = it.source.End(), c.base; {
		case it.level != tagOther:
			c.readPicture(r, &it, tag)
			if size := front + it.frame.Length; !it.alone.Fits(size) || !it.thinned.Fits(size) {
				r.Fail()
			}
		case tag&tagVariant != 0:
			it.kind = kindChecksum
		}
		items = append(items, it)
	}
	if r.Len() > 0 {
		r.Fail()
	}
	return items, r.Err()
}

func (c *cursor) readPicture(r *wire.Reader, it *item, tag byte) {
	it.kind, it.flags = kindPicture, r.Byte()
	it.grouped, it.laced, it.secondField = tag&tagGrouped != 0, tag&tagLaced != 0, tag&tagVariant != 0
	c.time += ticks(r.Int())
	it.frame.Offset = it.source.Offset + r.Uint(it.source.Length)
	it.frame.Length = it.source.End() - it.frame.Offset
	if tag&tagJump != 0 {
		c.skew = ticks(r.Int())
	}
	it.time, it.play = c.time, c.time-c.skew
	if it.grouped {
		it.frame.Length, it.duration, it.reference = r.Uint(it.frame.Length), ticks(r.Uint(int64(maxTicks))), ticks(r.Int())
		it.additions.Offset = it.source.Offset + r.Uint(it.source.Length)
		it.additions.Length = r.Uint(it.source.End() - it.additions.Offset)
	}
	if tag&tagPatched != 0 {
		it.alone, it.thinned = r.Bytes(), r.Bytes()
	}
}
