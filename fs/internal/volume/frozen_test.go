package volume

import (
	"compress/gzip"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/mrv"
)

// A frozen volume is the written sectors of its disks, compressed. One is made,
// by MRVFS_FREEZE=FILE, when a format version is released, and never changed.
const frozenDisks = 4

type frozenSector struct {
	Disk   layout.DiskIndex
	Offset layout.DiskOffset
	Bytes  [layout.SectorSize]byte
}

var frozenLayouts = []layout.Kind{layout.None, layout.AID3, layout.AID5, layout.ZLevel, layout.Periodic}

// frozenText is a file that compresses well, and has a hole and an overwrite.
func frozenText() []byte {
	text := make([]byte, 400_000)
	for i := range 300_000 {
		text[i] = byte(i % 251)
	}
	copy(text[70_000:], "overwritten")
	copy(text[399_997:], "end")
	return text
}

func TestFreeze(t *testing.T) {
	name := os.Getenv("MRVFS_FREEZE")
	if name == "" {
		name = filepath.Join(t.TempDir(), "volume.gz")
	}
	b := newBench(t, frozenDisks, FormatOptions{Label: "frozen", Parity: 2, SegmentSize: layout.BlockSize})
	for _, kind := range frozenLayouts {
		dir := must(b.Make(Root, kind.String(), NewNode{Mode: syscall.S_IFDIR | 0o750, Caller: Caller{1000, 100}})).Node
		check(t, b.SetXattr(dir, layoutXattr, []byte(kind.String()), 0))
		h := must(b.OpenFile(ctx, must(b.Make(dir, "text", NewNode{Mode: 0o640})).Node, OpenOptions{Write: true}))
		text := frozenText()
		check(t, errors.Join(writeAll(h, text[:300_000], 0), h.Sync(), writeAll(h, text[70_000:70_011], 70_000), writeAll(h, text[399_997:], 399_997), h.Close()))
	}
	movie := clip(t, ".ts")[:188*900]
	b.put("movie.ts", movie)
	b.put("movie.sha256", fmt.Appendf(nil, "%x", sha256.Sum256(movie)))
	must(b.Link(must(walk(b.Volume, "movie.ts")).Node, Root, "hard"))
	must(b.Make(Root, "soft", NewNode{Mode: syscall.S_IFLNK | 0o777, Target: "movie.ts"}))
	check(t, b.Close())

	f := must(os.Create(name))
	out := must(gzip.NewWriterLevel(f, gzip.BestCompression))
	buf := layout.Buffer(layout.SectorSize)
	for i := range layout.DiskIndex(frozenDisks) {
		for _, off := range b.rack.Disk(int(i)).Written() {
			check(t, b.rack.Disk(int(i)).Read([][]byte{buf}, off))
			if sector := (frozenSector{i, off, [layout.SectorSize]byte(buf)}); sector.Bytes != [layout.SectorSize]byte{} {
				check(t, binary.Write(out, binary.LittleEndian, &sector))
			}
		}
	}
	check(t, errors.Join(out.Close(), f.Close()))
	checkFrozen(t, name)
}

func TestFrozenVolumesOpenWhole(t *testing.T) {
	names := must(filepath.Glob("testdata/version*.gz"))
	if len(names) == 0 {
		t.Fatal("there is no frozen volume")
	}
	for _, name := range names {
		checkFrozen(t, name)
	}
}

func thaw(t *testing.T, name string) *disktest.Rack {
	f := must(os.Open(name))
	defer f.Close()
	rack, in, buf := disktest.NewRack(frozenDisks, layout.MinDiskSize), must(gzip.NewReader(f)), layout.Buffer(layout.SectorSize)
	for {
		var sector frozenSector
		err := binary.Read(in, binary.LittleEndian, &sector)
		if errors.Is(err, io.EOF) {
			return rack
		}
		copy(buf, sector.Bytes[:])
		check(t, errors.Join(err, rack.Disk(int(sector.Disk)).Write([][]byte{buf}, sector.Offset)))
	}
}

func checkFrozen(t *testing.T, name string) {
	rack := thaw(t, name)
	wantClean(t, rack.Disks())
	for _, gone := range [][]int{nil, {1, 0}, {3, 1}} {
		disks := rack.Clone().Disks()
		for _, i := range gone {
			disks = slices.Delete(disks, i, i+1)
		}
		b := &bench{t: t, Volume: must(Open(disks, Options{Degraded: gone != nil}))}
		for _, kind := range frozenLayouts {
			b.want(kind.String()+"/text", frozenText())
			if dir := must(walk(b.Volume, kind.String())); dir.Mode != syscall.S_IFDIR|0o750 || dir.UID != 1000 || b.info(kind.String()+"/text").Layout != kind.String() {
				t.Errorf("%s: directory %v is %+v", name, kind, dir)
			}
		}
		movie := must(get(b.Volume, "hard"))
		b.want("movie.sha256", fmt.Appendf(nil, "%x", sha256.Sum256(movie)))
		b.want("movie@low.ts", viewOf(movie, mrv.Low))
		b.want("movie@medium,rt.ts", viewOf(movie, mrv.Medium))
		if target := must(b.Readlink(must(walk(b.Volume, "soft")).Node)); target != "movie.ts" {
			t.Errorf("%s: the link points at %q", name, target)
		}
		b.put("new", movie)
		check(t, b.Close())
	}
}
