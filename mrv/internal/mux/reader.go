package mux

import (
	"io"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// Syntax is what sets one container apart.
type Syntax struct {
	Name string
	// Head is stored in the index, for the container to find its Syntax again.
	Head []byte
	// Timed containers have timestamps.
	Timed bool
	// Packets says that carriers are transport packets: each has one level,
	// and PES packets span many.
	Packets bool
	// CarrierSize, if set, is that of all carriers but Junk.
	CarrierSize int64
	NewRenderer func() Renderer
	Wrapper     Wrapper
}

// Renderer turns pages into the parts of a view. Its results are valid until
// its next call.
type Renderer interface {
	// Render also advances the page's Counters of the chosen level.
	Render(p *Page, c Choice) container.Content
}

// Padder is a Renderer whose container has padding.
type Padder interface {
	// Pad renders a page in exactly its source's length, or returns nil.
	Pad(p *Page, c Choice) container.Content
}

// Reader makes views from the pages of a Builder.
type Reader struct {
	table  *index.Table
	syntax Syntax
}

var (
	_ container.Reader = (*Reader)(nil)
	_ container.Padder = (*Reader)(nil)
)

// NewReader reads an index that was built with the same syntax.
func NewReader(t *index.Table, s Syntax) *Reader { return &Reader{t, s} }

func (r *Reader) page(i int) (*Page, error) {
	data, err := r.table.Read(r.table.Pages[i].Data)
	if err != nil {
		return nil, err
	}
	p, err := decode(data, r.table.Pages[i].Source)
	if err != nil {
		return nil, err
	}
	for _, c := range p.Cells {
		if r.syntax.CarrierSize != 0 && c.Kind != Junk && c.Size() != r.syntax.CarrierSize {
			return nil, wire.ErrDamaged
		}
	}
	return p, nil
}

// Runs implements container.Reader.
func (r *Reader) Runs(page int, dst []index.Run) ([]index.Run, error) {
	p, err := r.page(page)
	if err != nil {
		return nil, err
	}
	return p.runs(dst, r.syntax.Packets), nil
}

// Level implements container.Reader.
func (r *Reader) Level(level index.Level) (container.Layout, error) {
	render := func(page int, _ io.ReaderAt) (container.Content, error) {
		p, err := r.page(page)
		if err != nil {
			return nil, err
		}
		return r.syntax.NewRenderer().Render(p, Choice{Level: level}), nil
	}
	return container.Layout{Parts: container.PageParts(r.table, level), Render: render}, nil
}

// Pad implements container.Padder.
func (r *Reader) Pad(page int, level index.Level) (container.Content, error) {
	padder, ok := r.syntax.NewRenderer().(Padder)
	if !ok {
		return nil, wire.ErrDamaged
	}
	p, err := r.page(page)
	if err != nil {
		return nil, err
	}
	return padder.Pad(p, Choice{Level: level, Padded: true, Afresh: r.table.Pages[page].Entry == index.Leaning}), nil
}
