package layout

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// holes hands out space from a list of free extents for each disk.
type holes struct {
	free [][]Extent
	dead uint64
}

func newHoles(disks int, hole, count int64) *holes {
	h := &holes{free: make([][]Extent, disks)}
	for d := range h.free {
		for i := range count {
			h.free[d] = append(h.free[d], Extent{DiskIndex(d), DiskOffset(i * (hole + SectorSize)), hole})
		}
	}
	return h
}

func (h *holes) Room() []int64 {
	room := make([]int64, len(h.free))
	for d, list := range h.free {
		for _, e := range list {
			room[d] += e.Length
		}
		if h.dead&(1<<d) != 0 {
			room[d] = -1
		}
	}
	return room
}

func (h *holes) Allocate(disk DiskIndex, length int64, whole bool) (Extent, error) {
	for i := range h.free[disk] {
		if e := &h.free[disk][i]; e.Length >= length || !whole && e.Length > 0 {
			got := Extent{disk, e.Offset, min(length, e.Length)}
			e.Offset, e.Length = got.End(), e.Length-got.Length
			return got, nil
		}
	}
	return Extent{}, ErrNoRoom
}

func (h *holes) Unallocate(e Extent) { h.free[e.Disk] = append(h.free[e.Disk], e) }

// written holds the blocks of one stripe by their address.
type written map[Extent][]byte

func write(t testing.TB, d *Draft, data []byte) written {
	t.Helper()
	images, err := d.Encode(slices.Collect(slices.Chunk(data, 50_000)), func() []byte { return bytes.Repeat([]byte{0xEE}, BlockSize) })
	if err != nil {
		t.Fatal(err)
	}
	w := written{}
	for _, image := range images {
		for _, b := range image.Blocks {
			w[Extent{image.Disk, image.Offset, int64(len(b))}] = b
			image.Offset += DiskOffset(len(b))
		}
	}
	return w
}

func (w written) read(s *Stripe, span Span, dead uint64) ([]byte, error) {
	var out []byte
	for b := range s.Blocks(span.Piece, span.From, span.To) {
		if dead&(1<<b.Disk) != 0 || !s.Verify(b, w[b.Extent]) {
			return nil, errors.New("bad block")
		}
		out = append(out, w[b.Extent][max(span.From-b.Start, 0):min(span.To-b.Start, b.Payload)]...)
	}
	return out, nil
}

func (w written) readFile(t *testing.T, s *Stripe, from, to int64) []byte {
	t.Helper()
	gather := func(spans func(func(Span) bool)) (out []byte) {
		for span := range spans {
			b, err := w.read(s, span, 0)
			if err != nil {
				t.Fatal(err)
			}
			out = append(out, b...)
		}
		return out
	}
	var out []byte
	for from < to {
		segment, start, end := s.SegmentAt(from)
		var order *Order
		if g := s.Segments[segment]; g.OrderBytes > 0 {
			var err error
			if order, err = ParseOrder(g, gather(s.OrderSpans(segment))); err != nil {
				t.Fatal(err)
			}
		}
		out = append(out, gather(s.Locate(segment, order, from-start, min(to, end)-start))...)
		from = end
	}
	return out
}

func randomContent(rng *rand.Rand, length int64) (Content, []byte) {
	c := Content{Offset: rng.Int64N(1 << 30), Length: length, Levels: 1 + rng.IntN(5)}
	for n := rng.Int64N(length + length/4 + 1); n > 0; {
		r := LevelRun{Component: rng.IntN(c.Levels), Length: 1 + rng.Int64N(1<<rng.IntN(17))}
		c.Runs, n = append(c.Runs, r), n-r.Length
	}
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{byte(rng.Int())}).Read(data)
	return c, data
}

func TestStripesReadBackAndSurviveTheirParity(t *testing.T) {
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 1))
		disks := 1 + rng.IntN(1<<rng.IntN(7))
		p := Policy{Kind: Kind(rng.IntN(6)), Parity: rng.IntN(min(disks, 3)), SegmentSize: 256 << 10, Start: DiskIndex(rng.IntN(disks))}
		c, data := randomContent(rng, 1+rng.Int64N(1<<(1+rng.IntN(20))))
		d, err := p.Place(newHoles(disks, SectorSize<<rng.IntN(10), 200), c)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		w := write(t, d, data)

		record, _ := d.AppendBinary(nil)
		s := &Stripe{}
		if err := s.UnmarshalBinary(record); err != nil || !reflect.DeepEqual(s, d.Stripe) {
			t.Fatalf("seed %d: the record gives %+v, %v; want %+v", seed, s, err, d.Stripe)
		}
		from := rng.Int64N(s.End() - s.Offset)
		for _, from := range []int64{0, from} {
			if !bytes.Equal(w.readFile(t, s, s.Offset+from, s.End()), data[from:s.End()-s.Offset]) {
				t.Fatalf("seed %d: wrong bytes from %d", seed, from)
			}
		}
		if p.Parity > 0 {
			checkRebuild(t, rng, s, w, p.Parity)
		}
	}
}

func checkRebuild(t *testing.T, rng *rand.Rand, s *Stripe, w written, parity int) {
	t.Helper()
	var dead uint64
	for range parity {
		dead |= 1 << s.Pieces[rng.IntN(len(s.Pieces))].Disk
	}
	for i, p := range s.Pieces {
		if dead&(1<<p.Disk) == 0 {
			continue
		}
		for b := range s.Blocks(i, 0, p.Bytes()) {
			got := make([]byte, BlockSize)
			err := s.Rebuild(b, got, func(span Span, into []byte) error {
				part, err := w.read(s, span, dead)
				copy(into, part)
				return err
			})
			if err != nil || !bytes.Equal(got[:b.Length], w[b.Extent]) {
				t.Fatalf("block %+v is rebuilt wrongly: %v", b, err)
			}
			if err := s.Rebuild(b, got, func(Span, []byte) error { return ErrLost }); err == nil && !bytes.Equal(got[:b.Length], w[b.Extent]) {
				t.Fatalf("block %+v is made up from nothing", b)
			}
		}
	}
}

func TestLayoutsPlaceAsTheThesisSays(t *testing.T) {
	const size = 1 << 20
	runs := []LevelRun{{0, size / 4}, {2, size / 2}, {1, size / 4}}
	for kind, want := range map[Kind][]DiskIndex{
		None: {1}, AID5: {3}, AID3: {3, 0, 1, 2}, ZLevel: {3, 0, 1}, Periodic: {3, 3, 3}, Auto: {3, 3, 3},
	} {
		p := Policy{Kind: kind, SegmentSize: size, Start: 1}
		d, err := p.Place(newHoles(4, 1<<30, 1), Content{Offset: 2 * size, Length: size, Levels: 3, Runs: runs})
		if err != nil {
			t.Fatal(err)
		}
		var got []DiskIndex
		for _, piece := range d.Pieces {
			got = append(got, piece.Disk)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%v puts segment 2 on disks %v, want %v", kind, got, want)
		}
	}
}

func TestPlacementFillsUnequalDisksToTheirCapacity(t *testing.T) {
	for parity := range 3 {
		h := newHoles(5, 64<<20, 1)
		h.free[0][0].Length, h.free[1][0].Length, h.dead = 9<<20, 33<<20, 1<<4
		p := Policy{Kind: AID5, Parity: parity, SegmentSize: 1 << 20}
		want := p.Capacity(h.Room())
		var end int64
		for {
			d, err := p.Place(h, Content{Offset: end, Length: p.StripeSize(4)})
			if err != nil {
				break
			}
			if slices.ContainsFunc(d.Pieces, func(p Piece) bool { return p.Disk == 4 }) {
				t.Fatal("a piece lies on the dead disk")
			}
			end = d.End()
		}
		if end < want*98/100 || end > want*105/100 {
			t.Errorf("parity %d: %d bytes fit, but the capacity is given as %d", parity, end, want)
		}
	}
}

func TestChecksumCoversStampAndAddress(t *testing.T) {
	s, block := &Stripe{Stamp: 7}, make([]byte, SectorSize)
	b := Block{Extent: Extent{1, 8192, SectorSize}, Payload: 5}
	copy(block, "hello")
	s.Seal(b, block)
	moved, other := b, b
	moved.Offset += SectorSize
	other.Disk++
	if !s.Verify(b, block) || s.Verify(moved, block) || s.Verify(other, block) || (&Stripe{Stamp: 8}).Verify(b, block) {
		t.Error("a block must verify in its own stripe and place alone")
	}
}

func FuzzStripe(f *testing.F) {
	c, _ := randomContent(rand.New(rand.NewPCG(1, 1)), 500_000)
	d, _ := Policy{Kind: ZLevel, Parity: 1, SegmentSize: 1 << 18}.Place(newHoles(4, 1<<20, 4), c)
	record, _ := d.AppendBinary(nil)
	f.Add(record, appendOrder(nil, d.runs[0], c.Levels))
	f.Fuzz(func(t *testing.T, record, orderMap []byte) {
		var s Stripe
		if s.UnmarshalBinary(record) != nil {
			return
		}
		order, _ := ParseOrder(s.Segments[0], orderMap)
		left := s.Segments[0].Length()
		for span := range s.Locate(0, order, 0, left) {
			if p := s.Pieces[span.Piece]; p.Parity || span.To > p.Bytes() {
				t.Fatalf("%+v lies outside the data", span)
			}
			left -= span.To - span.From
		}
		if left != 0 {
			t.Fatalf("%d bytes of the segment lie nowhere", left)
		}
	})
}
