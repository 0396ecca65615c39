package mrv

import (
	"errors"
	"fmt"
	"io"
	"sort"
	"sync"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// cachedParts is how many rendered parts a View keeps: enough for two
// readers, each at a border between two. A rendered part holds no video.
const cachedParts = 4

// View is a file made from an original and its index. It is safe for
// concurrent use.
type View struct {
	src    io.ReaderAt
	layout container.Layout
	ends   []int64  // of each part in the view
	shed   *shedder // of a padded view

	mu     sync.Mutex // guards recent
	recent [cachedParts]rendered
}

var _ io.ReaderAt = (*View)(nil)

type rendered struct {
	part    int
	content container.Content
}

// View opens a view of the original in src. Levels and the padded view read
// nothing to open; trick play reads the whole index. The error wraps
// ErrNoView if the file has no view of that kind.
func (x *Index) View(src io.ReaderAt, s Spec) (*View, error) {
	v := &View{src: src}
	var err error
	switch {
	case s.Trick != NoTrick:
		v.layout, err = x.trick(s)
	case s.Level > High || s.Level < Low && s.Shed == nil:
		err = container.Refuse("%v is not a level", s.Level)
	case s.Shed != nil && x.table.Facts.Paddable:
		v.shed, err = newShedder(x, s)
		v.layout = container.Layout{Parts: container.PageParts(x.table, index.High), Render: v.shed.render}
	case s.Shed != nil || s.Level == High:
		v.layout = original(x.table)
	default:
		v.layout, err = x.reader.Level(index.Level(s.Level))
	}
	return v.open(err)
}

// open finishes a view whose layout was made with the given result.
func (v *View) open(err error) (*View, error) {
	if refusal := (*container.Refusal)(nil); errors.As(err, &refusal) {
		return nil, fmt.Errorf("%w: %w", ErrNoView, err)
	}
	if err != nil {
		return nil, err
	}
	v.ends = make([]int64, len(v.layout.Parts))
	var end int64
	for i, p := range v.layout.Parts {
		if p.Length < 0 || p.Length > wire.Max-end {
			return nil, wire.ErrDamaged
		}
		end += p.Length
		v.ends[i] = end
	}
	return v, nil
}

func (x *Index) trick(s Spec) (container.Layout, error) {
	if s.Trick > Slow || s.Factor < MinFactor || s.Factor > MaxFactor {
		return container.Layout{}, container.Refuse("trick play goes by factors from %d to %d", MinFactor, MaxFactor)
	}
	return x.reader.Trick(container.Trick{
		Motion: container.Motion(s.Trick), Factor: s.Factor, SegmentSize: s.SegmentSize, Disks: s.Disks,
	})
}

// original lays out the high view, which needs no page.
func original(t *index.Table) container.Layout {
	parts := container.PageParts(t, index.High)
	for i := range parts {
		parts[i].Source, parts[i].Index = t.Pages[i].Source, index.Range{}
	}
	return container.Layout{Parts: parts, Render: func(i int, _ io.ReaderAt) (container.Content, error) {
		return verbatim(t.Pages[i].Source), nil
	}}
}

func verbatim(r index.Range) container.Content {
	var e container.Edits
	e.Copy(r.Offset, r.Length)
	return &e
}

// Size is the view's exact length.
func (v *View) Size() int64 {
	if len(v.ends) == 0 {
		return 0
	}
	return v.ends[len(v.ends)-1]
}

// Parts is the view's timetable. The parts cover the view in order, and none
// is empty. The caller owns the result.
func (v *View) Parts() []Part {
	parts := make([]Part, 0, len(v.ends))
	for i, p := range v.layout.Parts {
		if p.Length == 0 {
			continue
		}
		floor := p.Level
		if v.shed != nil {
			floor = v.shed.floor(i)
		}
		parts = append(parts, Part{
			Offset: v.ends[i] - p.Length, Length: p.Length, At: p.At,
			Source: Range(p.Source), Index: Range(p.Index), Level: Level(p.Level), Floor: Level(floor),
		})
	}
	return parts
}

// ReadAt implements io.ReaderAt. It reads only the bytes of the original that
// the range needs, and none above the view's level. Errors of the original
// and of the index come back wrapped, and are not remembered.
func (v *View) ReadAt(p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, fmt.Errorf("read a view at offset %d: the offset is negative", off)
	}
	done := 0
	for i := sort.Search(len(v.ends), func(i int) bool { return v.ends[i] > off }); done < len(p); i++ {
		if i == len(v.ends) {
			return done, io.EOF
		}
		n := int(min(int64(len(p)-done), v.ends[i]-off))
		if n == 0 {
			continue
		}
		content, err := v.content(i)
		if err != nil {
			return done, err
		}
		if err := content.Fill(p[done:done+n], off-(v.ends[i]-content.Size()), v.src); err != nil {
			return done, err
		}
		done, off = done+n, off+int64(n)
	}
	return done, nil
}

// content renders a part outside the lock, so that a slow disk holds up only
// the readers that need it.
func (v *View) content(part int) (container.Content, error) {
	if c := v.remember(rendered{part: part}); c != nil {
		return c, nil
	}
	c, err := v.layout.Render(part, v.src)
	if err != nil {
		return nil, err
	}
	if c.Size() != v.layout.Parts[part].Length {
		return nil, fmt.Errorf("%w: part %d has %d bytes, not %d", wire.ErrDamaged, part, c.Size(), v.layout.Parts[part].Length)
	}
	return v.remember(rendered{part, c}), nil
}

// remember returns the cached content of r's part, or else r's own, and puts
// what it returns first in the cache.
func (v *View) remember(r rendered) container.Content {
	v.mu.Lock()
	defer v.mu.Unlock()
	at := len(v.recent) - 1
	for i, old := range v.recent {
		if old.content != nil && old.part == r.part {
			at, r = i, old
			break
		}
	}
	if r.content != nil {
		copy(v.recent[1:at+1], v.recent[:at])
		v.recent[0] = r
	}
	return r.content
}
