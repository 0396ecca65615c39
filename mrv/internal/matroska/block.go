package matroska

import (
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

const (
	// maxGroupChildren bounds the work for one BlockGroup.
	maxGroupChildren = 64
	// maxLace is the most frames in a block. Empty ones can overfill a page.
	maxLace = 256
)

// takeBlock reads a SimpleBlock or a BlockGroup, and reports whether it is sound.
func (b *builder) takeBlock(e element) (ok bool, err error) {
	it, block := item{source: e.extent(), base: b.cluster.base, grouped: e.id == idBlockGroup}, e
	var hasState bool
	if it.grouped {
		if block, hasState, ok = b.readGroup(e, &it); !ok {
			return false, nil
		}
	}
	header := b.file.peek(block.body, int(min(block.size, 8+3)))
	track, n := readVint(header)
	if n == 0 || len(header) < n+3 {
		return false, nil
	}
	it.time = it.base + ticks(readInt(header[n:n+2]))
	flags := header[n+2]
	switch {
	case !b.tracks.numbers[track]:
		return false, nil
	case track != b.head.track:
		b.pages.addOther(it.source, it.base, it.time)
		return true, nil
	case hasState:
		return false, container.Refuse("its video blocks change the codec's state")
	case it.grouped:
		it.flags |= flags & flagInvisible
	default:
		it.flags = flags &^ flagLacing
	}
	it.frame = index.Range{Offset: block.body + int64(n+3), Length: block.size - int64(n+3)}
	if lacing := lacing(flags & flagLacing); lacing != noLacing {
		return b.takeLace(it, lacing)
	}
	return true, b.takePicture(it)
}

// readGroup fills in what a BlockGroup says of its Block, and returns that.
func (b *builder) readGroup(group element, it *item) (block element, hasState, ok bool) {
	it.flags = flagKey
	for at, count := group.body, 0; at < group.end(); count++ {
		e, ok := b.file.element(at)
		if !ok || !e.within(group.end()) || count == maxGroupChildren {
			return block, false, false
		}
		switch e.id {
		case idBlock:
			block = e
		case idBlockAdditions:
			it.additions = e.extent()
		case idBlockDuration:
			it.duration = ticks(min(readUint(b.file.peek(e.body, int(min(e.size, 8)))), uint64(maxPlay/b.head.scale)))
		case idReferenceBlock:
			reference := ticks(readInt(b.file.peek(e.body, int(min(e.size, 8)))))
			it.flags, it.reference = 0, max(-maxTicks, min(reference, maxTicks))
		case idCodecState:
			hasState = true
		}
		at = e.end()
	}
	return block, hasState, block.id == idBlock
}

func (b *builder) takePicture(it item) error {
	b.frames.offset = it.frame.Offset
	p, err := b.sampler.Sample(&b.frames, codec.Sample{
		Size: int64(len(b.head.stripped)) + it.frame.Length, Sync: it.flags&flagKey != 0,
	})
	if err != nil {
		return err
	}
	if b.tracks.video.decodeTimes && (p.Level == codec.Disposable || p.Level == codec.Key && !p.Resumes) {
		return container.Refuse("its B pictures are stored as in AVI, without the times at which to show them")
	}
	it.kind, it.level, it.secondField = kindPicture, index.Level(p.Level), p.SecondField
	b.pages.addPicture(it, p)
	return nil
}

// lacing is how a block holds several frames.
type lacing byte

const (
	noLacing    lacing = 0x00
	xiphLacing  lacing = 0x02
	fixedLacing lacing = 0x04
	ebmlLacing  lacing = 0x06
)

// takeLace takes the frames of a laced video block, which views store one a block.
func (b *builder) takeLace(it item, kind lacing) (ok bool, err error) {
	header := b.file.peek(it.frame.Offset, int(min(it.frame.Length, maxPeek)))
	var used int
	if b.laces, used, ok = readLace(b.laces[:0], header, it.frame.Length, kind); !ok {
		return false, nil
	}
	start, step := it.time, b.head.frame
	if it.duration > 0 {
		step = min(longestGap, time.Duration(it.duration)*b.head.scale/time.Duration(len(b.laces)))
	}
	it.laced, it.duration, it.additions = true, 0, index.Range{}
	it.frame.Length = int64(used)
	for i, size := range b.laces {
		it.frame = index.Range{Offset: it.frame.End(), Length: size}
		it.source, it.time = it.frame, start+ticks(time.Duration(i)*step/b.head.scale)
		if err := b.takePicture(it); err != nil {
			return false, err
		}
		it.flags &^= flagKey // it is known only of the first frame
	}
	return true, nil
}

// readLace appends the sizes of the frames in a block's payload, which begins
// with header. Used is the number of bytes that state them.
func readLace(sizes []int64, header []byte, payload int64, kind lacing) (_ []int64, used int, ok bool) {
	if len(header) == 0 {
		return sizes, 0, false
	}
	count, used := int64(header[0])+1, 1
	var size, sum int64
	for i := range count - 1 {
		value, n := (payload-1)/count, 0
		switch kind {
		case xiphLacing:
			value, n = readXiphSize(header[used:])
		case ebmlLacing:
			if value, n = readVint(header[used:]); i > 0 && n > 0 {
				value += size - (1<<(7*n-1) - 1) // a signed difference
			}
		}
		size, used = value, used+n
		if sum += size; n == 0 && kind != fixedLacing || size < 0 || sum > payload {
			return sizes, 0, false
		}
		sizes = append(sizes, size)
	}
	last := payload - int64(used) - sum
	return append(sizes, last), used, last >= 0 && (kind != fixedLacing || (payload-1)%count == 0)
}

// readXiphSize decodes a sum of bytes that ends with the first below 255.
func readXiphSize(b []byte) (size int64, length int) {
	for i, digit := range b {
		if size += int64(digit); digit != 0xff {
			return size, i + 1
		}
	}
	return 0, 0
}
