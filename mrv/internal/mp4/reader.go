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
	return (&pageReader{reader: r}).page(dst, i)
}

// pageReader reads the index ahead, for a caller that wants many pages in order.
type pageReader struct {
	*reader
	ahead int64
	held  index.Range
	bytes []byte
}

func (r *reader) sequential() *pageReader { return &pageReader{reader: r, ahead: 1 << 20} }

func (r *pageReader) page(dst []sample, i int) (_ []sample, err error) {
	pages := r.table.Pages
	data := pages[i].Data
	if data.Offset < r.held.Offset || data.End() > r.held.End() || r.bytes == nil {
		rest := pages[len(pages)-1].Data.End() - data.Offset
		r.held = index.Range{Offset: data.Offset, Length: max(data.Length, min(rest, r.ahead))}
		if r.bytes, err = r.table.Read(r.held); err != nil {
			return dst, err
		}
	}
	return parsePage(dst, r.bytes[data.Offset-r.held.Offset:][:data.Length], pages[i].Source, len(r.ids))
}

// eachPage shows the samples of every page in turn, in a slice that it reuses.
func (r *reader) eachPage(visit func(page int, samples []sample)) (err error) {
	var samples []sample
	pages := r.sequential()
	for i := range r.table.Pages {
		if samples, err = pages.page(samples[:0], i); err != nil {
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
	if r.cutOff > 0 && r.cutOff < source.End() {
		gap(r.cutOff)
		reach(index.Low, source.End())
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
