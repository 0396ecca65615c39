package pool

import (
	"log/slog"
	"slices"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/array"
)

func newPool(disks *array.Array, chunks int, size int64) *Pool {
	p := New(disks, nil, slog.New(slog.DiscardHandler), func() bool { return true })
	for i := range chunks {
		p.Add(array.Mirror{Length: size, Copies: []array.Copy{{Offset: layout.DiskOffset(int64(i) * size)}}})
	}
	return p
}

func TestSlotMapOfSeveralPages(t *testing.T) {
	const chunks = 20
	disks := array.New(disktest.NewRack(1, chunks*MaxChunk).Disks())
	p := newPool(disks, chunks, MaxChunk)
	var live []Slot
	for id := range Slot(chunks) {
		live = append(live, (id+1)<<16|id, (id+1)<<16|(MaxChunk/PageSize-1))
	}
	p.SetLive(live, true)
	ptrs, err := p.SaveMap()
	if err != nil || len(ptrs) != 3 || p.MapPages() < 3 {
		t.Fatalf("the map takes %d pages, of at most %d: %v", len(ptrs), p.MapPages(), err)
	}
	loaded := newPool(disks, chunks, MaxChunk)
	if err := loaded.LoadMap(ptrs); err != nil || !slices.Equal(loaded.Live(), live) || loaded.Usage() != p.Usage() {
		t.Fatalf("it loads as %+v, want %+v: %v", loaded.Usage(), p.Usage(), err)
	}
}

func TestTakeFindsEveryFreeSlotOnce(t *testing.T) {
	p := newPool(nil, 3, 2*Granule)
	takeAll := func() (slots []Slot) {
		for s, ok := p.Take(); ok; s, ok = p.Take() {
			slots = append(slots, s)
		}
		slices.Sort(slots)
		return slots
	}
	all := takeAll()
	scattered := []Slot{all[0], all[17], all[40], all[95]}
	p.Release(scattered)
	if again := takeAll(); len(slices.Compact(all)) != 96 || !slices.Equal(again, scattered) {
		t.Fatalf("%d slots were taken, and then %v", len(all), again)
	}
	p.Release(all[33:])
	if removed := p.Shrink(31); len(removed) != 1 || removed[0].ID != 3 {
		t.Fatalf("shrinking removes %+v", removed)
	}
}

func FuzzSlotMap(f *testing.F) {
	f.Add([]byte{1, 0, 1, 0, 0xff, 1})
	f.Fuzz(func(t *testing.T, content []byte) {
		p := newPool(nil, 2, Granule)
		_ = p.decodeMap(content)
		if u := p.Usage(); u.Live != len(p.Live()) || u.Free < 0 || u.Free > u.Total-u.Live {
			t.Fatalf("the counts are %+v", u)
		}
	})
}
