package pool

import (
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/wire"
)

// The slot map says which slots hold nodes, so that mounting need not walk the
// tree. Each checkpoint writes all of it: one page for 2 GiB of nodes.
//
//	page:    checksum u32, "SMAP", length u32, that much of the content
//	content: for each chunk with nodes: ID u16, words u16, the words (u16)
const (
	mapMagic   = "SMAP"
	mapHeader  = 12
	mapPayload = PageSize - mapHeader

	// MaxMapPages is the size of the map of the largest pool.
	MaxMapPages = MaxChunks*(4+2*MaxChunk/Granule)/mapPayload + 1
)

// MapPages bounds the number of slots that SaveMap takes.
func (p *Pool) MapPages() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return (4*len(p.chunks)+p.total/8)/mapPayload + 1
}

func (p *Pool) encodeMap() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	var b []byte
	for _, c := range p.chunks {
		if c.live.count() == 0 {
			continue
		}
		b = wire.Order.AppendUint16(b, uint16(c.ID))
		b = wire.Order.AppendUint16(b, uint16(len(c.live)))
		for _, w := range c.live {
			b = wire.Order.AppendUint16(b, w)
		}
	}
	return b
}

// SaveMap writes the slot map to free slots, which stay busy until released.
func (p *Pool) SaveMap() ([]Pointer, error) {
	var pages []Page
	var ptrs []Pointer
	for part := range slices.Chunk(p.encodeMap(), mapPayload) {
		s, ok := p.Take()
		if !ok {
			p.Release(Slots(ptrs))
			return nil, fault.ErrNoSpace
		}
		data := layout.Buffer(PageSize)
		copy(data[4:], mapMagic)
		wire.Order.PutUint32(data[8:], uint32(len(part)))
		copy(data[mapHeader:], part)
		page := Seal(s, data)
		pages, ptrs = append(pages, page), append(ptrs, page.Pointer)
	}
	p.Write(pages)
	return ptrs, nil
}

// LoadMap marks the slots of a saved map and of the nodes that it lists.
func (p *Pool) LoadMap(ptrs []Pointer) error {
	p.mu.Lock()
	for _, ptr := range ptrs {
		p.occupy(ptr.Slot)
	}
	p.mu.Unlock()
	var content []byte
	for _, ptr := range ptrs {
		data, err := p.Read(ptr)
		if err != nil {
			return err
		}
		r := wire.NewReader(data[4:])
		r.Require(string(r.Take(len(mapMagic))) == mapMagic)
		if content = append(content, r.Take(int(r.U32()))...); !r.OK() {
			return fault.Damaged("page %v is no part of a slot map", ptr.Slot)
		}
	}
	return p.decodeMap(content)
}

func (p *Pool) decodeMap(content []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := wire.NewReader(content)
	for r.Len() > 0 {
		i, ok := p.search(ChunkID(r.U16()))
		if r.Require(ok && int(r.U16()) == len(p.chunks[i].live)); !r.OK() {
			break
		}
		c := p.chunks[i]
		p.busy, p.live = p.busy-c.busy.count(), p.live-c.live.count()
		for w := range c.live {
			c.live[w] = r.U16()
			c.busy[w] |= c.live[w]
		}
		p.busy, p.live = p.busy+c.busy.count(), p.live+c.live.count()
	}
	if !r.OK() {
		return fault.Damaged("the slot map does not match the chunks")
	}
	return nil
}

// Slots returns the slots that ptrs name.
func Slots(ptrs []Pointer) []Slot {
	slots := make([]Slot, len(ptrs))
	for i, ptr := range ptrs {
		slots[i] = ptr.Slot
	}
	return slots
}
