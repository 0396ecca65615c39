package tests

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestViews(t *testing.T) { mounted(t, 3).runCases(t, viewCases) }

var viewCases = map[string]func(*testing.T, *volume){
	"play":           viewsPlay,
	"spellings":      spellings,
	"read-only":      viewsAreReadOnly,
	"real file wins": realFileWins,
	"never stale":    viewsFollowTheOriginal,
	"mirrors":        mirrors,
	"overwritten":    overwrittenUnderAView,
	"unlisted":       viewsAreUnlisted,
	"out of order":   writtenOutOfOrder,
	"growing":        growingRecording,
}

func viewsPlay(t *testing.T, v *volume) {
	for _, name := range []string{"small.ts", "small.mpg", "small.m2v", "small.mp4", "small.mkv"} {
		run(t, "cp", videoPath(t, name), v.dir).ok(t)
		v.playsViews(name)
	}
	all := pictures(t, v.path("small.ts"))
	backward := pictures(t, v.path("small@rew4.ts"))
	if slices.Reverse(backward); len(backward) == 0 || !isSubsequence(backward, all) {
		t.Error("rew4 does not show the original's pictures backward")
	}
	if fast := pictures(t, v.path("small@ff4.ts")); len(fast) == 0 || len(fast) > len(all)/3 || !isSubsequence(fast, all) {
		t.Errorf("ff4 shows %d of %d pictures, or others", len(fast), len(all))
	}
}

func spellings(t *testing.T, v *volume) {
	whole := video(t, "small.ts")
	v.write("a.ts", whole)
	v.write("text", []byte("plain"))
	low := v.read("a@low.ts")
	for _, name := range []string{"a.ts@low", "a@LoW.ts", "a@low,rt.ts", "a.ts@RT,low", "a@low,rt=1M.ts", "@low/a.ts", "@rt,low/a.ts"} {
		v.holds(name, low)
	}
	for _, name := range []string{"a@high.ts", "a@rt.ts", "a@rt=20M.ts", "a@auto.ts"} {
		v.holds(name, whole)
	}
	v.holds("text@rt=1M", []byte("plain"))
	for _, name := range []string{"a@bogus.ts", "a@.ts", "a@low,medium.ts", "a@ff1.ts", "a@ff65.ts", "a@rt=.ts", "b@low.ts", "text@low", "@bogus"} {
		v.lacks(name)
	}
	numbers := map[uint64]bool{}
	for _, name := range []string{"a.ts", "a@low.ts", "a@medium.ts", "a@high.ts"} {
		numbers[v.stat(name).Ino] = true
	}
	if len(numbers) != 4 {
		t.Error("views share an inode number, so cp would take them for one file")
	}
}

func viewsAreReadOnly(t *testing.T, v *volume) {
	v.write("a.ts", video(t, "small.ts"))
	v.write("text", nil)
	for _, name := range []string{"a@low.ts", "a@rt.ts", "@low/a.ts"} {
		path := v.path(name)
		for what, err := range map[string]error{
			"open to write": failure(os.OpenFile(path, os.O_RDWR, 0)),
			"create":        os.WriteFile(path, nil, 0o644),
			"O_TRUNC alone": failure(os.OpenFile(path, os.O_RDONLY|os.O_TRUNC, 0)),
			"truncate":      os.Truncate(path, 0),
			"chmod":         os.Chmod(path, 0o600),
			"setxattr":      unix.Setxattr(path, "user.a", nil, 0),
			"unlink":        unix.Unlink(path),
			"rename":        os.Rename(path, v.path("b")),
		} {
			wantErrno(t, name+": "+what, err, unix.EROFS)
		}
	}
	wantErrno(t, "create in a mirror", os.WriteFile(v.path("@low/new"), nil, 0o644), unix.EROFS)
	wantErrno(t, "write through a mirror", os.WriteFile(v.path("@low/text"), nil, 0o644), unix.EROFS)
	wantErrno(t, "mkdir in a mirror", os.Mkdir(v.path("@low/new"), 0o755), unix.EROFS)
	v.holds("a.ts", video(t, "small.ts"))
}

func realFileWins(t *testing.T, v *volume) {
	v.write("a@medium.ts", []byte("first"))
	v.write("a.ts", video(t, "small.ts"))
	// The kernel says this without asking, and mv then tries a plain rename.
	wantErrno(t, "NOREPLACE", unix.Renameat2(unix.AT_FDCWD, v.path("a@medium.ts"), unix.AT_FDCWD, v.path("a@low.ts"), unix.RENAME_NOREPLACE), unix.EEXIST)
	v.holds("a@medium.ts", []byte("first"))
	low := v.read("a@low.ts")
	open := v.open("a@low.ts", os.O_RDONLY)
	for _, rename := range []func(){
		func() { check(t, os.Rename(v.path("real"), v.path("a@low.ts"))) },
		func() { shell(t, v.dir, "mv real a@low.ts").ok(t) },
	} {
		v.write("real", []byte("real"))
		rename()
		v.holds("a@low.ts", []byte("real"))
		v.holds("a.ts@low", low)
		check(t, os.Remove(v.path("a@low.ts")))
		v.holds("a@low.ts", low)
	}
	sameBytes(t, "the view that stayed open", readAt(t, open, 0, len(low)+1), low)
	// A view can be made real.
	shell(t, v.dir, "cp a@low.ts copy; mv copy a@low.ts; rm a.ts").ok(t)
	v.holds("a@low.ts", low)
}

func viewsFollowTheOriginal(t *testing.T, v *volume) {
	v.write("small.ts", video(t, "small.ts"))
	v.write("other.ts", video(t, "other.ts"))
	small, other := v.read("small@low.ts"), v.read("other@low.ts")
	for _, c := range []struct {
		script string
		want   []byte
	}{
		{"true", nil},
		{"cat small.ts > a.ts", small},
		{"cat other.ts > a.ts", other},
		{"dd if=small.ts of=a.ts conv=notrunc status=none", small},
		{"cp other.ts b.ts; mv b.ts a.ts", other},
		{"mv a.ts b.ts", nil},
		{"ln small.ts a.ts", small},
		{"rm a.ts", nil},
		{"cp other.ts a.ts", other},
		{"truncate -s 0 a.ts", nil},
	} {
		shell(t, v.dir, c.script).ok(t)
		t.Log(c.script)
		if c.want == nil {
			v.lacks("a@low.ts")
		} else {
			v.holds("a@low.ts", c.want)
			v.holds("@low/a.ts", c.want)
		}
	}
	v.holds("@low/a.ts", nil)
	shell(t, v.dir, "chmod 640 small.ts; touch -d @77 small.ts").ok(t)
	if st := v.stat("small@low.ts"); st.Mode&0o777 != 0o640 || st.Mtim.Sec != 77 {
		t.Errorf("the view has mode %o and mtime %d", st.Mode, st.Mtim.Sec)
	}
}

func overwrittenUnderAView(t *testing.T, v *volume) {
	v.write("a.ts", video(t, "small.ts"))
	view := v.open("a@low.ts", os.O_RDONLY)
	v.write("a.ts", video(t, "other.ts"))
	wantErrno(t, "reading the old view", failure(view.Read(make([]byte, mib))), unix.ESTALE)
}

func mirrors(t *testing.T, v *volume) {
	shell(t, v.dir, `mkdir -p d/e; cp "$1" d/e/a.ts; echo plain > d/notes; ln -s e/a.ts d/link.ts`, videoPath(t, "small.ts")).ok(t)
	low := v.read("d/e/a@low.ts")
	for _, name := range []string{"@low/d/e/a.ts", "d/@low/e/a.ts", "d/e/@low/a.ts"} {
		v.holds(name, low)
	}
	sameBytes(t, "a link in a mirror", v.read("@low/d/link.ts"), low)
	v.holds("@low/d/notes", []byte("plain\n"))
	prints(t, shell(t, v.path("@low"), "find . | sort"), ". ./d ./d/e ./d/e/a.ts ./d/link.ts ./d/notes")
	// Reaching a mirror by another way must not move a process that stands in it.
	prints(t, shell(t, v.path("@low/d"), `ls "$1/d/@low" "$1/@LOW/d" > /dev/null; /bin/pwd -P`, v.dir), v.path("@low/d"))
	shell(t, v.dir, "mv d moved; echo more >> moved/notes").ok(t)
	v.lacks("@low/d")
	v.holds("@low/moved/e/a.ts", low)
	v.holds("@low/moved/notes", []byte("plain\nmore\n"))
}

func viewsAreUnlisted(t *testing.T, v *volume) {
	shell(t, v.dir, `mkdir .hidden; cp "$1" .hidden/a.ts; cp "$1" b.ts; cat b@low.ts @rt/.hidden/a.ts > /dev/null`, videoPath(t, "small.ts")).ok(t)
	prints(t, shell(t, v.dir, "find . | sort"), ". ./.hidden ./.hidden/a.ts ./b.ts")
}

// writeLikeSamba sets the size, writes the last byte, then the body in any order.
func (v *volume) writeLikeSamba(name string, data []byte) {
	v.t.Helper()
	f, size := v.open(name, os.O_RDWR|os.O_CREATE), int64(len(data))
	check(v.t, f.Truncate(size))
	must(f.WriteAt([]byte{0}, size-1))(v.t)
	const pieces = 40
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(pieces) {
		from, to := size*int64(i)/pieces, size*int64(i+1)/pieces
		must(f.WriteAt(data[from:to], from))(v.t)
	}
	check(v.t, f.Close())
}

func writtenOutOfOrder(t *testing.T, v *volume) {
	for name, data := range map[string][]byte{"a.ts": movie(t), "a.mp4": video(t, "small.mp4"), "a.mkv": video(t, "small.mkv")} {
		v.write("plain-"+name, data)
		want := v.read(viewName("plain-"+name, "medium"))
		v.writeLikeSamba(name, data)
		v.holds(viewName(name, "medium"), want)
		sameBytes(t, name, v.stored(name), data)
	}
}

func growingRecording(t *testing.T, v *volume) {
	data := video(t, "small.ts")
	parts := slices.Collect(slices.Chunk(data, len(data)/3+1))
	recorder := v.open("live.ts", os.O_WRONLY|os.O_CREATE)
	must(recorder.Write(parts[0]))(t)
	names := []string{"live.ts", "live@rt.ts", "live@low.ts", "live@medium,rt.ts"}
	players, seen := map[string]*os.File{}, map[string][]byte{}
	for _, name := range names {
		players[name] = v.open(name, os.O_RDONLY)
	}
	follow := func() {
		t.Helper()
		for _, name := range names {
			size := v.stat(name).Size
			more := must(io.ReadAll(players[name]))(t)
			if seen[name] = append(seen[name], more...); len(more) == 0 || size != int64(len(seen[name])) {
				t.Errorf("%s has a size of %d, and gave %d new bytes, %d in all", name, size, len(more), len(seen[name]))
			}
		}
	}
	follow()
	must(recorder.Write(parts[1]))(t)
	follow()
	if !bytes.Equal(seen["live.ts"], slices.Concat(parts[:2]...)) {
		t.Error("the reader did not get all that was written")
	}
	must(recorder.Write(parts[2]))(t)
	check(t, recorder.Close())
	follow()
	for _, name := range names {
		v.holds(name, seen[name])
	}
}
