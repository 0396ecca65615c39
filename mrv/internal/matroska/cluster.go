package matroska

import (
	"math"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// block is an item as a view holds it.
type block struct {
	*item
	// A block is copied whole unless it is rebuilt, from the fields below.
	rebuilt                   bool
	time, duration, reference ticks
	key                       bool
	patch                     codec.Patch
}

// blockWriter renders blocks, and the clusters around them.
type blockWriter struct {
	head *head
	out  *container.Edits

	// The cluster being gathered: its size must be written before its blocks.
	base    ticks
	pending []block
	size    int64

	before, after []byte // scratch
}

func (w *blockWriter) reset(h *head, out *container.Edits) { w.head, w.out = h, out }

// writeLevel renders a page of the low or the medium view.
func (w *blockWriter) writeLevel(items []item, level index.Level) {
	for i := range items {
		switch it := &items[i]; {
		case it.kind == kindOther:
			w.add(block{item: it}, it.base)
		case it.shownAt(level):
			b := block{
				item: it, time: it.time, duration: it.duration, reference: it.reference,
				key: it.flags&flagKey != 0, patch: it.thinned,
			}
			if level == index.Low {
				b.key, b.patch = !it.secondField, it.alone
			}
			b.rebuilt = len(b.patch) > 0 || it.laced || len(w.head.stripped) > 0 || b.key != (it.flags&flagKey != 0)
			if b.rebuilt && !reaches(it.base, b.time) {
				w.add(b, b.time)
			} else {
				w.add(b, it.base)
			}
		}
	}
	w.flush()
}

// reaches reports whether a cluster's timestamp is near enough to a block's.
func reaches(base, t ticks) bool { return t-base >= math.MinInt16 && t-base <= math.MaxInt16 }

// addRetimed adds a rebuilt block, to the current cluster if that is near enough.
func (w *blockWriter) addRetimed(b block) {
	if b.rebuilt = true; len(w.pending) > 0 && reaches(w.base, b.time) {
		w.add(b, w.base)
	} else {
		w.add(b, b.time)
	}
}

// add appends a block to a cluster with the given timestamp.
func (w *blockWriter) add(b block, base ticks) {
	if base != w.base {
		w.flush()
	}
	w.base, w.pending = base, append(w.pending, b)
	if b.rebuilt {
		w.size += w.wrap(&b)
	} else {
		w.size += b.source.Length
	}
}

// flush ends the cluster.
func (w *blockWriter) flush() {
	if len(w.pending) == 0 {
		return
	}
	w.after = appendUint(w.after[:0], idTimestamp, int64(w.base))
	w.before = append(appendHeader(w.before[:0], idCluster, int64(len(w.after))+w.size), w.after...)
	w.out.Literal(w.before)
	for i := range w.pending {
		if b := &w.pending[i]; b.rebuilt {
			w.rebuild(b)
		} else {
			w.out.Copy(b.source.Offset, b.source.Length)
		}
	}
	w.pending, w.size = w.pending[:0], 0
}

// wrap prepares the bytes before and after a rebuilt block's frame, and returns
// the size of the whole element.
func (w *blockWriter) wrap(b *block) int64 {
	trackLength := vintLength(w.head.track)
	frame := int64(len(w.head.stripped)) + b.frame.Length + b.patch.Growth()
	size, flags := int64(trackLength)+3+frame, b.flags&^flagKey
	w.after = w.after[:0]
	if b.grouped {
		if b.duration > 0 {
			w.after = appendUint(w.after, idBlockDuration, int64(b.duration))
		}
		if !b.key {
			w.after = appendInt(w.after, idReferenceBlock, int64(b.reference))
		}
		group := elementSize(idBlock, size) + int64(len(w.after)) + b.additions.Length
		w.before = appendHeader(appendHeader(w.before[:0], idBlockGroup, group), idBlock, size)
	} else {
		w.before, flags = appendHeader(w.before[:0], idSimpleBlock, size), flags|bit(b.key, flagKey)
	}
	w.before = appendVint(w.before, w.head.track, trackLength)
	w.before = append(appendDigits(w.before, uint64(b.time-w.base), 2), flags)
	return int64(len(w.before)+len(w.after)) + frame + b.additions.Length
}

func (w *blockWriter) rebuild(b *block) {
	w.wrap(b)
	w.out.Literal(w.before)
	var done int64
	for e := range b.patch.Edits() {
		w.copyFrame(b.frame, done, e.Offset)
		w.out.Literal(e.Insert)
		done = e.Offset + e.Remove
	}
	w.copyFrame(b.frame, done, int64(len(w.head.stripped))+b.frame.Length)
	w.out.Literal(w.after)
	w.out.Copy(b.additions.Offset, b.additions.Length)
}

// copyFrame copies a range of a frame, in which its stripped bytes count.
func (w *blockWriter) copyFrame(stored index.Range, from, to int64) {
	front := int64(len(w.head.stripped))
	w.out.Literal(w.head.stripped[min(from, front):min(to, front)])
	from = max(from, front)
	w.out.Copy(stored.Offset+from-front, to-from)
}
