package tests

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"
)

func TestPosixtest(t *testing.T) {
	v := mounted(t, 3)
	for _, name := range sortedKeys(posixtest.All) {
		var sub *testing.T
		t.Run(name, func(t *testing.T) {
			if name == "FcntlFlockLocksFile" {
				t.Skip("it wants a process's own F_SETLK locks to conflict, which POSIX forbids and ext4 refuses too; see TestDataCalls/locks")
			}
			sub = t
			posixtest.All[name](t, v.in(t).dir)
		})
		if sub != nil && sub.Skipped() {
			t.Errorf("%s skipped itself, so a feature is missing", name)
		}
	}
}

func TestNamespaceCalls(t *testing.T) {
	mounted(t, 2).runCases(t, map[string]func(*testing.T, *volume){
		"opaque names":       opaqueNames,
		"rename flags":       renameFlags,
		"link counts":        linkCounts,
		"times":              timestamps,
		"special files":      specialFiles,
		"xattrs":             extendedAttributes,
		"temporary files":    temporaryFiles,
		"listing in flux":    listingInFlux,
		"removed directory":  removedDirectory,
		"replaced in a race": replacedInARace,
	})
}

func opaqueNames(t *testing.T, v *volume) {
	names := []string{"a b", "@", "@@low", "a@b.ts", "x@low.ts", "line\nbreak", "\xff\xfe", "A", "a", strings.Repeat("n", 255)}
	for _, name := range names {
		v.write(name, []byte(name))
	}
	var listed []string
	for _, e := range must(os.ReadDir(v.dir))(t) {
		listed = append(listed, e.Name())
		v.holds(e.Name(), []byte(e.Name()))
	}
	if slices.Sort(names); !slices.Equal(listed, names) {
		t.Errorf("listed %q, want %q", listed, names)
	}
	wantErrno(t, "256 bytes", os.WriteFile(v.path(strings.Repeat("n", 256)), nil, 0o644), unix.ENAMETOOLONG)
	for _, name := range []string{"me@home \n\xff.ts", strings.Repeat("v", 252) + ".ts"} {
		v.write(name, video(t, "small.ts"))
		v.holds(viewName(name, "high"), video(t, "small.ts"))
		v.holds("@high/"+name, video(t, "small.ts"))
	}
}

func renameFlags(t *testing.T, v *volume) {
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, v.path(from), unix.AT_FDCWD, v.path(to), flags)
	}
	shell(t, v.dir, "echo a > a; mkdir -p sub/d; echo b > sub/d/b").ok(t)
	wantErrno(t, "NOREPLACE", rename("a", "sub/d/b", unix.RENAME_NOREPLACE), unix.EEXIST)
	check(t, rename("a", "c", unix.RENAME_NOREPLACE))
	check(t, rename("c", "sub/d", unix.RENAME_EXCHANGE))
	v.holds("sub/d", []byte("a\n"))
	v.holds("c/b", []byte("b\n"))
	if top, sub := v.stat(".").Nlink, v.stat("sub").Nlink; top != 4 || sub != 2 {
		t.Errorf("after the exchange the directories have %d and %d links, want 4 and 2", top, sub)
	}
	wantErrno(t, "onto a full directory", rename("c", "sub", 0), unix.ENOTEMPTY)
}

func linkCounts(t *testing.T, v *volume) {
	got := shell(t, v.dir, `mkdir d d/e; touch f; ln f g; ln f d/h; stat -c %h . d f
		rm g; mv d/e e; stat -c %h . d f
		touch i; mv i d/h; rmdir e; stat -c %h . f`).ok(t)
	if got, want := strings.Join(strings.Fields(got), " "), "3 3 3 4 2 2 3 1"; got != want {
		t.Errorf("link counts are %s, want %s", got, want)
	}
}

func timestamps(t *testing.T, v *volume) {
	v.write("f", []byte("x"))
	for _, when := range []time.Time{time.Unix(1234567890, 123456789), time.Unix(-86400, 1), time.Unix(0, 0), time.Unix(1<<33, 999999999)} {
		check(t, os.Chtimes(v.path("f"), when.Add(time.Hour), when))
		if st := v.stat("f"); st.Mtim.Nano() != when.UnixNano() || st.Atim.Nano() != when.Add(time.Hour).UnixNano() {
			t.Errorf("set %v, got %v and %v", when, st.Mtim, st.Atim)
		}
	}
	for _, c := range []struct {
		script, name string
		modifies     bool
	}{
		{"echo y >> f", "f", true}, {"truncate -s 1 f", "f", true}, {": > f", "f", true},
		{"chmod 600 f", "f", false}, {"ln f g", "f", false}, {"mv g h", "f", false},
		{"touch i", ".", true}, {"mv i j", ".", true}, {"rm j", ".", true}, {"mkdir k", ".", true},
	} {
		check(t, os.Chtimes(v.path(c.name), time.Unix(1, 0), time.Unix(1, 0)))
		before := v.stat(c.name)
		shell(t, v.dir, c.script).ok(t)
		if after := v.stat(c.name); after.Ctim == before.Ctim || (after.Mtim != before.Mtim) != c.modifies {
			t.Errorf("%s: ctime went from %v to %v, mtime from %v to %v", c.script, before.Ctim, after.Ctim, before.Mtim, after.Mtim)
		}
	}
	// As cp -p does: the time is set while the data is still in flight.
	f := v.open("p", os.O_WRONLY|os.O_CREATE)
	must(f.Write(noise(1, mib)))(t)
	check(t, os.Chtimes(f.Name(), time.Unix(5, 0), time.Unix(5, 0)))
	check(t, errors.Join(f.Sync(), f.Close(), os.Chmod(f.Name(), 0o600)))
	if got := v.stat("p").Mtim.Sec; got != 5 {
		t.Errorf("closing moved mtime to %d", got)
	}
}

func specialFiles(t *testing.T, v *volume) {
	if got := shell(t, v.dir, "mkfifo pipe; echo through > pipe & cat pipe").ok(t); got != "through\n" {
		t.Errorf("the pipe gave %q", got)
	}
	target := strings.Repeat("t", 4095)
	check(t, os.Symlink(target, v.path("link")))
	if got := must(os.Readlink(v.path("link")))(t); got != target || v.stat("link").Size != 4095 {
		t.Errorf("the longest link came back with %d bytes", len(got))
	}
	needRoot(t)
	check(t, unix.Mknod(v.path("device"), unix.S_IFCHR|0o600, int(unix.Mkdev(300, 70000))))
	if st := v.stat("device"); st.Mode != unix.S_IFCHR|0o600 || unix.Major(st.Rdev) != 300 || unix.Minor(st.Rdev) != 70000 {
		t.Errorf("the device has mode %o and number %x", st.Mode, st.Rdev)
	}
}

func extendedAttributes(t *testing.T, v *volume) {
	v.write("f", nil)
	path, buf := v.path("f"), make([]byte, 64*kib)
	for _, value := range [][]byte{{}, noise(1, 100), noise(2, 64*kib)} {
		check(t, unix.Setxattr(path, "user.a", value, 0))
		sameBytes(t, "user.a", buf[:must(unix.Getxattr(path, "user.a", buf))(t)], value)
	}
	wantErrno(t, "a short buffer", failure(unix.Getxattr(path, "user.a", buf[:1])), unix.ERANGE)
	wantErrno(t, "XATTR_CREATE", unix.Setxattr(path, "user.a", nil, unix.XATTR_CREATE), unix.EEXIST)
	wantErrno(t, "XATTR_REPLACE", unix.Setxattr(path, "user.b", nil, unix.XATTR_REPLACE), unix.ENODATA)
	wantErrno(t, "an unknown namespace", unix.Setxattr(path, "bogus.a", nil, 0), unix.ENOTSUP)
	wantErrno(t, "a bad rate", unix.Setxattr(path, "user.mrvfs.rt", []byte("fast"), 0), unix.EINVAL)
	wantErrno(t, "a bad layout", unix.Setxattr(v.dir, "user.mrvfs.layout", []byte("raid"), 0), unix.EINVAL)
	sameBytes(t, "the list", buf[:must(unix.Listxattr(path, buf))(t)], []byte("user.a\x00"))
	check(t, unix.Removexattr(path, "user.a"))
	wantErrno(t, "removing twice", unix.Removexattr(path, "user.a"), unix.ENODATA)
}

func temporaryFiles(t *testing.T, v *volume) {
	v.open(".", os.O_RDWR|unix.O_TMPFILE) // This one never gets a name; fsck looks for it.
	f := v.open(".", os.O_RDWR|unix.O_TMPFILE)
	must(f.Write(video(t, "small.ts")))(t)
	if list := must(os.ReadDir(v.dir))(t); len(list) != 0 {
		t.Errorf("temporary files are listed: %v", list)
	}
	check(t, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", f.Fd()), unix.AT_FDCWD, v.path("named.ts"), unix.AT_SYMLINK_FOLLOW))
	check(t, f.Close())
	v.holds("named@high.ts", video(t, "small.ts"))
	if links := v.stat("named.ts").Nlink; links != 1 {
		t.Errorf("%d links, want 1", links)
	}
}

func listingInFlux(t *testing.T, v *volume) {
	const n = 600
	for i := range n {
		v.write(fmt.Sprint("stays", i), nil)
		v.write(fmt.Sprint("goes", i), nil)
	}
	dir, seen := v.open(".", os.O_RDONLY), map[string]int{}
	for i := 0; ; i++ {
		names, err := dir.Readdirnames(3)
		if err == io.EOF {
			break
		}
		check(t, err)
		for _, name := range names {
			seen[name]++
		}
		if i < n {
			check(t, os.Rename(v.path(fmt.Sprint("goes", i)), v.path(fmt.Sprint("came", i))))
		}
	}
	for i := range n {
		if times := seen[fmt.Sprint("stays", i)]; times != 1 {
			t.Fatalf("an untouched entry was listed %d times", times)
		}
	}
}

func removedDirectory(t *testing.T, v *volume) {
	check(t, os.Mkdir(v.path("d"), 0o755))
	dir := v.open("d", os.O_RDONLY)
	check(t, os.Remove(v.path("d")))
	var st unix.Stat_t
	if check(t, unix.Fstat(int(dir.Fd()), &st)); st.Nlink != 0 {
		t.Errorf("%d links, want 0", st.Nlink)
	}
	prints(t, shell(t, v.dir, "mkdir e; cd e; rmdir ../e; stat -c %h ."), "0")
	wantErrno(t, "creating in it", unix.Mkdirat(int(dir.Fd()), "e", 0o755), unix.ENOENT)
}

// A name that rename keeps replacing is never absent, though the inode that a
// lookup found may be gone before the open.
func replacedInARace(t *testing.T, v *volume) {
	v.write("name", []byte("whole"))
	done := make(chan struct{})
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(done)
	for range 2 {
		readers.Go(func() {
			for !closed(done) {
				if data, err := os.ReadFile(v.path("name")); err != nil || string(data) != "whole" {
					t.Errorf("read %q, %v", data, err)
					return
				}
			}
		})
	}
	for range 1000 {
		v.write("next", []byte("whole"))
		check(t, os.Rename(v.path("next"), v.path("name")))
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
