package layout

import "slices"

// An Image is a row of blocks as they lie on a disk.
type Image struct {
	Disk   DiskIndex
	Offset DiskOffset
	Blocks [][]byte
}

// A cursor moves forward through a list of buffers without changing the list.
type cursor struct {
	bufs [][]byte
	used int // of bufs[0]
}

// peek returns the contiguous bytes ahead; none only at the end.
func (c *cursor) peek() []byte {
	for len(c.bufs) > 0 && c.used >= len(c.bufs[0]) {
		c.used -= len(c.bufs[0])
		c.bufs = c.bufs[1:]
	}
	if len(c.bufs) == 0 {
		return nil
	}
	return c.bufs[0][c.used:]
}

func (c *cursor) copyFrom(src *cursor, n int64) {
	for n > 0 {
		from := src.peek()
		moved := copy(c.peek(), from[:min(int64(len(from)), n)])
		if moved == 0 {
			panic("layout: less data than the stripe was placed for")
		}
		c.used += moved
		src.used += moved
		n -= int64(moved)
	}
}

// Encode sorts data, the file's bytes from the stripe's offset on, into
// components, and adds parity and checksums. It calls buffer for each block of
// BlockSize bytes that it needs, and returns what is to be written.
func (d *Draft) Encode(data [][]byte, buffer func() []byte) ([]Image, error) {
	var (
		blocks   []Block
		bufs     [][]byte
		payloads = make([][][]byte, len(d.Pieces))
	)
	for i, p := range d.Pieces {
		for b := range d.Blocks(i, 0, p.Bytes()) {
			buf := buffer()[:b.Length]
			blocks, bufs = append(blocks, b), append(bufs, buf)
			payloads[i] = append(payloads[i], buf[:b.Payload])
		}
	}
	d.sort(&cursor{bufs: data}, slices.Concat(payloads...))
	if err := d.encodeParity(payloads); err != nil {
		return nil, err
	}
	var images []Image
	for i, b := range blocks {
		d.Seal(b, bufs[i])
		if i == 0 || b.Disk != blocks[i-1].Disk || b.Offset != blocks[i-1].End() {
			images = append(images, Image{Disk: b.Disk, Offset: b.Offset})
		}
		last := &images[len(images)-1]
		last.Blocks = append(last.Blocks, bufs[i])
	}
	return images, nil
}

func (d *Draft) sort(src *cursor, payload [][]byte) {
	for i, g := range d.Segments {
		if g.OrderBytes > 0 {
			to := cursor{bufs: payload, used: int(d.componentStart(i, 0) - g.OrderBytes)}
			to.copyFrom(&cursor{bufs: [][]byte{appendOrder(nil, d.runs[i], len(g.Components))}}, g.OrderBytes)
		}
		components := make([]cursor, len(g.Components))
		for c := range components {
			components[c] = cursor{bufs: payload, used: int(d.componentStart(i, c))}
		}
		for _, r := range d.runs[i] {
			components[r.Component].copyFrom(src, r.Length)
		}
	}
}
