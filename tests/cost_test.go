package tests

import (
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// diskReads returns how many bytes the daemon reads from the disks during work.
func (v *volume) diskReads(work func()) int64 {
	total := func() (n int64) {
		for _, d := range v.status().Disks {
			n += d.BytesRead
		}
		return n
	}
	before := total()
	work()
	return total() - before
}

// peakMemory returns the most that the daemon has had resident.
func (v *volume) peakMemory() int64 {
	v.t.Helper()
	text := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", v.daemon.Process.Pid)))(v.t)
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	return must(strconv.ParseInt(strings.Fields(rest)[0], 10, 64))(v.t) * kib
}

func TestWhatALargeVideoCosts(t *testing.T) {
	v := format(t, 4, "--layout", "zlevel", "--size", pick("256M", "2G"))
	source := moviePath(t, pick[int64](500e6, 4e9))
	size := must(os.Stat(source))(t).Size()
	v.mount("--memory", "128M")
	empty := v.free()
	run(t, "cp", source, v.path("a.ts")).ok(t)
	v.sync()
	if peak := v.peakMemory(); peak > 300e6 && !raceEnabled() {
		t.Errorf("copying in took %d bytes of memory", peak)
	}
	if used := max(empty-v.free(), v.stat("a.ts").Blocks*512); used > size+size/100 {
		t.Errorf("%d bytes take %d", size, used)
	}

	for _, name := range []string{"a@low.ts", "a@medium.ts"} {
		v.remount("--memory", "128M")
		st := v.stat(name)
		f, copied := v.open(name, os.O_RDONLY), int64(0)
		if cost := v.diskReads(func() { readAt(t, f, st.Size-16*kib, 16*kib) }); cost > mib {
			t.Errorf("the last 16 KiB of %s cost %d bytes", name, cost)
		}
		cost := v.diskReads(func() { copied = must(io.Copy(io.Discard, f))(t) })
		check(t, f.Close())
		if copied != st.Size || st.Blocks == 0 {
			t.Errorf("%s gave %d bytes; on a cold mount its size was %d, in %d blocks", name, copied, st.Size, st.Blocks)
		}
		if float64(cost) > 1.15*float64(copied) {
			t.Errorf("the %d bytes of %s cost %d", copied, name, cost)
		}
	}
	disks := v.info("a.ts").Disks
	for level := range 3 {
		var sum int64
		for _, d := range disks {
			sum += d.Levels[level]
		}
		for _, d := range disks {
			if share := float64(d.Levels[level]) * 4 / float64(sum); !(math.Abs(share-1) <= 0.1) {
				t.Errorf("disk %d holds %.2f times its share of level %d", d.Disk, share, level+1)
			}
		}
	}
	if digest(t, v.path("a.ts")) != digest(t, source) {
		t.Error("the copy differs")
	}
}

// requests counts the FUSE requests of one kind that a mount with -o debug gets during work.
func (v *volume) requests(kind string, work func()) int {
	before := len(v.log())
	work()
	return strings.Count(v.log()[before:], ": "+kind+" n")
}

func TestFewRequestsReachTheDaemon(t *testing.T) {
	needRoot(t) // to raise the read-ahead
	v := format(t, 2)
	v.mount("-o", "debug")
	data := noise(1, 16*mib)
	for _, access := range []int{os.O_WRONLY, os.O_RDWR} {
		f := v.open(strconv.Itoa(access), access|os.O_CREATE)
		// A buffer that starts within a page spans one more than a request takes.
		if n := v.requests("WRITE", func() { must(f.Write(data))(t) }); n < 16 || n > 17 {
			t.Errorf("16 MiB came in %d writes", n)
		}
		if n := v.requests("GETXATTR", func() {
			for range 50 {
				must(f.WriteAt(data[:10], 0))(t)
			}
		}); n > 2 {
			t.Errorf("50 writes asked for %d attributes", n)
		}
		check(t, f.Close())
	}
	for i := range 50 {
		v.write(fmt.Sprint("f", i), nil)
	}
	v.remount("-o", "debug")
	if n := v.requests("READ", func() { v.holds("1", data) }); n > 32 {
		t.Errorf("16 MiB went in %d reads", n)
	}
	if n := v.requests("LOOKUP", func() { run(t, "ls", "-l", v.dir).ok(t) }); n > 2 {
		t.Errorf("ls -l made %d lookups", n)
	}
	if n := v.requests("GETXATTR", func() { run(t, "ls", "-l", v.dir).ok(t) }); n > 60 {
		t.Errorf("ls -l of 52 files asked for %d attributes", n)
	}
	source := filepath.Join(t.TempDir(), "source")
	check(t, os.WriteFile(source, data, 0o644))
	if n := v.requests("WRITE", func() { run(t, "cp", source, v.path("copy")).ok(t) }); n > 32 {
		t.Errorf("cp of 16 MiB made %d writes", n)
	}
}

// BenchmarkManyFiles creates b.N files, then looks each up by its own name and
// through a mirror on a cold mount. Run it with -benchtime 1000000x.
func BenchmarkManyFiles(b *testing.B) {
	v := format(b, 4, "--size", "4G")
	v.mount("--memory", "128M")
	name := func(i int) string { return fmt.Sprintf("%d/%d.ts", i/1000, i) }
	b.ResetTimer()
	for i := range b.N {
		if i%1000 == 0 {
			check(b, os.Mkdir(v.path(strconv.Itoa(i/1000)), 0o755))
		}
		v.write(name(i), nil)
	}
	b.StopTimer()
	creating, peak := b.Elapsed(), v.peakMemory()
	v.remount("--memory", "128M")
	b.ResetTimer()
	b.StartTimer()
	for i := range b.N {
		v.stat(name(i))
	}
	b.StopTimer()
	for i := range b.N {
		v.stat("@low/" + name(i))
	}
	b.ReportMetric(float64(creating.Nanoseconds())/float64(b.N), "ns/create")
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N), "ns/stat")
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(max(peak, v.peakMemory()))/1e6, "peak-MB")
}
