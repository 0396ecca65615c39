package volume

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

var ctx = context.Background()

// scale multiplies the seeded tests when MRVFS_LONG is set.
func scale(quick, long int) int {
	if os.Getenv("MRVFS_LONG") != "" {
		return long
	}
	return quick
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErrno(t testing.TB, err error, want syscall.Errno) {
	t.Helper()
	if Errno(err) != want {
		t.Fatalf("got %v (%v), want %v", Errno(err), err, want)
	}
}

// A bench is a volume on disks in memory. It is checked when the test ends.
type bench struct {
	*Volume
	t       testing.TB
	rack    *disktest.Rack
	options Options
	// damaged turns the check off.
	damaged bool
}

func formatRack(t testing.TB, disks int, o FormatOptions) *disktest.Rack {
	t.Helper()
	rack := disktest.NewRack(disks, layout.MinDiskSize)
	if o.SegmentSize == 0 {
		o.SegmentSize = 256 << 10
	}
	o.Calibrations = slices.Repeat([]layout.Calibration{{Rate: 100e6, Position: time.Millisecond / 10, Seek: time.Millisecond / 5}}, disks)
	check(t, Format(rack.Disks(), o))
	return rack
}

func newBench(t testing.TB, disks int, o FormatOptions) *bench {
	t.Helper()
	b := &bench{t: t, rack: formatRack(t, disks, o), options: Options{Memory: 64 << 20}}
	b.Volume = must(Open(b.rack.Disks(), b.options))
	t.Cleanup(func() {
		if err := b.Close(); !b.damaged && !t.Failed() {
			check(t, err)
			wantClean(t, b.rack.Disks())
		}
	})
	return b
}

func wantClean(t testing.TB, disks []layout.Disk) {
	t.Helper()
	if report, err := Check(disks, CheckOptions{Data: true}); err != nil || report.Found > 0 {
		t.Fatalf("the check gives %+v, %v", report, err)
	}
}

// remount opens the volume again, on the given disks or else on all.
func (b *bench) remount(disks ...layout.Disk) {
	b.t.Helper()
	check(b.t, b.Close())
	if disks == nil {
		disks = b.rack.Disks()
	}
	slices.Reverse(disks)
	b.Volume = must(Open(disks, b.options))
}

func (b *bench) bytesRead() (n int64) {
	for i := range b.rack.Disks() {
		n += b.rack.Disk(i).Counters().BytesRead
	}
	return n
}

func walk(v *Volume, path string) (a Attr, err error) {
	a.Node = Root
	for name := range strings.SplitSeq(path, "/") {
		if a, err = v.Lookup(ctx, a.Node, name); err != nil {
			break
		}
	}
	return a, err
}

func openPath(v *Volume, path string, o OpenOptions) (*Handle, error) {
	a, err := walk(v, path)
	if Errno(err) == syscall.ENOENT && o.Write {
		a, err = v.Make(Root, path, NewNode{Mode: 0o644})
	}
	if err != nil {
		return nil, err
	}
	return v.OpenFile(ctx, a.Node, o)
}

// writeAll writes as cp does.
func writeAll(h *Handle, data []byte, off int64) error {
	for p := range slices.Chunk(data, 128<<10) {
		if _, err := h.WriteAt(ctx, p, off); err != nil {
			return err
		}
		off += int64(len(p))
	}
	return nil
}

func put(v *Volume, path string, data []byte) error {
	h, err := openPath(v, path, OpenOptions{Truncate: true, Write: true})
	if err != nil {
		return err
	}
	return errors.Join(writeAll(h, data, 0), h.Flush(), h.Close())
}

func readAll(h *Handle) ([]byte, error) {
	var all []byte
	for buf := make([]byte, 200_000); ; {
		n, err := h.ReadAt(ctx, buf, int64(len(all)))
		if all = append(all, buf[:n]...); errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return all, err
		}
	}
}

func get(v *Volume, path string) ([]byte, error) {
	h, err := openPath(v, path, OpenOptions{})
	if err != nil {
		return nil, err
	}
	defer h.Close()
	return readAll(h)
}

func (b *bench) put(path string, data []byte) {
	b.t.Helper()
	check(b.t, put(b.Volume, path, data))
}

func (b *bench) want(path string, data []byte) {
	b.t.Helper()
	got, err := get(b.Volume, path)
	if err != nil || !bytes.Equal(got, data) {
		b.t.Fatalf("%s has %d bytes, %v; want %d others", path, len(got), err, len(data))
	}
}

func (b *bench) info(path string) FileInfo {
	return must(b.Info(ctx, must(walk(b.Volume, path)).Node))
}

// eventually waits for work in the background.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain until ", what)
		}
	}
}

func noise(seed uint64, n int) []byte {
	p := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(p)
	return p
}

var clips sync.Map

// clip returns 4 MB of MPEG-2 with B pictures and sound, in the container that
// the extension names.
func clip(t testing.TB, extension string) []byte {
	t.Helper()
	if data, ok := clips.Load(extension); ok {
		p, _ := data.([]byte)
		return p
	}
	name := filepath.Join(t.TempDir(), "clip"+extension)
	out, err := exec.Command(disktest.Program(t, "ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "testsrc2=s=320x180:d=8,noise=alls=12:allf=t",
		"-f", "lavfi", "-i", "sine=d=8", "-c:v", "mpeg2video", "-q:v", "3", "-g", "12", "-bf", "2", "-c:a", "mp2", "-b:a", "64k", name).CombinedOutput()
	if err != nil {
		t.Fatalf("ffmpeg: %v: %s", err, out)
	}
	data := must(os.ReadFile(name))
	clips.Store(extension, data)
	return data
}
