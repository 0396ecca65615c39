package matroska

import (
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// reader makes the views of one index.
type reader struct {
	table *index.Table
	head  *head
}

var (
	_ container.Reader = (*reader)(nil)
	_ container.Padder = (*reader)(nil)
)

func open(t *index.Table) (container.Reader, error) {
	h, err := decodeHead(t.Facts.Head)
	if err != nil {
		return nil, err
	}
	return &reader{t, h}, nil
}

func (r *reader) items(page int) ([]item, error) {
	p := &r.table.Pages[page]
	data, err := r.table.Read(p.Data)
	if err != nil {
		return nil, err
	}
	return decodeItems(data, p.Source, int64(len(r.head.stripped)))
}

// Runs implements container.Reader.
func (r *reader) Runs(page int, dst []index.Run) ([]index.Run, error) {
	items, err := r.items(page)
	if err != nil {
		return nil, err
	}
	source := r.table.Pages[page].Source
	done := source.Offset
	for i := range items {
		if it := &items[i]; it.kind == kindPicture {
			dst = index.AddRun(index.AddRun(dst, index.Low, it.source.Offset-done), it.level, it.source.Length)
			done = it.source.End()
		}
	}
	return index.AddRun(dst, index.Low, source.End()-done), nil
}

// Level implements container.Reader.
func (r *reader) Level(level index.Level) (container.Layout, error) {
	s := r.head.levelSegment(r.table)
	s.clusters, s.end = container.PageParts(r.table, level), r.table.Totals.Duration
	s.render = func(page int) (container.Content, error) {
		items, err := r.items(page)
		if err != nil {
			return nil, err
		}
		w := blockWriter{head: r.head, out: new(container.Edits)}
		w.writeLevel(items, level)
		return w.out, nil
	}
	return s.layout(), nil
}

// Pad implements container.Padder. Shed blocks become Void elements, and so do
// the checksums of their clusters; sizes and cues stay true.
func (r *reader) Pad(page int, level index.Level) (container.Content, error) {
	items, err := r.items(page)
	if err != nil {
		return nil, err
	}
	source := r.table.Pages[page].Source
	var out container.Edits
	var header []byte
	done := source.Offset
	for i := range items {
		it := &items[i]
		if it.kind != kindChecksum && it.level <= level {
			continue
		}
		if it.source.Length < 2 || it.laced {
			return nil, wire.ErrDamaged
		}
		width := int(min(8, it.source.Length-1))
		zeros := it.source.Length - 1 - int64(width)
		header = appendVint(appendID(header[:0], idVoid), zeros, width)
		out.Copy(done, it.source.Offset-done)
		out.Literal(header)
		out.Repeat(0, zeros)
		done = it.source.End()
	}
	out.Copy(done, source.End()-done)
	return &out, nil
}
