package tests

import (
	"bytes"
	"errors"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestDataCalls(t *testing.T) {
	mounted(t, 3).runCases(t, map[string]func(*testing.T, *volume){
		"holes":               holes,
		"fallocate":           preallocation,
		"mmap":                mappedWrites,
		"append":              concurrentAppends,
		"locks":               locks,
		"copy_file_range":     copyRange,
		"signals":             signalsDuringIO,
		"unlinked while open": unlinkedWhileOpen,
		"readers and writers": readersSeeWriters,
	})
}

// stored reads past the kernel's cache, to see what the daemon has.
func (v *volume) stored(name string) []byte {
	v.t.Helper()
	f := v.open(name, os.O_RDONLY|unix.O_DIRECT)
	defer f.Close()
	return readAt(v.t, f, 0, int(v.stat(name).Size)+1)
}

func holes(t *testing.T, v *volume) {
	const far = 1 << 40
	f, data := v.open("sparse", os.O_RDWR|os.O_CREATE), noise(1, mib)
	must(f.WriteAt(data, 0))(t)
	must(f.WriteAt(data, far))(t)
	check(t, f.Sync())
	if hole := must(f.Seek(0, unix.SEEK_HOLE))(t); hole < mib || hole > 32*mib {
		t.Errorf("the hole starts at %d", hole)
	}
	if next := must(f.Seek(64*mib, unix.SEEK_DATA))(t); next > far || next < far-32*mib {
		t.Errorf("the data resumes at %d", next)
	}
	sameBytes(t, "the hole's end", readAt(t, f, far-100, 200), slices.Concat(make([]byte, 100), data[:100]))
	if used := v.stat("sparse").Blocks * 512; used < 2*mib || used > 64*mib {
		t.Errorf("2 MiB of data take %d bytes", used)
	}
	outside := newDir(t)
	want := slices.Concat(make([]byte, 3*mib), data, make([]byte, 20*mib), data[:77], make([]byte, mib))
	check(t, os.WriteFile(outside+"/f", want, 0o644))
	shell(t, v.dir, `cp --sparse=always "$1/f" in; cp in inside; cp in "$1/out"`, outside).ok(t)
	sameBytes(t, "copied in", v.stored("in"), want)
	sameBytes(t, "copied within", v.stored("inside"), want)
	sameBytes(t, "copied out", must(os.ReadFile(outside+"/out"))(t), want)
}

func preallocation(t *testing.T, v *volume) {
	f, want := v.open("f", os.O_RDWR|os.O_CREATE), noise(1, 2*mib)
	fd := int(f.Fd())
	must(f.Write(want))(t)
	check(t, f.Sync())
	before := v.free()
	check(t, unix.Fallocate(fd, 0, 0, 30*mib))
	if taken := before - v.free(); taken < 27*mib {
		t.Errorf("preallocating 28 MiB took %d bytes from df", taken)
	}
	check(t, unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, 30*mib, mib))
	check(t, unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, 1000, 70000))
	check(t, unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, mib, 5))
	wantErrno(t, "more than the volume holds", unix.Fallocate(fd, 0, 0, 1<<40), unix.ENOSPC)
	clear(want[1000:71000])
	clear(want[mib : mib+5])
	sameBytes(t, "f", v.stored("f"), append(want, make([]byte, 28*mib)...))
}

func mappedWrites(t *testing.T, v *volume) {
	want := video(t, "small.ts")
	f := v.open("mapped.ts", os.O_RDWR|os.O_CREATE)
	check(t, f.Truncate(int64(len(want))))
	memory := must(unix.Mmap(int(f.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))(t)
	half := len(want) / 2
	copy(memory[half:], want[half:])
	check(t, unix.Msync(memory, unix.MS_SYNC))
	check(t, f.Close())
	copy(memory, want[:half]) // A mapping outlives its descriptor.
	check(t, unix.Munmap(memory))
	sameBytes(t, "mapped.ts", v.stored("mapped.ts"), want)

	eventually(t, "the file has views", func() bool { return unix.Access(v.path("mapped@low.ts"), unix.F_OK) == nil })
	low := v.read("mapped@low.ts")
	view := v.open("mapped@low.ts", os.O_RDONLY)
	for _, sharing := range []int{unix.MAP_PRIVATE, unix.MAP_SHARED} {
		memory, err := unix.Mmap(int(view.Fd()), 0, len(low), unix.PROT_READ, sharing)
		if sharing == unix.MAP_SHARED && errors.Is(err, unix.ENODEV) {
			missing(t, "Linux 6.6, for shared mappings of direct handles")
		}
		check(t, err)
		sameBytes(t, "a mapped view", memory, low)
		check(t, unix.Munmap(memory))
	}
}

func concurrentAppends(t *testing.T, v *volume) {
	const record, each = 5000, 100
	var writers sync.WaitGroup
	for i, access := range []int{os.O_WRONLY, os.O_WRONLY, os.O_RDWR} {
		f := v.open("log", access|os.O_CREATE|os.O_APPEND)
		writers.Go(func() {
			for range each {
				if _, err := f.Write(bytes.Repeat([]byte{byte(i)}, record)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	var counts [3]int
	for r := range slices.Chunk(v.read("log"), record) {
		if bytes.Count(r, r[:1]) != record {
			t.Fatal("records are mixed")
		}
		counts[r[0]]++
	}
	if counts != [3]int{each, each, each} {
		t.Errorf("records by writer: %v", counts)
	}
}

func locks(t *testing.T, v *volume) {
	a, b := v.open("f", os.O_RDWR|os.O_CREATE), v.open("f", os.O_RDWR)
	lock := func(f *os.File, start int64) error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: start, Len: 10})
	}
	check(t, errors.Join(lock(a, 0), lock(b, 10), unix.Flock(int(a.Fd()), unix.LOCK_EX)))
	wantErrno(t, "an overlapping range", lock(b, 5), unix.EAGAIN)
	wantErrno(t, "a second flock", unix.Flock(int(b.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
	wantErrno(t, "a process's lock", unix.FcntlFlock(b.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}), unix.EAGAIN)
	run(t, "flock", "--nonblock", a.Name(), "true").refused(t)
	check(t, a.Close())
	check(t, errors.Join(lock(b, 5), unix.Flock(int(b.Fd()), unix.LOCK_EX|unix.LOCK_NB)))
}

func copyRange(t *testing.T, v *volume) {
	v.write("a.ts", video(t, "small.ts"))
	want := noise(1, mib)
	v.write("target", want)
	v.holds("target", want) // Now it is in the kernel's cache.
	target := v.open("target", os.O_WRONLY)
	for i, name := range []string{"a.ts", "a@low.ts"} {
		from, to := int64(7), int64(1001+i*400*kib)
		n := copy(want[to:], v.read(name)[from:])
		if got := must(unix.CopyFileRange(int(v.open(name, os.O_RDONLY).Fd()), &from, int(target.Fd()), &to, 1<<40, 0))(t); got != n {
			t.Errorf("copied %d bytes of %s, want %d", got, name, n)
		}
	}
	v.holds("target", want)
	shell(t, v.dir, "cp a.ts b.ts; cp a@medium.ts c.ts").ok(t)
	v.holds("b@low.ts", v.read("a@low.ts"))
	v.holds("c.ts", v.read("a@medium.ts"))
}

// The calls are raw because package os hides EINTR.
func signalsDuringIO(t *testing.T, v *volume) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	thread, done := unix.Gettid(), make(chan struct{})
	defer close(done)
	go func() {
		for !closed(done) && unix.Tgkill(os.Getpid(), thread, unix.SIGURG) == nil {
			time.Sleep(50 * time.Microsecond)
		}
	}()
	want := video(t, "small.ts")
	got := make([]byte, len(want))
	for range 30 {
		fd := must(unix.Open(v.path("a.ts"), unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC|unix.O_CLOEXEC, 0o644))(t)
		check(t, errors.Join(failure(unix.Write(fd, want)), unix.Fsync(fd), unix.Close(fd)))
		fd = must(unix.Open(v.path("a@high.ts"), unix.O_RDONLY|unix.O_CLOEXEC, 0))(t)
		n, err := unix.Read(fd, got)
		check(t, errors.Join(err, unix.Close(fd)))
		sameBytes(t, "a@high.ts", got[:n], want)
	}
}

func unlinkedWhileOpen(t *testing.T, v *volume) {
	want := video(t, "small.ts")
	v.write("a.ts", want)
	low := v.read("a@low.ts")
	file, view := v.open("a.ts", os.O_RDWR|unix.O_DIRECT), v.open("a@low.ts", os.O_RDONLY)
	check(t, os.Remove(v.path("a.ts")))
	v.sync()
	if size := must(view.Stat())(t).Size(); size != int64(len(low)) {
		t.Errorf("the open view has %d bytes, want %d", size, len(low))
	}
	sameBytes(t, "the view", readAt(t, view, 0, len(low)+1), low)
	must(file.WriteAt([]byte("more"), int64(len(want))))(t)
	sameBytes(t, "the file", readAt(t, file, 0, len(want)+5), append(want, "more"...))
}

// Whichever opens first, a reader never keeps what a writer has replaced.
func readersSeeWriters(t *testing.T, v *volume) {
	for _, order := range [][2]int{{os.O_RDONLY, os.O_WRONLY}, {os.O_WRONLY, os.O_RDONLY}} {
		name := string(rune('a' + order[0]))
		v.write(name, noise(0, 10000))
		v.read(name)
		files := map[int]*os.File{}
		for _, access := range order {
			files[access] = v.open(name, access)
		}
		for seed := range byte(20) {
			want := noise(seed, 10000+int(seed))
			must(files[os.O_WRONLY].WriteAt(want, 0))(t)
			sameBytes(t, name, readAt(t, files[os.O_RDONLY], 0, mib), want)
		}
	}
}
