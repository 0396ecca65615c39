package tests

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mrvfs/fs/ioctl"
)

// impossible is a rate that no disks have.
const impossible = "900G"

func (v *volume) waitForStreams(n int) {
	v.t.Helper()
	eventually(v.t, "closed streams are gone", func() bool { return len(v.status().Streams) <= n })
	if got := len(v.status().Streams); got != n {
		v.t.Errorf("%d streams, want %d", got, n)
	}
}

func TestOpenIsRefusedWhenThereIsNoRoom(t *testing.T) {
	v := format(t, 2)
	v.mount("--memory", "128M", "--sharing=false")
	v.write("movie.ts", movie(t))
	wantErrno(t, "an impossible rate", failure(os.Open(v.path("movie@rt="+impossible+".ts"))), unix.EBUSY)
	var admitted []*os.File
	for {
		f, err := os.Open(v.path("movie@rt.ts"))
		if err != nil {
			wantErrno(t, "one viewer too many", err, unix.EBUSY)
			break
		}
		defer f.Close()
		if admitted = append(admitted, f); len(admitted) > 5000 {
			t.Fatal("admission has no end")
		}
	}
	if len(admitted) == 0 {
		t.Fatal("an idle volume refuses its first viewer")
	}
	if text := mrvfs(t, "status", v.dir).ok(t); !strings.Contains(text, "movie") || len(v.status().Refusals) != 2 {
		t.Errorf("status does not show both refusals:\n%s", text)
	}
	v.holds("movie.ts", movie(t)) // Ordinary I/O goes on.
	check(t, admitted[0].Close())
	// The kernel sends the release after close has returned, but a player that
	// reopens at once must find its own place free.
	v.open("movie@rt.ts", os.O_RDONLY)
}

func TestAReservationLastsAsLongAsItsHandle(t *testing.T) {
	v := mounted(t, 2)
	data := video(t, "small.ts")
	v.write("a.ts", data)
	player := v.open("a@rt.ts", os.O_RDONLY)
	shell(t, v.dir, "cat a.ts a@rt.ts > /dev/null").ok(t)
	duplicate := os.NewFile(uintptr(must(unix.FcntlInt(player.Fd(), unix.F_DUPFD_CLOEXEC, 0))(t)), "duplicate")
	defer duplicate.Close()
	check(t, player.Close())
	v.waitForStreams(1)
	// The file is in the page cache by now, yet the scheduler sees the reader.
	sameBytes(t, "the stream", readAt(t, duplicate, 0, 5000), data[:5000])
	if c := must(ioctl.ReadCounters(duplicate))(t); c.Position != 5000 {
		t.Errorf("after 5000 bytes the stream has %+v", c)
	}
	check(t, duplicate.Close())
	v.waitForStreams(0)
}

func TestTheAttributeMakesPlainOpensReserve(t *testing.T) {
	v := mounted(t, 2)
	reserve := func(name, value string) { check(t, unix.Setxattr(v.path(name), "user.mrvfs.rt", []byte(value), 0)) }
	check(t, os.Mkdir(v.path("cameras"), 0o755))
	reserve("cameras", "8M")
	recorder := v.open("cameras/a.ts", os.O_WRONLY|os.O_CREATE)
	must(recorder.Write(video(t, "small.ts")))(t)
	if c := must(ioctl.ReadCounters(recorder))(t); !c.Writer || c.Rate < 8e6 {
		t.Errorf("the recorder has %+v", c)
	}
	check(t, recorder.Close())

	reserve("cameras", impossible)
	wantErrno(t, "a recording", os.WriteFile(v.path("cameras/b.ts"), nil, 0o644), unix.EBUSY)
	v.lacks("cameras/b.ts")
	wantErrno(t, "recording over a file", os.WriteFile(v.path("cameras/a.ts"), nil, 0o644), unix.EBUSY)
	reserve("cameras/a.ts", "on")
	v.holds("cameras/a.ts", video(t, "small.ts"))
	player := v.open("cameras/a.ts", os.O_RDONLY)
	readAt(t, player, 0, 777)
	if c := must(ioctl.ReadCounters(player))(t); c.Writer || c.Position != 777 {
		t.Errorf("the player has %+v", c)
	}
}

func TestTheAttributePicksTheLayout(t *testing.T) {
	v := mounted(t, 3)
	check(t, unix.Setxattr(v.dir, "user.mrvfs.layout", []byte("aid3"), 0))
	v.write("a.ts", video(t, "small.ts"))
	if text := mrvfs(t, "info", v.path("a.ts")).ok(t); !strings.Contains(text, "aid3") {
		t.Errorf("info printed\n%s", text)
	}
}

func TestTheGoClient(t *testing.T) {
	v := mounted(t, 2)
	v.write("a.ts", video(t, "small.ts"))
	views := map[ioctl.Level][]byte{ioctl.Low: v.read("a@low.ts"), ioctl.Medium: v.read("a@medium.ts"), ioctl.High: v.read("a.ts")}
	for _, name := range []string{"a.ts", "a@low.ts"} {
		f := v.open(name, os.O_RDONLY|unix.O_DIRECT)
		wantErrno(t, "pausing no stream", ioctl.Pause(f), unix.EINVAL)
		check(t, ioctl.Reserve(f, ioctl.OwnRate))
		var rate ioctl.BitsPerSecond
		for _, level := range []ioctl.Level{ioctl.Low, ioctl.Medium, ioctl.High} {
			check(t, ioctl.SetLevel(f, level))
			sameBytes(t, name, readAt(t, f, 0, 10*mib), views[level])
			c := must(ioctl.ReadCounters(f))(t)
			if c.Rate <= rate {
				t.Errorf("level %d reserves %d, and the one below %d", level, c.Rate, rate)
			}
			rate = c.Rate
		}
		wantErrno(t, "too high a rate", ioctl.Reserve(f, 1e12), unix.EBUSY)
		if check(t, ioctl.Pause(f)); !must(ioctl.ReadCounters(f))(t).Paused {
			t.Error("the stream is not paused")
		}
		check(t, errors.Join(ioctl.Resume(f), ioctl.SetLevel(f, ioctl.Low)))
		v.holds("a.ts", views[ioctl.High])
		check(t, f.Close())
	}
	plain := v.open("a.ts", os.O_RDONLY)
	check(t, ioctl.Reserve(plain, ioctl.OwnRate))
	readAt(t, plain, 0, 777)
	if c := must(ioctl.ReadCounters(plain))(t); c.Position != 777 {
		t.Errorf("the scheduler does not see a reader of cached pages: %+v", c)
	}
	wantErrno(t, "another level in the page cache", ioctl.SetLevel(plain, ioctl.Low), unix.EINVAL)

	writer := v.open("b", os.O_WRONLY|os.O_CREATE)
	check(t, errors.Join(ioctl.Reserve(writer, 8e6), failure(writer.Write([]byte("odd"))), writer.Close()))
	v.holds("b", []byte("odd"))

	wantErrno(t, "a directory", ioctl.Pause(v.open(".", os.O_RDONLY)), unix.ENOTTY)
	elsewhere := must(os.Open(binary))(t)
	defer elsewhere.Close()
	wantErrno(t, "another filesystem", ioctl.Reserve(elsewhere, 1e6), unix.ENOTTY)
}

func TestTheCHeader(t *testing.T) {
	v := mounted(t, 2)
	v.write("a.ts", video(t, "small.ts"))
	player := filepath.Join(v.home, "player")
	// Reading the files here lets go test see when they change.
	for _, source := range []string{"testdata/player.c", "../fs/ioctl/mrvfs.h"} {
		check(t, os.WriteFile(filepath.Join(v.home, filepath.Base(source)), must(os.ReadFile(source))(t), 0o644))
	}
	run(t, "cc", "-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", "-o", player, player+".c").ok(t)
	sameBytes(t, "the player's output", []byte(run(t, player, v.path("a.ts")).ok(t)), v.read("a@low.ts"))
	v.holds("a.ts", video(t, "small.ts"))
}

func TestSwappedReadsAreNoSeeks(t *testing.T) {
	v := mounted(t, 3)
	data := movie(t)
	v.write("movie.ts", data)
	v.remount()
	const piece = 128 * kib
	f := v.open("movie@rt.ts", os.O_RDONLY)
	cost := v.diskReads(func() {
		for i := range len(data) / piece &^ 1 {
			off := (i ^ 1) * piece
			sameBytes(t, "a piece", readAt(t, f, int64(off), piece), data[off:off+piece])
		}
	})
	if c := must(ioctl.ReadCounters(f))(t); c.Seeks != 0 || cost > int64(len(data))*102/100 {
		t.Errorf("%d bytes cost %d, and the stream has %+v", len(data), cost, c)
	}
}

func TestSeekingLeavesNoReadAheadBehind(t *testing.T) {
	v := mounted(t, 3)
	data := must(os.ReadFile(moviePath(t, 150*mib)))(t)
	v.write("movie.ts", data)
	v.remount("--memory", "128M", "--sharing=false")
	f, random := v.open("movie@rt.ts", os.O_RDONLY), rand.New(rand.NewPCG(1, 2))
	const piece = 64 * kib
	offsets := []int{0, len(data) - piece, len(data) / 2}
	for range 50 {
		offsets = append(offsets, random.IntN(len(data)-piece))
	}
	for _, off := range offsets {
		sameBytes(t, "a piece", readAt(t, f, int64(off), piece), data[off:off+piece])
	}
	if peak := v.peakMemory(); peak > (128+200)*mib && !raceEnabled() {
		t.Errorf("the daemon grew to %d bytes", peak)
	}
	if c := must(ioctl.ReadCounters(f))(t); c.Seeks == 0 || c.Missed != 0 {
		t.Errorf("the stream has %+v", c)
	}
	check(t, f.Close())
	eventually(t, "no block is held", func() bool { m := v.status().Memory; return m.Held == 0 && m.Reserved == 0 })
}
