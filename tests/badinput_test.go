package tests

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestWrongDisksAreNamedAndNothingIsWritten(t *testing.T) {
	v := format(t, 2, "--size", "64M", "--label", "films")
	foreign := format(t, 1, "--size", "64M", "--label", "cctv").disks[0]
	at := func(name string) string { return filepath.Join(v.home, name) }
	shell(t, v.home, "truncate -s 1M small.img; truncate -s 64M blank.img; cp disk0.img copy.img").ok(t)
	defer unchanged(t, v.disks[0], v.disks[1], foreign, at("small.img"), at("blank.img"), at("copy.img"))()
	for name, c := range map[string]struct{ disks, words []string }{
		"one left out": {v.disks[:1], []string{"missing", "--degraded"}},
		"no such file": {[]string{v.disks[0], at("absent.img")}, []string{"absent.img"}},
		"foreign":      {append(slices.Clone(v.disks), foreign), []string{foreign, "cctv", "films"}},
		"named twice":  {append(slices.Clone(v.disks), v.disks[0]), []string{v.disks[0]}},
		"a copy":       {append(slices.Clone(v.disks), at("copy.img")), []string{"copy.img", "disk0.img"}},
		"too small":    {[]string{v.disks[0], at("small.img")}, []string{"small.img", "too small"}},
		"unformatted":  {[]string{v.disks[0], at("blank.img")}, []string{"blank.img"}},
	} {
		t.Run(name, func(t *testing.T) {
			mrvfs(t, slices.Concat([]string{"mount", "--daemon"}, c.disks, []string{v.dir})...).refused(t, c.words...)
			// Scanners delete what they do not see: a failed start must leave no empty tree.
			mrvfs(t, "status", v.dir).refused(t, "not on an mrvfs mount")
		})
	}
	mrvfs(t, "mkfs", at("blank.img"), v.disks[0]).refused(t, v.disks[0], "--force")
	mrvfs(t, "mkfs", at("blank.img"), at("small.img")).refused(t, "small.img", "too small")
	for _, dir := range []string{at("absent"), at("small.img")} {
		mrvfs(t, "mount", "--daemon", v.disks[0], v.disks[1], dir).refused(t, dir)
	}
}

func TestMountedDisksAndMountPointsAreRefused(t *testing.T) {
	v, other := mounted(t, 1), format(t, 1)
	v.write("a", noise(1, mib))
	disk := v.disks[0]
	mrvfs(t, "mount", "--daemon", disk, other.dir).refused(t, disk, "in use")
	mrvfs(t, "mount", "--daemon", other.disks[0], v.dir).refused(t, v.dir, "already mounted")
	mrvfs(t, "mkfs", "--force", disk).refused(t, disk, "in use")
	mrvfs(t, "rm", "--disk", disk, "a").refused(t, disk, "in use")
	if o := v.fsck(); o.status != 8 {
		t.Errorf("want status 8: %v", o)
	}
	v.remount()
	v.holds("a", noise(1, mib))
}

func TestWrongFlagsGiveTheUsage(t *testing.T) {
	lines := []string{"mount -o bogus a b", "mount --memory lots a b", "mount --admission bogus a b", "mkfs --layout bogus a", "mkfs --parity 3 a", "bogus"}
	for command := range strings.FieldsSeq("mkfs mount unmount fsck info status calibrate ls rm mv put get scrub replace grow compact demo") {
		lines = append(lines, command+" --bogus")
		if help := mrvfs(t, command, "--help").ok(t); !strings.Contains(help, "Example") {
			t.Errorf("%s --help has no example:\n%s", command, help)
		}
	}
	for _, line := range lines {
		o, want := mrvfs(t, strings.Fields(line)...), 2
		if strings.HasPrefix(line, "fsck") {
			want = 16
		}
		if o.status != want || o.stdout != "" || !strings.Contains(strings.ToLower(o.stderr), "usage") {
			t.Errorf("want the usage on stderr and status %d: %v", want, o)
		}
	}
}

func TestWhatIsNotGoodVideoIsKeptExactly(t *testing.T) {
	v := mounted(t, 3)
	ts, mp4 := video(t, "small.ts"), video(t, "small.mp4")
	viewless := map[string][]byte{
		"empty.ts": nil,
		"noise.ts": noise(1, mib),
		"text.mpg": []byte("not a film\n"),
		"cut.mp4":  mp4[:len(mp4)/2],
	}
	damaged := map[string][]byte{
		"cut.ts":    ts[100 : len(ts)-100],
		"middle.ts": slices.Concat(ts[:len(ts)/2], noise(2, 5000), ts[len(ts)/2:]),
	}
	for _, files := range []map[string][]byte{viewless, damaged} {
		for name, data := range files {
			v.write(name, data)
		}
	}
	v.remount()
	for name, data := range damaged {
		v.holds(name, data)
	}
	for name, data := range viewless {
		v.holds(name, data)
		v.lacks(viewName(name, "low"))
		reason := v.info(name).Reason
		if text := mrvfs(t, "info", v.path(name)).ok(t); reason == "" || !strings.Contains(text, reason) {
			t.Errorf("info does not say why %s has no views:\n%s", name, text)
		}
	}
	mrvfs(t, "info", binary).refused(t, "not on an mrvfs mount")
	mrvfs(t, "info", v.path("absent")).refused(t, "absent")
}

func TestOpenRecordingsFillTheVolume(t *testing.T) {
	v := mounted(t, 2, "--size", "64M")
	empty, chunk := v.free(), noise(1, mib)
	var files []*os.File
	written := make([]int64, 3)
	for i := range written {
		files = append(files, v.open(strconv.Itoa(i), os.O_WRONLY|os.O_CREATE))
	}
	var total int64
	for i, full := 0, 0; full < len(files); i = (i + 1) % len(files) {
		n, err := files[i].Write(chunk)
		written[i], total = written[i]+int64(n), total+int64(n)
		if errors.Is(err, unix.ENOSPC) {
			full++
		} else if check(t, err); v.free() > empty-total+mib {
			t.Fatalf("with %d bytes written, df shows %d of %d free", total, v.free(), empty)
		}
	}
	if total < empty*3/4 {
		t.Errorf("the volume was full after %d of the %d bytes that df promised", total, empty)
	}
	// What write accepted must not be lost for want of room later.
	for _, f := range files {
		check(t, errors.Join(f.Sync(), f.Close()))
	}
	v.remount()
	for i, n := range written {
		v.holds(strconv.Itoa(i), slices.Repeat(chunk, int(n/mib)+1)[:n])
		check(t, os.Remove(v.path(strconv.Itoa(i))))
	}
	v.write("again", noise(2, int(empty/2)))
	check(t, os.Remove(v.path("again")))
	eventually(t, "the space is free", func() bool { return v.free() > empty-mib })
}
