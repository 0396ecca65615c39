package tests

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// formatDevices makes a volume on loop devices with the given sector sizes.
func formatDevices(t *testing.T, sectorSizes []int, flags ...string) *volume {
	t.Helper()
	needRoot(t)
	var devices []string
	for _, sector := range sectorSizes {
		image := filepath.Join(newDir(t), "image")
		run(t, "truncate", "-s", "256M", image).ok(t)
		o := run(t, "losetup", "--find", "--show", "--sector-size", strconv.Itoa(sector), image)
		if o.status != 0 {
			missing(t, "loop devices: "+o.stderr)
		}
		device := strings.TrimSpace(o.stdout)
		t.Cleanup(func() { run(t, "losetup", "--detach", device).ok(t) })
		devices = append(devices, device)
	}
	v := format(t, 0, slices.Concat(flags, devices)...)
	v.disks = devices
	return v
}

// breakDevice shrinks a loop device of formatDevices to nothing, so that all I/O to it fails.
func breakDevice(t *testing.T, device string) {
	t.Helper()
	shell(t, scratch, `truncate -s 0 "$(losetup -n -O BACK-FILE "$1")"; losetup --set-capacity "$1"`, device).ok(t)
}

// stock fills a volume with files of several kinds, and returns a function that
// checks them all.
func (v *volume) stock() (intact func()) {
	v.t.Helper()
	files := map[string][]byte{
		"movie.ts": movie(v.t), "small.mp4": video(v.t, "small.mp4"),
		"noise": noise(1, 11*mib), "tiny": []byte("x"), "empty": nil,
	}
	for name, data := range files {
		v.write(name, data)
	}
	for _, view := range []string{"movie@low.ts", "movie@medium,rt.ts", "small@medium.mp4"} {
		files[view] = v.read(view)
	}
	return func() {
		v.t.Helper()
		for name, data := range files {
			v.holds(name, data)
		}
	}
}

// mountWithout mounts read-only, so that the disks left out do not become stale.
func (v *volume) mountWithout(lost ...int) {
	v.t.Helper()
	all := v.disks
	v.disks = nil
	for i, disk := range all {
		if !slices.Contains(lost, i) {
			v.disks = append(v.disks, disk)
		}
	}
	v.mount("--degraded", "-o", "ro")
	v.disks = all
}

func TestParityCoversAnyMissingDisks(t *testing.T) {
	for _, layout := range []string{"aid3", "aid5", "zlevel", "periodic"} {
		for parity, losses := range map[string][][]int{
			"1": pick([][]int{{2}}, [][]int{{0}, {1}, {2}, {3}}),
			"2": pick([][]int{{0, 3}}, [][]int{{0, 1}, {0, 2}, {0, 3}, {1, 2}, {1, 3}, {2, 3}}),
		} {
			t.Run(layout+" with "+parity, func(t *testing.T) {
				v := mounted(t, 4, "--layout", layout, "--parity", parity)
				intact := v.stock()
				v.unmount()
				for _, lost := range losses {
					v.mountWithout(lost...)
					intact()
					v.unmount()
				}
			})
		}
	}
}

func TestWithoutParityTheTreeOutlivesADisk(t *testing.T) {
	v := mounted(t, 3, "--layout", "none")
	const n = 12
	for i := range n {
		v.write(strconv.Itoa(i), noise(byte(i), 2*mib))
	}
	v.unmount()
	lostFiles := 0
	for disk := range v.disks {
		v.mountWithout(disk)
		if list := must(os.ReadDir(v.dir))(t); len(list) != n {
			t.Errorf("without disk %d the listing has %d of %d files", disk, len(list), n)
		}
		for i := range n {
			if data, err := os.ReadFile(v.path(strconv.Itoa(i))); errors.Is(err, unix.EIO) {
				lostFiles++
			} else {
				check(t, err)
				sameBytes(t, strconv.Itoa(i), data, noise(byte(i), 2*mib))
			}
		}
		v.unmount()
	}
	if lostFiles != n {
		t.Errorf("each of %d files lies on one disk, but %d reads failed", n, lostFiles)
	}
}

func TestADiskDiesUnderLoad(t *testing.T) {
	v := formatDevices(t, []int{512, 512, 512}, "--parity", "1")
	v.mount()
	intact := v.stock()
	v.remount("--memory", "128M")
	data := movie(t)
	reader, writer := v.open("movie@rt.ts", os.O_RDONLY), v.open("new.ts", os.O_WRONLY|os.O_CREATE)
	head := make([]byte, mib)
	must(io.ReadFull(reader, head))(t)
	must(writer.Write(data[:20*mib]))(t)
	breakDevice(t, v.disks[1])
	must(writer.Write(data[20*mib:]))(t)
	sameBytes(t, "the stream", slices.Concat(head, must(io.ReadAll(reader))(t)), data)
	check(t, errors.Join(writer.Sync(), writer.Close(), reader.Close()))
	v.wantStates("active", "failed", "active")
	intact()

	v.disks[1] = v.blankDisk("spare.img")
	mrvfs(t, "replace", v.dir, "1", v.disks[1]).ok(t)
	v.wantStates("active", "active", "active")
	v.unmount()
	v.mountWithout(0)
	intact()
	v.holds("new.ts", data)
}

func (v *volume) blankDisk(name string) string {
	v.t.Helper()
	path := filepath.Join(v.home, name)
	run(v.t, "truncate", "-s", "256M", path).ok(v.t)
	return path
}

func (v *volume) wantStates(want ...string) {
	v.t.Helper()
	var got []string
	for _, d := range v.status().Disks {
		got = append(got, d.State)
	}
	if !slices.Equal(got, want) {
		v.t.Errorf("the disks are %v, want %v", got, want)
	}
}

func TestUnmountReportsALossAndStillReleases(t *testing.T) {
	v := formatDevices(t, []int{512, 512})
	v.mount()
	v.damaged = true
	f := v.open("a", os.O_WRONLY|os.O_CREATE)
	must(f.Write(noise(1, 100*kib)))(t)
	for _, disk := range v.disks {
		breakDevice(t, disk)
	}
	_, errWrite := f.Write(noise(2, 100*kib))
	wantErrno(t, "write and fsync", errors.Join(errWrite, f.Sync()), unix.EIO)
	wantErrno(t, "a second fsync", f.Sync(), unix.EIO)
	_ = f.Close() // It may well fail too.
	v.status()
	mrvfs(t, "unmount", v.dir).refused(t, "not all data reached the disks")
	for _, disk := range v.disks {
		check(t, must(os.OpenFile(disk, os.O_RDONLY|os.O_EXCL, 0))(t).Close())
	}
	if v.reap() == 0 {
		t.Error("the daemon ended as if nothing was lost")
	}
	mrvfs(t, "status", v.dir).refused(t, "not on an mrvfs mount")
}

func TestAnOldCopyOfADiskIsStale(t *testing.T) {
	v := mounted(t, 3, "--parity", "1")
	v.write("a", noise(1, 9*mib))
	v.unmount()
	shell(t, v.home, "cp disk1.img old.img").ok(t)
	v.mount()
	v.write("a", noise(2, 9*mib))
	v.unmount()
	shell(t, v.home, "mv old.img disk1.img").ok(t)

	untouched := unchanged(t, v.disks[1])
	mrvfs(t, v.mountArgs("--daemon")...).refused(t, v.disks[1], "stale")
	v.mount("--degraded")
	v.holds("a", noise(2, 9*mib))
	if n := v.status().Disks[1].BytesRead; n != 0 {
		t.Errorf("%d bytes were read from the stale disk", n)
	}
	untouched()
	mrvfs(t, "replace", "--force", v.dir, "1", v.disks[1]).ok(t)
	v.unmount()
	v.mountWithout(2)
	v.holds("a", noise(2, 9*mib))
}

// rot overwrites the first sector of an image, and about one in 200 of the
// sectors that were ever written.
func rot(t *testing.T, image string) {
	t.Helper()
	f := must(os.OpenFile(image, os.O_RDWR, 0))(t)
	random, sector := rand.New(rand.NewPCG(1, 2)), noise(9, 4096)
	must(f.WriteAt(sector, 0))(t)
	for off := int64(0); ; off += 4096 {
		var err error
		if off, err = f.Seek(off, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
			break
		}
		if check(t, err); random.IntN(200) == 0 {
			must(f.WriteAt(sector, off))(t)
		}
	}
	check(t, f.Close())
}

func TestScrubHealsRot(t *testing.T) {
	v := mounted(t, 3, "--parity", "1")
	intact := v.stock()
	v.unmount()
	rot(t, v.disks[1])
	untouched := unchanged(t, v.disks...)
	if o := v.fsck("--data"); o.status != 4 {
		t.Errorf("want status 4: %v", o)
	}
	v.mountWithout()
	intact()
	v.unmount()
	untouched()

	v.mount()
	mrvfs(t, "scrub", v.dir).ok(t)
	v.unmount()
	v.mountWithout(0)
	intact()
}

func TestRotWithoutParityFailsOnlyItsRange(t *testing.T) {
	v := mounted(t, 2)
	v.damaged = true
	data := noise(1, 40*mib)
	v.write("precious", data)
	v.unmount()
	rot(t, v.disks[1])
	v.mount()
	f, piece, failed := v.open("precious", os.O_RDONLY), make([]byte, 64*kib), 0
	for off := 0; off < len(data); off += len(piece) {
		if _, err := f.ReadAt(piece, int64(off)); errors.Is(err, unix.EIO) {
			failed++
		} else {
			check(t, err)
			sameBytes(t, "a piece", piece, data[off:off+len(piece)])
		}
	}
	check(t, f.Close())
	if pieces := len(data) / len(piece); failed == 0 || failed > pieces/5 {
		t.Errorf("%d of %d pieces failed", failed, pieces)
	}
	if !strings.Contains(v.log(), "precious") {
		t.Error("the log does not name the file")
	}
	mrvfs(t, "scrub", v.dir).refused(t, "precious")
}
