package volume

import (
	"bytes"
	"errors"
	"slices"
	"syscall"
	"testing"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// viewOf makes a view with no volume involved.
func viewOf(data []byte, level mrv.Level) []byte {
	var index bytes.Buffer
	src := bytes.NewReader(data)
	must(mrv.Build(src, src.Size(), &index))
	view := must(must(mrv.OpenIndex(bytes.NewReader(index.Bytes()), int64(index.Len()))).View(src, mrv.Spec{Level: level}))
	p := make([]byte, view.Size())
	must(view.ReadAt(p, 0))
	return p
}

func TestViewsAreTheSameOnEveryLayout(t *testing.T) {
	movie := clip(t, ".ts")
	low, medium := viewOf(movie, mrv.Low), viewOf(movie, mrv.Medium)
	for kind := range layout.Periodic + 1 {
		b := newBench(t, 4, FormatOptions{Layout: kind, Parity: int(kind % 2)})
		b.put("m.ts", movie)
		for range 2 {
			b.want("m@low.ts", low)
			b.want("m.ts@MEDIUM,rt", medium)
			b.want("@low/m.ts", low)
			b.want("@rt/m@low.ts", low)
			b.want("m@rt.ts", movie)
			b.want("m@auto.ts", movie)
			b.want("m@rt=30M.ts", movie)
			b.remount()
		}
		if a := must(walk(b.Volume, "m@low.ts")); a.Size != int64(len(low)) || a.Stored == 0 {
			t.Errorf("%v: stat gives %+v for a view of %d bytes", kind, a, len(low))
		}
		if got := must(get(b.Volume, "m@ff4,rt.ts")); int64(len(got)) != must(walk(b.Volume, "m@ff4.ts")).Size {
			t.Errorf("%v: the size of a trick view is not exact", kind)
		}
	}
}

func TestAViewReadsOnlyItsShare(t *testing.T) {
	for _, c := range []struct {
		kind      layout.Kind
		extension string
	}{{layout.ZLevel, ".ts"}, {layout.Periodic, ".mpg"}, {layout.Auto, ".mov"}, {layout.Auto, ".mkv"}} {
		b := newBench(t, 4, FormatOptions{Layout: c.kind})
		b.put("m", clip(t, c.extension))
		low := must(get(b.Volume, "m@low"))
		must(b.Compact(ctx, nil)) // which idle time would do
		for _, name := range []string{"m@low", "m@low,rt"} {
			b.remount()
			must(walk(b.Volume, name))
			before := b.bytesRead()
			b.want(name, low)
			if read := b.bytesRead() - before; read > int64(len(low))*115/100+128<<10 {
				t.Errorf("%s in %s takes %d bytes from the disks for %d", name, c.extension, read, len(low))
			}
		}
	}
}

func TestViewsFollowTheirOriginal(t *testing.T) {
	b := newBench(t, 2, FormatOptions{})
	movie := clip(t, ".ts")
	empty := b.Space().Free

	// The last byte first, then the body backwards.
	h := must(openPath(b.Volume, "m.ts", OpenOptions{Write: true}))
	for end := len(movie); end > 0; end -= 300_000 {
		start := max(end-300_000, 0)
		check(t, writeAll(h, movie[start:end], int64(start)))
	}
	_, err := walk(b.Volume, "m@low.ts")
	wantErrno(t, err, syscall.ENOENT)
	check(t, h.Flush())
	b.want("m@low.ts", viewOf(movie, mrv.Low))
	check(t, h.Close())

	old := must(openPath(b.Volume, "m@medium.ts", OpenOptions{}))
	half := int64(len(movie) / 2)
	must(b.SetAttr(ctx, must(walk(b.Volume, "m.ts")).Node, Change{Size: &half}))
	_, err = readAll(old)
	wantErrno(t, err, syscall.ESTALE)
	check(t, old.Close())
	b.want("m@low.ts", viewOf(movie[:half], mrv.Low))

	b.put("m.ts", noise(1, 200_000))
	for _, name := range []string{"m@low.ts", "m@high.ts", "m@rt.ts", "m@ff2.ts"} {
		_, err = walk(b.Volume, name)
		wantErrno(t, err, syscall.ENOENT)
	}
	b.want("@low,rt/m.ts", noise(1, 200_000))
	if b.info("m.ts").Reason == "" {
		t.Error("info gives no reason why noise has no views")
	}
	check(t, b.Unlink(Root, "m.ts"))
	eventually(t, "all indexes are gone", func() bool { return b.Space().Free == empty })
}

func TestTheViewOfARecordingGrows(t *testing.T) {
	movie := clip(t, ".ts")
	low := viewOf(movie, mrv.Low)
	for _, reopened := range []bool{false, true} {
		b := newBench(t, 3, FormatOptions{})
		third := len(movie) / 3
		h := must(openPath(b.Volume, "m.ts", OpenOptions{Write: true}))
		check(t, writeAll(h, movie[:third/2], 0))
		if reopened {
			check(t, h.Close())
			b.remount()
			h = must(openPath(b.Volume, "m.ts", OpenOptions{Write: true}))
		}
		check(t, writeAll(h, movie[third/2:third], int64(third/2)))
		view := must(openPath(b.Volume, "m@low,rt.ts", OpenOptions{}))
		first := must(readAll(view))
		check(t, writeAll(h, movie[third:], int64(third)))
		second := must(readAll(view))
		if len(first) == 0 || len(second) <= len(first) || !bytes.HasPrefix(low, second) || !bytes.HasPrefix(low, first) {
			t.Fatalf("the view has %d and then %d bytes, which do not begin the final %d", len(first), len(second), len(low))
		}
		check(t, h.Close())
		if last := must(readAll(view)); !bytes.Equal(last, low) {
			t.Fatalf("the view ends with %d bytes, want %d", len(last), len(low))
		}
		check(t, view.Close())
	}
}

func TestAnIndexOfOtherCodeIsMadeAgain(t *testing.T) {
	b := newBench(t, 2, FormatOptions{})
	movie := clip(t, ".mpg")
	b.put("m", movie)
	b.remount()
	id := must(walk(b.Volume, "m")).Node.Inode
	check(t, b.update(func(tx *meta.Tx) error {
		_, err := changeInode(tx, id, func(n *meta.Inode) error {
			n.IndexVersion++
			return nil
		})
		return err
	}))
	for _, b.options.ReadOnly = range []bool{true, false} {
		b.remount()
		b.want("m@medium", viewOf(movie, mrv.Medium))
	}
	if n := must(b.inode(id)); n.IndexVersion != mrv.Version {
		t.Errorf("the index still has version %d", n.IndexVersion)
	}
}

func TestReservationsAreRefusedAndGivenBack(t *testing.T) {
	b := newBench(t, 1, FormatOptions{})
	b.put("m.ts", clip(t, ".ts"))
	b.options.NoSharing = true
	b.remount()
	var streams []*Handle
	for {
		h, err := openPath(b.Volume, "m@rt.ts", OpenOptions{})
		if err != nil {
			if _, ok := errors.AsType[*Refused](err); !ok || Errno(err) != syscall.EBUSY || len(streams) == 0 {
				t.Fatalf("stream %d: %v", len(streams), err)
			}
			break
		}
		streams = append(streams, h)
	}
	if s := b.Status(); len(s.Streams) != len(streams) || len(s.Refusals) != 1 || s.Refusals[0].Name != "/m.ts@rt" {
		t.Errorf("status has %d streams and the refusals %+v", len(s.Streams), s.Refusals)
	}
	check(t, streams[0].SetLevel(ctx, mrv.Low))
	if !bytes.Equal(must(readAll(streams[0])), viewOf(clip(t, ".ts"), mrv.Low)) {
		t.Error("the handle does not read its new level")
	}
	for _, h := range streams {
		check(t, h.Close())
	}

	check(t, b.SetXattr(Root, reserveXattr, []byte("8M\n"), 0))
	wantErrno(t, b.SetXattr(Root, reserveXattr, []byte("fast"), 0), syscall.EINVAL)
	for _, o := range []OpenOptions{{}, {Write: true}} {
		h := must(openPath(b.Volume, "m.ts", o))
		if !h.Reserved() {
			t.Errorf("a plain open with %+v has no reservation", o)
		}
		check(t, h.Close())
	}
	b.put("recorded", noise(1, 5<<20))
	b.want("recorded", noise(1, 5<<20))
	eventually(t, "all streams have ended", func() bool { return len(b.Status().Streams) == 0 })
}

func TestOneUserCannotTakeAllReservations(t *testing.T) {
	b := newBench(t, 1, FormatOptions{})
	b.put("f", noise(1, 1<<20))
	open := func(uid uint32) (*Handle, error) {
		return openPath(b.Volume, "f@rt=150M", OpenOptions{Caller: Caller{UID: uid}})
	}
	streams := []*Handle{must(open(4001)), must(open(4001))}
	_, err := open(4001)
	wantErrno(t, err, syscall.EBUSY)
	streams = append(streams, must(open(4002)))
	check(t, streams[0].Close())
	for _, h := range slices.Concat(streams[1:], []*Handle{must(open(4001))}) {
		check(t, h.Close())
	}
}
