package super

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/wire"
)

const diskSize = 1 << 30

func sample(members, chunks, mapPages int) *Block {
	place := func(offset layout.DiskOffset, length int64) array.Mirror {
		m := array.Mirror{Length: length}
		for i := range layout.DiskIndex(array.MaxCopies) {
			m.Copies = append(m.Copies, array.Copy{Disk: i, Offset: offset, Partial: i == 1})
		}
		return m
	}
	b := &Block{
		Features: Features{Compatible: 1, ReadOnly: 2}, Volume: [16]byte{3}, Generation: 4, Label: strings.Repeat("x", MaxLabel),
		Layout: layout.AID5, Parity: 2, SegmentSize: 5, Repairing: true, Root: pool.Pointer{Slot: 6, Sum: 7},
		Journal: Journal{Mirror: place(DataStart, MinJournal), Nonce: 8, Start: 4096},
		Members: slices.Repeat([]Member{{[16]byte{9}, diskSize, Rebuilding, layout.Calibration{Rate: 1.5, Position: 2, Seek: 3}, 10}}, members),
		SlotMap: make([]pool.Pointer, mapPages),
	}
	for i := range chunks {
		b.Chunks = append(b.Chunks, pool.Chunk{ID: pool.ChunkID(i + 1), Mirror: place(layout.DiskOffset(i+4)*pool.Granule, pool.Granule)})
	}
	return b
}

func TestLargestBlockFitsAndReadsBack(t *testing.T) {
	want := sample(layout.MaxDisks, pool.MaxChunks, pool.MaxMapPages)
	p := want.Encode(63)
	if len(p) > Area {
		t.Fatalf("the superblock has %d bytes", len(p))
	}
	if got, index, err := Decode(p); err != nil || index != 63 || !reflect.DeepEqual(got, want) {
		t.Fatalf("it reads back differently, as disk %d: %v", index, err)
	}
}

func TestRepeatedPowerCutsLeaveOneEndWhole(t *testing.T) {
	rack, b := disktest.NewRack(1, diskSize), sample(layout.MaxDisks, 200, 1)
	b.Write(array.New(rack.Disks()), 0, Front)
	var newest uint64
	for seed := range uint64(300) {
		disks := array.New(rack.Disks())
		found, err := Read(func(buf []byte, off layout.DiskOffset) error { return disks.Read(0, off, buf) }, diskSize)
		if err != nil || found.Generation < newest {
			t.Fatalf("cut %d leaves %v, after generation %d", seed, err, newest)
		}
		newest, b.Generation = found.Generation, b.Generation+1
		b.Chunks[199].ID++ // so that every sector matters
		var images []*disktest.Rack
		rack.OnRequest(func(disktest.Request) error { images = append(images, rack.Crash(seed)); return nil })
		b.Write(disks, 0, found.Weaker)
		rack = images[seed*7/3%uint64(len(images))]
	}
}

func FuzzDecode(f *testing.F) {
	p := sample(3, 2, 1).Encode(0)
	f.Add(p[:wire.Order.Uint32(p[lengthAt:])])
	f.Fuzz(func(t *testing.T, p []byte) {
		p = slices.Clone(p)
		if n, err := length(p); err == nil && n <= len(p) {
			wire.Seal(p[:n])
		}
		b, index, err := Decode(p)
		if err != nil {
			return
		}
		for _, e := range b.Extents() {
			if e.Offset < DataStart || e.End() > DataEnd(b.Members[e.Disk].Size) {
				t.Fatalf("%+v lies outside its disk", e)
			}
		}
		if again, _, err := Decode(b.Encode(index)); err != nil || !reflect.DeepEqual(again, b) {
			t.Fatalf("it does not survive rewriting: %v", err)
		}
	})
}
