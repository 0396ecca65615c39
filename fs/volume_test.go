package fs_test

import (
	"bytes"
	"errors"
	"io"
	iofs "io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/mrv"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

var smallest = fs.DiskOptions{Size: layout.MinDiskSize}

// format makes a volume of n images whose names start with prefix.
func format(t *testing.T, prefix string, n int, o fs.FormatOptions) []string {
	t.Helper()
	var disks []string
	for i := range n {
		disks = append(disks, prefix+strconv.Itoa(i))
	}
	o.DiskOptions = smallest
	_, err := fs.Format(disks, o)
	must(t, err)
	return disks
}

// open opens a volume, which is closed and checked when the test ends.
func open(t *testing.T, disks []string) *fs.Volume {
	t.Helper()
	v, err := fs.Open(disks, fs.Options{Memory: 128 << 20})
	must(t, err)
	t.Cleanup(func() {
		must(t, v.Close())
		if report, err := fs.Check(disks, fs.CheckOptions{Data: true}); err != nil || len(report.Problems) > 0 {
			t.Errorf("the check found %+v, %v", report, err)
		}
	})
	return v
}

func newVolume(t *testing.T) *fs.Volume {
	t.Helper()
	return open(t, format(t, filepath.Join(t.TempDir(), "d"), 2, fs.FormatOptions{}))
}

func write(v *fs.Volume, name string, data []byte) error {
	f, err := v.Create(name)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

func wantFile(t *testing.T, v *fs.Volume, name string, want []byte) {
	t.Helper()
	if got, err := iofs.ReadFile(v, name); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%q has %d bytes that differ from the %d expected; error %v", name, len(got), len(want), err)
	}
}

func TestIsAnFS(t *testing.T) {
	v := newVolume(t)
	must(t, v.Mkdir("a", 0o755), v.Mkdir("a/empty", 0o700), write(v, "a/x@y z", bytes.Repeat([]byte("text"), 500)),
		write(v, "nothing", nil), v.Symlink("../nothing", "a/link"), v.Link("a/x@y z", "twin"))
	must(t, fstest.TestFS(v, "a/empty", "a/x@y z", "a/link", "nothing", "twin"))
}

func TestPathsStayInTheVolume(t *testing.T) {
	v := newVolume(t)
	must(t, v.Mkdir("a", 0o755), v.Mkdir("a/b", 0o755), write(v, "a/\xff\n", []byte("inside")),
		v.Symlink("a/b", "short"), v.Symlink("short/..//./\xff\n", "roundabout"), v.Symlink("loop", "loop"),
		v.Symlink("/a", "absolute"), v.Symlink("../../a", "a/above"), v.Symlink("a/new", "dangling"))
	wantFile(t, v, "roundabout", []byte("inside"))
	must(t, write(v, "dangling", []byte("made")))
	wantFile(t, v, "a/new", []byte("made"))
	for name, want := range map[string]error{
		"absolute": syscall.EXDEV, "a/above/b": syscall.EXDEV, "loop": syscall.ELOOP, "a/new/x": syscall.ENOTDIR,
		"../a": iofs.ErrInvalid, "/a": iofs.ErrInvalid, "": iofs.ErrInvalid, "a/none": iofs.ErrNotExist, "none/x": iofs.ErrNotExist,
	} {
		if _, err := v.Open(name); !errors.Is(err, want) {
			t.Errorf("opening %q gave %v, want %v", name, err, want)
		}
	}
}

func TestChanges(t *testing.T) {
	v := newVolume(t)
	when := time.Unix(1e9, 5)
	must(t, v.Mkdir("dir", 0o755), write(v, "dir/old", []byte("one two")), v.Rename("dir/old", "dir/new"))
	f, err := v.OpenFile(t.Context(), "dir/new", os.O_WRONLY|os.O_APPEND|os.O_SYNC, 0)
	must(t, err, f.Truncate(4))
	_, errWrite := io.WriteString(f, "more")
	_, errRead := f.Read(make([]byte, 1))
	must(t, errWrite, f.Close(), v.Chmod("dir/new", 0o640), v.Chown("dir/new", 7, 8), v.Chtimes("dir/new", time.Time{}, when),
		v.SetXattr("dir/new", "user.note", []byte("seen")))
	wantFile(t, v, "dir/new", []byte("one more"))
	info, err := v.Stat("dir/new")
	must(t, err)
	note, err := v.Xattr("dir/new", "user.note")
	if owner, _ := info.Sys().(fs.Ownership); err != nil || string(note) != "seen" || info.Mode() != 0o640 || !info.ModTime().Equal(when) || owner.UID != 7 || owner.GID != 8 {
		t.Errorf("got %v, owner %+v, note %q, %v", iofs.FormatFileInfo(info), owner, note, err)
	}
	_, errExclusive := v.OpenFile(t.Context(), "dir/new", os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o644)
	_, errDir := v.Create("dir")
	for want, got := range map[error]error{
		syscall.EBADF: errRead, iofs.ErrClosed: f.Close(), iofs.ErrExist: errExclusive, syscall.EISDIR: errDir,
		syscall.ENOTEMPTY: v.Remove("dir"), iofs.ErrNotExist: v.Rename("dir/old", "x"), syscall.EBUSY: v.Remove("."),
	} {
		if !errors.Is(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	must(t, v.Remove("dir/new"), v.Remove("dir"))
}

func TestLevels(t *testing.T) {
	movie, err := exec.Command(disktest.Program(t, "ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "testsrc2=s=160x96:d=3",
		"-c:v", "mpeg2video", "-bf", "2", "-f", "mpegts", "-").Output()
	must(t, err)
	v := newVolume(t)
	must(t, write(v, "m.ts", movie), write(v, "text", []byte("no video")))
	f, err := v.OpenLevel(t.Context(), "m.ts", mrv.Low)
	must(t, err)
	defer f.Close()
	must(t, f.Reserve(0), f.Pause(), f.Resume())
	low, err := io.ReadAll(f)
	if err != nil || len(low) == 0 || len(low) >= len(movie) {
		t.Fatalf("low has %d bytes of %d; error %v", len(low), len(movie), err)
	}
	wantFile(t, v, "m@low.ts", low)
	wantFile(t, v, "@low/m.ts", low)

	must(t, f.SetLevel(mrv.High))
	if high, err := io.ReadAll(io.NewSectionReader(f, 0, 1<<30)); err != nil || !bytes.Equal(high, movie) {
		t.Errorf("high differs from the original; error %v", err)
	}
	if _, err := v.OpenLevel(t.Context(), "text", mrv.Low); !errors.Is(err, iofs.ErrNotExist) {
		t.Errorf("a level of text gave %v", err)
	}
	if _, err := v.Create("m@low.ts"); !errors.Is(err, syscall.EROFS) {
		t.Errorf("writing a view gave %v", err)
	}
}
