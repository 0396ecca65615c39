package volume

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sort"
	"sync"

	"mrvfs/fs/internal/tokens"
	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// content is what a handle reads: a file's own bytes, or a view of them.
type content struct {
	source *reader
	tokens tokens.Set
	// The rest is set only if the tokens need a video.
	video video
	// pages is the hidden file of the index, on which this holds a reference.
	pages *file
	// view is nil if the bytes are the original's, and padded set if it has
	// the original's size and sheds pictures under load.
	view   *mrv.View
	padded bool
	parts  func() []mrv.Part
	// rendition describes the view if it is cut for streaming.
	rendition *mrv.Rendition
	cut       Cut
}

// An openedIndex is the index that a hidden file holds, read once for all who use it.
type openedIndex struct {
	mu    sync.Mutex
	index *mrv.Index
}

func (o *openedIndex) get(pages *file) (index *mrv.Index, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.index == nil {
		o.index, err = mrv.OpenIndex(&reader{f: pages}, pages.length())
	}
	return o.index, err
}

// openIndex returns the file's index, with a reference to its hidden file if it
// has one.
func (f *file) openIndex(ctx context.Context) (x video, pages *file, err error) {
	const maxTries = 3
	for try := 1; ; try++ {
		if x, err = f.video(ctx); err != nil {
			return x, nil, err
		}
		if x.state != meta.IndexReady {
			return x, nil, noViews(x.summary.Reason)
		}
		if x.id == 0 {
			return x, nil, nil
		}
		if pages, err = f.v.acquire(x.id); err == nil && x.memory == nil {
			if x.memory, err = pages.opened.get(pages); err != nil {
				pages.release()
			}
		}
		if err == nil {
			return x, pages, nil
		}
		if try == maxTries {
			return x, nil, diskError{err}
		}
		if !x.growing {
			f.distrust(x.id, err)
		}
	}
}

// openContent opens what the tokens ask for. The caller closes it.
func openContent(ctx context.Context, source *reader, set tokens.Set) (*content, error) {
	c := &content{source: source, tokens: set}
	if !set.NeedsVideo() {
		return c, nil
	}
	var err error
	if c.video, c.pages, err = source.f.openIndex(ctx); err != nil {
		return nil, err
	}
	f := source.f
	spec := mrv.Spec{Level: cmp.Or(set.Level, mrv.High), Trick: set.Trick, Factor: set.Factor}
	if set.Trick != mrv.NoTrick {
		spec.SegmentSize, spec.Disks = f.policy.SegmentSize, int(f.v.disks.count.Load())
	}
	whole := spec.Level == mrv.High && spec.Trick == mrv.NoTrick
	if c.padded = whole && set.Auto && c.video.summary.Paddable && !c.video.growing; c.padded {
		spec.Shed = source.affordable
	}
	if whole && !c.padded {
		c.parts = func() []mrv.Part { return originalParts(c.video.memory) }
		return c, nil
	}
	if c.view, err = c.video.memory.View(source, spec); err != nil {
		c.close()
		return nil, err
	}
	c.parts = sync.OnceValue(c.view.Parts)
	return c, nil
}

// originalParts returns the timetable of the original. Only a new plan needs it,
// so it is not kept.
func originalParts(index *mrv.Index) []mrv.Part {
	view, err := index.View(nil, mrv.Spec{Level: mrv.High})
	if err != nil {
		return nil // the original reads all the same, and plays at a steady rate
	}
	return view.Parts()
}

// affordable returns the level at which the reader's stream fetches a range.
func (r *reader) affordable(from, to int64) mrv.Level {
	if st := r.stream.Load(); st != nil {
		if level := st.Level(from, to); uint32(level) < r.topLevel.Load() {
			return max(mrv.Level(level), mrv.Low)
		}
	}
	return mrv.High
}

func (c *content) close() {
	if c.pages != nil {
		c.pages.release()
	}
}

func (c *content) size() int64 {
	if c.view != nil {
		return c.view.Size()
	}
	return c.source.f.length()
}

func (c *content) read(off int64, n int) (*Reply, error) {
	if c.view == nil {
		return c.source.read(off, n)
	}
	reply := newReply()
	p := reply.buffer(int(max(min(int64(n), c.view.Size()-off), 0)))
	if len(p) == 0 {
		return reply, nil
	}
	got, err := c.view.ReadAt(p, off)
	f := c.source.f
	f.mu.Lock()
	changed := f.epoch != c.video.epoch
	f.mu.Unlock()
	switch {
	case changed:
		err = errChanged
	case got == len(p):
		reply.add(p)
		return reply, nil
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	}
	reply.Release()
	return nil, err
}

// addNeeds notes what reading [from, to) takes from the disks, and returns how
// far the reads reach, which may be further.
func (c *content) addNeeds(list *needList, from, to int64) (reached int64, err error) {
	f := c.source.f
	if c.view == nil {
		to = (to + f.policy.SegmentSize - 1) / f.policy.SegmentSize * f.policy.SegmentSize
		mappings, err := f.mappings(from, to)
		list.add(mappings, wantAll(from, to))
		return to, err
	}
	parts := c.parts()
	parts = parts[sort.Search(len(parts), func(i int) bool { return parts[i].Offset+parts[i].Length > from }):]
	parts = parts[:sort.Search(len(parts), func(i int) bool { return parts[i].Offset >= to })]
	if len(parts) == 0 {
		return to, nil
	}
	last := parts[len(parts)-1]
	reached = last.Offset + last.Length
	for _, p := range parts {
		w := want{Range: p.Source, from: p.Offset, to: p.Offset + p.Length, level: p.Level, floor: p.Floor}
		err = errors.Join(err, list.addRange(f, w))
		if w.Range, w.grain = p.Index, indexGrain; c.pages != nil {
			err = errors.Join(err, list.addRange(c.pages, w))
		}
	}
	return reached, err
}

func (l *needList) addRange(f *file, w want) error {
	if w.Length <= 0 {
		return nil
	}
	mappings, err := f.mappings(w.Offset, min(w.Offset+w.Length, layout.MaxFileSize))
	l.add(mappings, w)
	return err
}

// viewSize returns the size of what the tokens make of a regular file.
func (v *Volume) viewSize(ctx context.Context, n meta.Inode, set tokens.Set) (int64, error) {
	x := video{indexRecord: indexOf(n)}
	key := trickKey{n.ID, n.Revision, set.Trick, set.Factor, v.disks.count.Load()}
	if size, ok := v.trickSizes.get(key); ok {
		return size, nil
	}
	if x.state == meta.IndexStale || x.state == meta.IndexReady && set.Trick != mrv.NoTrick {
		f, err := v.acquire(n.ID)
		if err != nil {
			return 0, err
		}
		defer f.release()
		if set.Trick != mrv.NoTrick {
			return f.trickSize(ctx, key, set)
		}
		if x, err = f.video(ctx); err != nil {
			return 0, err
		}
	}
	switch {
	case x.state != meta.IndexReady:
		return 0, noViews(x.summary.Reason)
	case set.Level == 0 || set.Level == mrv.High:
		return n.Size, nil
	}
	return x.summary.Sizes[set.Level-mrv.Low], nil
}

func (f *file) trickSize(ctx context.Context, key trickKey, set tokens.Set) (int64, error) {
	c, err := openContent(ctx, &reader{f: f}, set)
	if err != nil {
		return 0, err
	}
	defer c.close()
	if !c.video.growing && c.video.revision == key.revision {
		f.v.trickSizes.put(key, c.size())
	}
	return c.size(), nil
}

type trickKey struct {
	inode    meta.InodeID
	revision uint64
	trick    mrv.Trick
	factor   int
	disks    int32
}

// trickSizes remembers the sizes of trick views, which take a whole index to find.
type trickSizes struct {
	mu    sync.Mutex
	sizes map[trickKey]int64
}

func (t *trickSizes) get(key trickKey) (size int64, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	size, ok = t.sizes[key]
	return size, ok
}

func (t *trickSizes) put(key trickKey, size int64) {
	const most = 16 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sizes == nil || len(t.sizes) >= most {
		t.sizes = map[trickKey]int64{}
	}
	t.sizes[key] = size
}
