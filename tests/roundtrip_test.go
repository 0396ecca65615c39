package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// copySources returns the paths of videos and of other files.
func copySources(t *testing.T) []string {
	t.Helper()
	sources := slices.Concat(realMedia(t), []string{moviePath(t, 12*mib)})
	for _, name := range []string{"small.ts", "small.mpg", "small.m2v", "small.mp4", "small.mkv"} {
		sources = append(sources, videoPath(t, name))
	}
	plain := newDir(t)
	for i, size := range []int{0, 1, 4096, 64*kib - 4, 64*kib + 1, 9*mib + 7} {
		sources = append(sources, filepath.Join(plain, fmt.Sprint("noise", size)))
		check(t, os.WriteFile(sources[len(sources)-1], noise(byte(i), size), 0o644))
	}
	return sources
}

// copiesIn checks files that cp has written, with every cache empty.
func (v *volume) copiesIn(sources []string) {
	v.t.Helper()
	run(v.t, "cp", append(slices.Clone(sources), v.dir)...).ok(v.t)
	v.remount()
	for _, source := range sources {
		v.holds(filepath.Base(source), must(os.ReadFile(source))(v.t))
	}
}

func TestEveryLayoutReturnsWhatWasCopiedIn(t *testing.T) {
	sources := copySources(t)
	// Where bytes lie must not change what they mean.
	var firstView []byte
	for _, layout := range []string{"none", "aid3", "aid5", "zlevel", "periodic", "auto"} {
		for _, disks := range []int{1, 3, 4, 7} {
			t.Run(fmt.Sprintf("%s on %d", layout, disks), func(t *testing.T) {
				v := mounted(t, disks, "--layout", layout)
				v.copiesIn(sources)
				view := viewName(filepath.Base(moviePath(t, 12*mib)), "medium")
				if firstView == nil {
					firstView = v.read(view)
				}
				v.holds(view, firstView)
			})
		}
	}
}

func TestDisksOfUnequalSize(t *testing.T) {
	v := format(t, 3)
	for i, size := range []int64{64 * mib, 200*mib + 512, 120 * mib} {
		check(t, os.Truncate(v.disks[i], size))
	}
	mrvfs(t, append([]string{"mkfs", "--force"}, v.disks...)...).ok(t)
	v.mount()
	// More than three times the smallest disk.
	data := noise(1, 40*mib)
	for i := range 6 {
		v.write(strconv.Itoa(i), data)
	}
	v.remount()
	for i := range 6 {
		v.holds(strconv.Itoa(i), data)
	}
}

func TestBlockDevicesOfBothSectorSizes(t *testing.T) {
	v := formatDevices(t, []int{512, 4096})
	v.mount()
	v.write("movie.ts", movie(t))
	mrvfs(t, "mkfs", "--force", v.disks[0]).refused(t, v.disks[0], "in use")
	v.remount()
	v.holds("movie.ts", movie(t))
}

func TestOfflineCommandsAndTheMountAgree(t *testing.T) {
	v := mounted(t, 2)
	v.write("a.ts", video(t, "small.ts"))
	low := v.read("a@low.ts")
	v.unmount()
	offline := func(command string, args ...string) string {
		t.Helper()
		return mrvfs(t, slices.Concat([]string{command, "--disk", v.disks[1], "--disk", v.disks[0]}, args)...).ok(t)
	}
	out := filepath.Join(v.home, "out.ts")
	offline("get", "a@low.ts", out)
	sameBytes(t, "get of a view", must(os.ReadFile(out))(t), low)
	offline("put", videoPath(t, "small.mpg"), "b.mpg")
	offline("mv", "b.mpg", "c.mpg")
	offline("rm", "a.ts")
	if list := offline("ls"); !strings.Contains(list, "c.mpg") || strings.Contains(list, "a.ts") {
		t.Errorf("ls printed %q", list)
	}
	v.mount()
	v.holds("c.mpg", video(t, "small.mpg"))
	v.playsViews("c.mpg")
	v.lacks("a.ts")
}
