package volume

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mrvfs/layout"
)

// change makes one random change to a file, and the same to its model.
func change(rng *rand.Rand, v *Volume, h *Handle, model []byte) ([]byte, error) {
	grow := func(size int64) { model = append(model, make([]byte, max(size-int64(len(model)), 0))...) }
	off, n := rng.Int64N(int64(len(model))+100_000), 1+rng.Int64N(1<<(1+rng.IntN(20)))
	switch op := rng.IntN(10); op {
	case 0:
		grow(off)
		_, err := v.SetAttr(ctx, h.node, Change{Size: &off})
		return model[:off], err
	case 1:
		clear(model[min(off, int64(len(model))):min(off+n, int64(len(model)))])
		return model, h.Allocate(ctx, off, n, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE)
	case 2:
		grow(off + n)
		return model, h.Allocate(ctx, off, n, 0)
	default:
		if op < 6 {
			off = int64(len(model))
		}
		grow(off + n)
		copy(model[off:], noise(rng.Uint64(), int(n)))
		return model, writeAll(h, model[off:off+n], off)
	}
}

func TestRandomChangesAgreeWithAModel(t *testing.T) {
	for seed := range uint64(scale(18, 300)) {
		rng := rand.New(rand.NewPCG(seed, 2))
		disks := 1 + rng.IntN(5)
		o := FormatOptions{Layout: layout.Kind(seed % 6), Parity: rng.IntN(min(disks, 3))}
		t.Run(fmt.Sprintf("%d-%v-%d+%d", seed, o.Layout, disks, o.Parity), func(t *testing.T) {
			b := newBench(t, disks, o)
			empty := b.Space().Free
			h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
			var model []byte
			for range 100 {
				model = must(change(rng, b.Volume, h, model))
				if rng.IntN(8) == 0 {
					check(t, h.Sync())
				}
				off := rng.IntN(len(model) + 1)
				got := make([]byte, rng.IntN(300_000))
				n, _ := h.ReadAt(ctx, got, int64(off))
				if !bytes.Equal(got[:n], model[off:min(off+len(got), len(model))]) {
					t.Fatalf("wrong bytes at %d", off)
				}
			}
			check(t, h.Close())
			b.remount()
			b.want("f", model)
			if report := must(b.Compact(ctx, nil)); report.Skipped > 0 || report.Lost > 0 {
				t.Fatalf("compact gives %+v", report)
			}
			b.want("f", model)
			if again := must(b.Compact(ctx, nil)); again.Bytes > 0 {
				t.Errorf("a second compaction moves %d bytes", again.Bytes)
			}
			check(t, b.Unlink(Root, "f"))
			eventually(t, "all space is free", func() bool { return b.Space().Free == empty })
		})
	}
}

func TestReadersNeverSeeMixedOrFreedBytes(t *testing.T) {
	b := newBench(t, 3, FormatOptions{Parity: 1})
	const size = 1 << 20
	b.put("f", bytes.Repeat([]byte{1}, size))
	var readers sync.WaitGroup
	stop := make(chan struct{})
	for range 3 {
		readers.Go(func() {
			for {
				got, err := get(b.Volume, "f")
				if err != nil || len(got) != size || bytes.IndexByte(got, 0) >= 0 {
					t.Errorf("a read gives %d bytes, with a zero at %d, %v", len(got), bytes.IndexByte(got, 0), err)
					return
				}
				select {
				case <-stop:
					return
				default:
				}
			}
		})
	}
	h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
	for i := range 150 {
		check(t, writeAll(h, bytes.Repeat([]byte{byte(1 + i)}, size), 0))
		check(t, h.Sync())
	}
	close(stop)
	readers.Wait()
	check(t, h.Close())
	if s := b.Status(); s.Healed > 0 || s.ReadErrors > 0 {
		t.Errorf("freed stripes count as damage: %+v", s)
	}
}

func TestAFullVolumeRefusesPromptlyAndRecovers(t *testing.T) {
	for parity := range 2 {
		b := newBench(t, 1+2*parity, FormatOptions{Parity: parity, SegmentSize: 1 << 20})
		free, data := b.Space().Free, noise(1, 100_000)
		var handles []*Handle
		for i := range 5 {
			handles = append(handles, must(openPath(b.Volume, fmt.Sprint(i), OpenOptions{Write: true})))
		}
		var total int64
		for i, err := 0, error(nil); err == nil; i++ {
			var n int
			if n, err = handles[i%5].Append(ctx, data); err != nil {
				wantErrno(t, err, syscall.ENOSPC)
			}
			total += int64(n)
		}
		for _, h := range handles {
			check(t, h.Sync()) // all that was accepted has room
			check(t, h.Close())
		}
		if total < free*93/100 || b.Space().Free > 1<<20 {
			t.Errorf("parity %d: %d bytes fit where %d were free, and %d are left", parity, total, free, b.Space().Free)
		}
		check(t, b.Unlink(Root, "0"))
		b.put("new", noise(2, int(total/6)))
	}
}

func TestPreallocatedSpaceIsKeptForItsFile(t *testing.T) {
	b := newBench(t, 1, FormatOptions{})
	const size = 20 << 20
	h := must(openPath(b.Volume, "kept", OpenOptions{Write: true}))
	free := b.Space().Free
	check(t, h.Allocate(ctx, 0, size, 0))
	check(t, h.Allocate(ctx, 0, size, 0))
	wantErrno(t, h.Allocate(ctx, size, free, 0), syscall.ENOSPC)
	check(t, h.Close())
	b.remount()
	if got := free - b.Space().Free; got != size {
		t.Fatalf("%d bytes are set aside, want %d", got, size)
	}
	wantErrno(t, put(b.Volume, "greedy", make([]byte, free)), syscall.ENOSPC)
	h = must(openPath(b.Volume, "kept", OpenOptions{Write: true}))
	check(t, writeAll(h, noise(1, size), 0))
	check(t, h.Close())
	b.want("kept", noise(1, size))
}

func TestAFileWrittenInSmallPiecesIsJoinedInIdleTime(t *testing.T) {
	b := newBench(t, 3, FormatOptions{})
	movie := clip(t, ".ts")[:1<<20]
	h := must(openPath(b.Volume, "m.ts", OpenOptions{Write: true}))
	for p := range slices.Chunk(movie, 20_000) {
		must(h.Append(ctx, p))
		check(t, h.Sync())
	}
	check(t, h.Close())
	h = must(openPath(b.Volume, "m.ts", OpenOptions{}))
	defer h.Close()
	eventually(t, "it lies in whole segments", func() bool { return len(must(h.Segments())) == 4 })
	b.want("m.ts", movie)
}

func TestSeekFindsHoles(t *testing.T) {
	b := newBench(t, 2, FormatOptions{})
	h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
	defer h.Close()
	check(t, writeAll(h, noise(1, 600_000), 1000))
	check(t, writeAll(h, noise(1, 10), 1<<40))
	for _, c := range [][3]int64{
		{0, unix.SEEK_HOLE, 0}, {0, unix.SEEK_DATA, 1000}, {1000, unix.SEEK_HOLE, 601_000},
		{601_000, unix.SEEK_DATA, 1 << 40}, {1 << 40, unix.SEEK_HOLE, 1<<40 + 10},
	} {
		if got, err := h.Seek(c[0], int(c[1])); got != c[2] || err != nil {
			t.Errorf("Seek(%d, %d) = %d, %v; want %d", c[0], c[1], got, err, c[2])
		}
	}
	_, err := h.WriteAt(ctx, []byte("x"), layout.MaxFileSize)
	wantErrno(t, err, syscall.EFBIG)
}

func TestManyWritersShareLittleMemory(t *testing.T) {
	b := newBench(t, 4, FormatOptions{SegmentSize: 4 << 20})
	b.options.Memory = MinMemory
	b.remount()
	var writers sync.WaitGroup
	for i := range 30 {
		writers.Go(func() {
			if err := put(b.Volume, fmt.Sprint(i), noise(uint64(i), 3<<20)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	for i := range 30 {
		b.want(fmt.Sprint(i), noise(uint64(i), 3<<20))
	}
	if m := b.Status().Memory; m.Resident > m.Limit {
		t.Errorf("%d bytes are in use, over the limit of %d", m.Resident, m.Limit)
	}
}

func TestSuppliedLevelsAreReadAlone(t *testing.T) {
	for _, kind := range []layout.Kind{layout.ZLevel, layout.Periodic, layout.AID3} {
		b := newBench(t, 4, FormatOptions{Layout: kind, Parity: 1})
		h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
		var (
			segments [][][]byte
			whole    []byte
		)
		for s := range uint64(8) {
			levels := [][]byte{noise(s, 1000), nil, noise(s+10, 70_000), noise(s+20, 300_000), noise(s+30, 500_000)}
			check(t, h.WriteSegment(ctx, levels))
			segments, whole = append(segments, levels), append(whole, bytes.Join(levels, nil)...)
		}
		check(t, h.Close())
		b.remount()
		h = must(openPath(b.Volume, "f", OpenOptions{}))
		before := b.bytesRead()
		for s, info := range must(h.Segments()) {
			if got := must(h.ReadSegment(ctx, info.Offset, 3)); !bytes.Equal(bytes.Join(got, nil), bytes.Join(segments[s][:3], nil)) {
				t.Fatalf("%v: segment %d is wrong", kind, s)
			}
		}
		if read := b.bytesRead() - before; read > int64(len(whole))/4 {
			t.Errorf("%v: three small levels take %d of %d bytes", kind, read, len(whole))
		}
		check(t, h.Close())
		b.want("f", whole)
		for _, d := range b.info("f").Disks {
			if d.Bytes < int64(len(whole))/8 {
				t.Errorf("%v: disk %d holds only %d bytes", kind, d.Disk, d.Bytes)
			}
		}
	}
}
