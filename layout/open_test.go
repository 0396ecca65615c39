package layout_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks that err mentions each of the words.
func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one with %q", err, word)
		}
	}
}

func open(t *testing.T, name string, mode layout.Mode) layout.Disk {
	t.Helper()
	d, err := layout.Open(name, mode)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func noise(n int) []byte {
	b := layout.Buffer(n)
	_, _ = rand.Read(b)
	return b
}

// roundTrip writes more buffers than one system call takes, and reads them
// back cut differently.
func roundTrip(t *testing.T, d layout.Disk, off layout.DiskOffset) {
	t.Helper()
	data := noise(1100 * layout.SectorSize)
	got := layout.Buffer(len(data))
	err := errors.Join(d.Write(slices.Collect(slices.Chunk(data, layout.SectorSize)), off), d.Flush(),
		d.Read(slices.Collect(slices.Chunk(got, 7*layout.SectorSize)), off))
	if err != nil || !bytes.Equal(got, data) {
		t.Errorf("%s at %d reads back differently; error %v", d.Name(), off, err)
	}
}

func loopDevice(t *testing.T, image string, flags ...string) string {
	t.Helper()
	out, err := exec.Command(disktest.Program(t, "losetup"), append(flags, "--find", "--show", image)...).CombinedOutput()
	if err != nil {
		disktest.Lack(t, fmt.Sprintf("loop devices: %s", out))
	}
	device := strings.TrimSpace(string(out))
	t.Cleanup(func() { must(t, exec.Command(disktest.Program(t, "losetup"), "-d", device).Run()) })
	return device
}

func TestImageKeepsToWholeSectors(t *testing.T) {
	d := open(t, disktest.Image(t, layout.MinDiskSize+100), layout.ReadWrite)
	if d.Size() != layout.MinDiskSize {
		t.Errorf("size is %d", d.Size())
	}
	roundTrip(t, d, layout.SectorSize)
	b := layout.Buffer(2 * layout.SectorSize)
	for name, err := range map[string]error{
		"past the end": d.Write([][]byte{b}, layout.MinDiskSize-layout.SectorSize),
		"negative":     d.Read([][]byte{b}, -layout.SectorSize),
		"odd offset":   d.Read([][]byte{b}, 512),
		"odd length":   d.Read([][]byte{b[:512]}, 0),
		"odd address":  d.Read([][]byte{b[512:][:layout.SectorSize]}, 0),
	} {
		if !errors.Is(err, syscall.EINVAL) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	must(t, os.Truncate(d.Name(), layout.SectorSize))
	wantError(t, d.Read([][]byte{b}, 0), d.Name(), "shrunk")
	must(t, d.Close())
	wantError(t, d.Flush(), "closed")
}

func TestBlockDevices(t *testing.T) {
	for _, sector := range []string{"512", "4096"} {
		t.Run(sector, func(t *testing.T) {
			image := disktest.Image(t, layout.MinDiskSize)
			device := loopDevice(t, image, "--sector-size", sector)
			roundTrip(t, open(t, device, layout.ReadWrite), 0)
			if _, err := os.OpenFile(device, os.O_EXCL, 0); !errors.Is(err, syscall.EBUSY) {
				t.Errorf("the kernel could still mount the device: %v", err)
			}
			wantError(t, layout.Distinct([]string{image, device}), device, "same disk as "+image)
		})
	}
	_, err := layout.Open(loopDevice(t, disktest.Image(t, layout.MinDiskSize), "--read-only"), layout.ReadWrite)
	wantError(t, err, "write-protected")
}

func TestFallbackWithoutDirectIO(t *testing.T) {
	dir := t.TempDir()
	if err := syscall.Mount("none", dir, "ramfs", 0, ""); err != nil {
		disktest.Lack(t, "the right to mount ramfs")
	}
	t.Cleanup(func() { must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	image := filepath.Join(dir, "disk")
	must(t, errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, layout.MinDiskSize)))
	d := open(t, image, layout.ReadWrite)
	if !layout.Cached(d) {
		t.Error("the fallback is not reported")
	}
	roundTrip(t, d, 0)
}

func TestLocks(t *testing.T) {
	t.Parallel()
	written, read, free := disktest.Image(t, layout.MinDiskSize), disktest.Image(t, layout.MinDiskSize), disktest.Image(t, layout.MinDiskSize)
	open(t, written, layout.ReadWrite)
	open(t, written, layout.Peek)
	open(t, read, layout.ReadOnly)
	open(t, read, layout.ReadOnly)
	_, err := layout.OpenAll([]string{free, written, read}, layout.ReadWrite)
	wantError(t, err, written+": in use", read+": in use")
	if _, err := layout.Open(written, layout.ReadOnly); !errors.Is(err, layout.ErrInUse) {
		t.Errorf("a reader beside a writer got %v", err)
	}
	open(t, free, layout.ReadWrite)
}

func TestOpenNamesTheFault(t *testing.T) {
	dir, image := t.TempDir(), disktest.Image(t, layout.MinDiskSize)
	must(t, errors.Join(syscall.Mkfifo(dir+"/fifo", 0o600), os.Symlink(image, dir+"/link")))
	for cause, names := range map[string][]string{
		"no such file":       {dir + "/missing"},
		"not a block device": {dir, dir + "/fifo"},
		"too small":          {disktest.Image(t, layout.MinDiskSize-1)},
		"named twice":        {image, image},
		"same disk":          {image, dir + "/link"},
		"twice: it is":       {dir + "/new", dir + "/./new"},
	} {
		_, err := layout.OpenAll(names, layout.ReadWrite)
		wantError(t, err, append(names, cause)...)
	}
	wantError(t, layout.Distinct(make([]string, layout.MaxDisks+1)), "too many")
}
