package tests

import (
	"context"
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/fs/ioctl"
)

func TestGrowAddsRoomAndRebalances(t *testing.T) {
	v := mounted(t, 2)
	intact := v.stock()
	before := v.free()
	check(t, os.WriteFile(v.path("inner.img"), nil, 0o644))
	check(t, os.Truncate(v.path("inner.img"), 64*mib))
	mrvfs(t, "grow", v.dir, v.path("inner.img")).refused(t, "on the volume itself")
	mrvfs(t, "grow", v.dir, v.disks[0]).refused(t, v.disks[0])
	mrvfs(t, "replace", v.dir, "7", v.blankDisk("c.img")).refused(t, "7")

	// The names are relative to the command, not to the daemon.
	v.disks = append(v.disks, v.blankDisk("c.img"), v.blankDisk("d.img"))
	shell(t, v.home, `"$1" grow mnt c.img d.img`, binary).ok(t)
	if gained := v.free() - before; gained < 400*mib {
		t.Errorf("two disks of 256 MiB gave %d bytes", gained)
	}
	if shares := v.info("movie.ts").Disks; len(shares) != 4 || shares[2].Bytes == 0 || shares[3].Bytes == 0 {
		t.Errorf("the movie lies on %+v", shares)
	}
	mrvfs(t, "calibrate", v.dir).ok(t)
	v.remount()
	intact()
}

func TestCompactPlacesARewrittenVideoByLevel(t *testing.T) {
	v := mounted(t, 3, "--layout", "zlevel")
	data := movie(t)
	v.writeLikeSamba("movie.ts", data)
	low := v.read("movie@low.ts")
	mrvfs(t, "compact", v.dir).ok(t)
	v.remount()
	if cost := v.diskReads(func() { v.holds("movie@low.ts", low) }); cost > int64(len(low))*3/2 {
		t.Errorf("a view of %d bytes read %d from the disks", len(low), cost)
	}
	v.holds("movie.ts", data)
}

func TestUpkeepReportsProgressAndCanBeCancelled(t *testing.T) {
	v := mounted(t, 3, "--parity", "1")
	intact := v.stock()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := control.Scrub(ctx, v.dir, func(fs.Progress) { cancel() }); err != nil && !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	var last fs.Progress
	eventually(t, "a second scrub can run", func() bool {
		_, err := control.Scrub(t.Context(), v.dir, func(p fs.Progress) { last = p })
		return err == nil
	})
	if last.Total == 0 || last.Done != last.Total {
		t.Errorf("the last progress was %+v", last)
	}
	intact()
}

func TestUpkeepAndCopiesDuringPlayback(t *testing.T) {
	v := mounted(t, 3, "--parity", "1")
	intact := v.stock()
	v.remount()
	player, done := v.open("movie@rt.ts", os.O_RDONLY), make(chan struct{})
	played := make(chan []byte, 1)
	go func() { played <- play(t, player, done) }()
	func() {
		defer close(done)
		mrvfs(t, "scrub", v.dir).ok(t)
		v.disks[2] = v.blankDisk("spare.img")
		mrvfs(t, "replace", v.dir, "2", v.disks[2]).ok(t)
		shell(t, v.dir, `cp "$1" "$2/big.ts"; mv "$2/big.ts" .; ls -l; "$3" compact .`, moviePath(t, 40*mib), v.home, binary).ok(t)
	}()
	got := <-played
	sameBytes(t, "the stream", got, movie(t)[:len(got)])
	if c := must(ioctl.ReadCounters(player))(t); len(got) == 0 || c.Missed != 0 {
		t.Errorf("after %d bytes the stream has %+v", len(got), c)
	}
	check(t, player.Close())
	intact()
}

// play reads at about 10 Mb/s until the end of the file, or until done.
func play(t *testing.T, f *os.File, done <-chan struct{}) (data []byte) {
	for buf := make([]byte, 64*kib); !closed(done); time.Sleep(50 * time.Millisecond) {
		n, err := f.Read(buf)
		if data = append(data, buf[:n]...); err != nil {
			if err != io.EOF {
				t.Error(err)
			}
			break
		}
	}
	return data
}
