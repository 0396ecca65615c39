package mp4

import (
	"io"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// reader makes views from an index. It is immutable.
type reader struct {
	table *index.Table
	head
}

func open(t *index.Table) (container.Reader, error) {
	h, err := decodeHead(t.Facts.Head)
	if err != nil {
		return nil, err
	}
	return &reader{t, h}, nil
}

// page appends the samples of a page to dst.
func (r *reader) page(dst []sample, i int) ([]sample, error) {
	p := &r.table.Pages[i]
	b, err := r.table.Read(p.Data)
	if err != nil {
		return dst, err
	}
	return parsePage(dst, b, p.Source, len(r.ids))
}

// scanBatch is about how much of the index eachPage reads at once.
const scanBatch = 1 << 20

// eachPage shows the samples of every page in turn, reading many at a time.
// Their patches stay valid; the slice does not.
func (r *reader) eachPage(visit func(page int, samples []sample)) (err error) {
	var (
		samples []sample
		batch   []byte
		held    index.Range
	)
	for i := range r.table.Pages {
		p := &r.table.Pages[i]
		if p.Data.End() > held.End() || i == 0 {
			all := r.table.Pages[len(r.table.Pages)-1].Data.End() - p.Data.Offset
			held = index.Range{Offset: p.Data.Offset, Length: max(p.Data.Length, min(all, scanBatch))}
			if batch, err = r.table.Read(held); err != nil {
				return err
			}
		}
		if samples, err = parsePage(samples[:0], batch[p.Data.Offset-held.Offset:][:p.Data.Length], p.Source, len(r.ids)); err != nil {
			return err
		}
		visit(i, samples)
	}
	return nil
}

// movie parses the skeleton, and returns the body of its ftyp too.
func (r *reader) movie() (ftyp []byte, m *bmff.Movie, err error) {
	b, err := r.table.Read(r.skeleton)
	if err != nil {
		return nil, nil, err
	}
	boxes, err := bmff.Split(b, 0)
	if err == nil {
		m, err = bmff.ParseMovie(boxes.Find("moov"))
	}
	if err != nil || len(m.Tracks) != len(r.ids) {
		return nil, nil, wire.ErrDamaged
	}
	return boxes.Find("ftyp").Body, m, nil
}

// Runs gives High to the bytes between samples, such as moof boxes, since only
// the original has them. Views do read the moov.
func (r *reader) Runs(page int, dst []index.Run) ([]index.Run, error) {
	samples, err := r.page(nil, page)
	if err != nil {
		return dst, err
	}
	source := r.table.Pages[page].Source
	at := source.Offset
	reach := func(level index.Level, end int64) {
		dst, at = index.AddRun(dst, level, end-at), max(at, end)
	}
	gap := func(end int64) {
		reach(index.High, min(end, r.tables.Offset))
		reach(index.Low, min(end, r.tables.End()))
		reach(index.High, end)
	}
	for _, s := range samples {
		gap(s.Offset)
		if s.oversized() {
			s.level = index.Low
		}
		reach(s.level, s.Offset+s.Size)
	}
	gap(source.End())
	return dst, nil
}

func (r *reader) Level(level index.Level) (container.Layout, error) {
	return r.layout(r.views[level-1], container.PageParts(r.table, level), func(page int) (container.Content, error) {
		samples, err := r.page(nil, page)
		if err != nil {
			return nil, err
		}
		return r.render(samples, level, page, r.fragmented), nil
	}), nil
}

// render describes the samples that a level has, as a fragment or bare.
func (r *reader) render(samples []sample, level index.Level, number int, fragment bool) container.Content {
	var e container.Edits
	if fragment {
		e.Literal(r.appendFragment(nil, number, thin(nil, samples, r.video, level)))
	}
	for i := range samples {
		if samples[i].level <= level {
			samples[i].render(&e, level)
		}
	}
	return &e
}

// layout puts the pieces of a head before the parts of a body.
func (r *reader) layout(head pieces, body []container.Part, render func(int) (container.Content, error)) container.Layout {
	parts := make([]container.Part, len(head))
	for i := range head {
		parts[i] = head[i].part()
	}
	return container.Layout{
		Parts: slices.Concat(parts, body),
		Render: func(part int, _ io.ReaderAt) (container.Content, error) {
			if part < len(head) {
				return head[part].render(r.table)
			}
			return render(part - len(head))
		},
	}
}
