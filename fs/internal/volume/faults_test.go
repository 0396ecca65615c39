package volume

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/mrv"
)

// A library is files by their names.
type library map[string][]byte

func (b *bench) stock() library {
	l := library{"m.ts": clip(b.t, ".ts"), "tiny": noise(1, 10), "small": noise(2, 100_000), "large": noise(3, 3_000_001)}
	for name, data := range l {
		b.put(name, data)
	}
	l["m@low.ts"] = viewOf(l["m.ts"], mrv.Low)
	l["m@rt.ts"] = l["m.ts"]
	b.remount()
	return l
}

func (b *bench) wantAll(l library) {
	b.t.Helper()
	for name, data := range l {
		b.want(name, data)
	}
}

// rot damages sectors all over what has been written to a disk.
func rot(d *disktest.Disk, rng *rand.Rand, count int) {
	sectors := d.Written()
	for range count {
		d.Corrupt(sectors[rng.IntN(len(sectors))]+layout.DiskOffset(rng.IntN(4000)), 1+rng.Int64N(90))
	}
}

func TestRotIsHealedOrReported(t *testing.T) {
	for seed := range uint64(scale(10, 100)) {
		parity := int(seed % 2)
		b := newBench(t, 4, FormatOptions{Layout: layout.Kind(1 + seed/2%5), Parity: parity})
		l := b.stock()
		check(t, b.Close())
		rng := rand.New(rand.NewPCG(seed, 3))
		victim := b.rack.Disk(int(seed / 2 % 4))
		rot(victim, rng, 30)
		victim.Corrupt(0, 64<<10) // the superblocks at one end, and the claim
		b.Volume = must(Open(b.rack.Disks(), b.options))
		if parity > 0 {
			if seed%4 == 1 {
				b.wantAll(l)
			}
			if report := must(b.Scrub(ctx, nil)); report.Lost > 0 {
				t.Fatalf("seed %d: scrub gives %+v", seed, report)
			}
			b.wantAll(l)
			continue // the check at the end finds the disk healed
		}
		b.damaged = true
		report := must(b.Scrub(ctx, nil))
		for _, name := range []string{"m.ts", "tiny", "small", "large"} {
			if bad := readAround(t, b, name, l[name]); bad != slices.Contains(report.Damaged, "/"+name) {
				t.Errorf("seed %d: %s has bad ranges: %v, but scrub names %q", seed, name, bad, report.Damaged)
			}
		}
	}
}

// readAround checks all of a file that can be read, and reports whether some cannot.
func readAround(t *testing.T, b *bench, name string, want []byte) (bad bool) {
	t.Helper()
	h := must(openPath(b.Volume, name, OpenOptions{}))
	defer h.Close()
	for off := 0; off < len(want); off += 50_000 {
		got := make([]byte, min(50_000, len(want)-off))
		if _, err := h.ReadAt(ctx, got, int64(off)); err != nil {
			wantErrno(t, err, syscall.EIO)
			bad = true
		} else if !bytes.Equal(got, want[off:off+len(got)]) {
			t.Fatalf("%s has wrong bytes at %d", name, off)
		}
	}
	return bad
}

func TestAnyTwoDisksCanGoWithParityTwo(t *testing.T) {
	for kind := layout.None; kind <= layout.Periodic; kind++ {
		b := newBench(t, 5, FormatOptions{Layout: kind, Parity: 2})
		l := b.stock()
		b.options.Degraded, b.options.ReadOnly = true, true
		for first := range 5 {
			for second := range first {
				b.remount(slices.Delete(slices.Delete(b.rack.Disks(), first, first+1), second, second+1)...)
				b.wantAll(l)
			}
		}
	}
}

func TestADiskDiesUnderLoadAndIsReplaced(t *testing.T) {
	for _, sameDisk := range []bool{false, true} {
		b := newBench(t, 4, FormatOptions{Parity: 1})
		l := b.stock()
		l["late"] = noise(9, 6<<20)
		h := must(openPath(b.Volume, "late", OpenOptions{Write: true}))
		check(t, writeAll(h, l["late"][:3<<20], 0))
		b.rack.Disk(2).SetFailed(true)
		check(t, writeAll(h, l["late"][3<<20:], 3<<20))
		check(t, h.Sync())
		check(t, h.Close())
		b.wantAll(l)
		if s := b.Status(); !s.Degraded || s.Disks[2].State != "failed" {
			t.Fatalf("status has %+v", s.Disks[2])
		}

		spare := b.rack.Disk(2)
		if spare.SetFailed(false); !sameDisk {
			spare = b.rack.Add(layout.MinDiskSize)
		}
		if report := must(b.Replace(ctx, 2, spare, nil)); report.Lost > 0 || b.Status().Degraded {
			t.Fatalf("replace gives %+v", report)
		}
		disks := []layout.Disk{b.rack.Disk(0), b.rack.Disk(1), spare, b.rack.Disk(3)}
		check(t, b.Close())
		wantClean(t, disks)
		b.options.Degraded, b.damaged = true, true
		b.remount(disks[1:]...)
		b.wantAll(l)
	}
}

func TestAWorkingDiskIsCopiedEvenWithoutParity(t *testing.T) {
	b := newBench(t, 3, FormatOptions{})
	l := b.stock()
	spare := b.rack.Add(layout.MinDiskSize)
	must(b.Replace(ctx, 1, spare, nil))
	b.damaged = true // the rack holds the old disk too
	disks := []layout.Disk{b.rack.Disk(0), spare, b.rack.Disk(2)}
	b.remount(disks...)
	b.wantAll(l)
	check(t, b.Close())
	wantClean(t, disks)
}

func TestGrowSpreadsTheFiles(t *testing.T) {
	for parity := range 2 {
		b := newBench(t, 2, FormatOptions{Parity: parity})
		l := b.stock()
		must(b.Grow(ctx, []layout.Disk{b.rack.Add(layout.MinDiskSize), b.rack.Add(layout.MinDiskSize)}, nil))
		b.remount()
		b.wantAll(l)
		info := b.info("large")
		for _, d := range info.Disks {
			if d.Bytes < info.Stored/6 {
				t.Errorf("parity %d: disk %d holds %d of %d bytes", parity, d.Disk, d.Bytes, info.Stored)
			}
		}
	}
}

func TestALostWriteIsNeverForgotten(t *testing.T) {
	b := newBench(t, 1, FormatOptions{})
	b.damaged = true
	h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
	check(t, writeAll(h, noise(1, 1000), 0))
	check(t, h.Sync())
	b.rack.OnRequest(func(r disktest.Request) error {
		if r.Op == disktest.Write && r.Length > 100_000 {
			return disktest.ErrInjected
		}
		return nil
	})
	check(t, writeAll(h, noise(2, 200_000), 1000))
	wantErrno(t, h.Sync(), syscall.EIO)
	b.rack.OnRequest(nil)
	wantErrno(t, h.Close(), syscall.EIO)
	h = must(openPath(b.Volume, "f", OpenOptions{}))
	wantErrno(t, h.Sync(), syscall.EIO)
	check(t, h.Close())
	b.want("f", noise(1, 1000))
	if err := b.Close(); err == nil {
		t.Error("closing the volume does not report the loss")
	}
}

func TestChurnNearlyFullKeepsSegmentsWhole(t *testing.T) {
	b := newBench(t, 4, FormatOptions{SegmentSize: 1 << 20})
	total, rng := b.Space().Total, rand.New(rand.NewPCG(1, 4))
	data := noise(1, 12<<20)
	var (
		live              []string
		stripes, gathered int
	)
	for i := range scale(60, 2000) {
		size := 2<<20 + rng.IntN(10<<20)
		for b.Space().Free-int64(size) < total/10 {
			check(t, b.Unlink(Root, live[0]))
			check(t, b.Sync())
			live = live[1:]
		}
		live = append(live, fmt.Sprint(i))
		h := must(openPath(b.Volume, fmt.Sprint(i), OpenOptions{Write: true}))
		check(t, writeAll(h, data[:size], 0))
		check(t, h.Sync())
		check(t, h.f.eachStripe(0, func(s *layout.Stripe, _ int64) error {
			stripes, gathered = stripes+1, gathered+len(s.Pieces[0].Runs)
			return nil
		}))
		check(t, h.Close())
	}
	if gathered > stripes*105/100 {
		t.Errorf("%d segments lie in %d runs", stripes, gathered)
	}
	var stored int64
	for _, name := range live {
		stored += b.info(name).Stored
	}
	if used := total - b.Space().Free; used > stored || used < stored-stored/1000 {
		t.Errorf("df counts %d bytes, and the files take %d", used, stored)
	}
}
