package disktest

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"mrvfs/layout"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sectorOf(value byte) [][]byte {
	b := layout.Buffer(layout.SectorSize)
	copy(b, bytes.Repeat([]byte{value}, len(b)))
	return [][]byte{b}
}

// values returns the distinct bytes of a sector.
func values(t *testing.T, d *Disk, off layout.DiskOffset) []byte {
	t.Helper()
	b := sectorOf(0xff)
	must(t, d.Read(b, off))
	slices.Sort(b[0])
	return slices.Compact(b[0])
}

func TestCrashKeepsFlushedWritesAndManglesTheRest(t *testing.T) {
	const flushed, first, second = 0, layout.SectorSize, 2 * layout.SectorSize
	rack := NewRack(1, layout.MinDiskSize)
	d := rack.Disk(0)
	must(t, errors.Join(d.Write(sectorOf(1), flushed), d.Write(sectorOf(1), first), d.Flush(),
		d.Write(sectorOf(2), first), d.Write(sectorOf(3), second)))
	seen := map[[2]string]bool{}
	for seed := range uint64(300) {
		image := rack.Crash(seed).Disk(0)
		if got := values(t, image, flushed); !bytes.Equal(got, []byte{1}) {
			t.Fatalf("seed %d: a flushed sector holds %v", seed, got)
		}
		got := [2]string{string(values(t, image, first)), string(values(t, image, second))}
		if again := values(t, rack.Crash(seed).Disk(0), first); string(again) != got[0] {
			t.Fatalf("seed %d gives two images", seed)
		}
		seen[got] = true
	}
	for name, want := range map[string][2]string{
		"lost": {"\x01", "\x00"}, "kept": {"\x02", "\x03"}, "reordered": {"\x01", "\x03"}, "torn": {"\x01\x02", "\x00"},
	} {
		if !seen[want] {
			t.Errorf("no image with writes %s", name)
		}
	}
	if got := values(t, rack.Clone().Disk(0), second); !bytes.Equal(got, []byte{3}) {
		t.Errorf("a clone holds %v", got)
	}
}

func TestFaults(t *testing.T) {
	rack := NewRack(2, layout.MinDiskSize)
	a, b := rack.Disk(0), rack.Disk(1)
	rack.FailNth(2)
	must(t, a.Write(sectorOf(1), 0))
	if err := b.Write(sectorOf(1), 0); !errors.Is(err, syscall.EIO) || len(b.Written()) > 0 {
		t.Errorf("the second request gave %v and wrote %v", err, b.Written())
	}
	a.Corrupt(layout.SectorSize-1, 2)
	if len(values(t, a, 0)) != 2 || len(values(t, a, layout.SectorSize)) != 2 {
		t.Error("Corrupt did not change one byte of each sector")
	}
	a.SetFailed(true)
	if err := a.Flush(); !errors.Is(err, ErrInjected) {
		t.Errorf("a failed disk gave %v", err)
	}
	if got, want := a.Counters(), (Counters{Reads: 2, Writes: 1, BytesRead: 8192, BytesWritten: 4096}); got != want {
		t.Errorf("counters are %+v, want %+v", got, want)
	}
	if err := b.Read(sectorOf(0), layout.MinDiskSize); !errors.Is(err, syscall.EINVAL) {
		t.Errorf("a read past the end gave %v", err)
	}
}
