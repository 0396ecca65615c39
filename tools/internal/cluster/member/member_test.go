package member

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	iofs "io/fs"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"syscall"
	"testing"
	"time"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/tools/internal/cluster/board"
)

var film = bytes.Repeat([]byte("a film "), 200_000)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A bench is a member without etcd, whose source of copies is the test.
type bench struct {
	*member
	t *testing.T
}

func newBench(t *testing.T) bench {
	t.Helper()
	disks := []string{disktest.Image(t, layout.MinDiskSize)}
	_, err := fs.Format(disks, fs.FormatOptions{})
	check(t, err)
	v, err := fs.Open(disks, fs.Options{Memory: 64 << 20})
	check(t, err)
	t.Cleanup(func() { check(t, v.Close()) })
	peers, err := board.NewClient("token", "")
	check(t, err)
	return bench{newMember(v, nil, Config{Peers: peers, Log: slog.New(slog.DiscardHandler)}), t}
}

// copy orders the film from a source that sends the given bytes in its place.
func (b bench) copy(path string, sent []byte, meanwhile func()) error {
	source := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" || !r.URL.Query().Has("signature") {
			b.t.Error("the link must be signed, and the token must stay here")
		}
		if meanwhile != nil {
			meanwhile()
		}
		w.Header().Set("Content-Length", fmt.Sprint(len(film)))
		_, _ = w.Write(sent)
	}))
	defer source.Close()
	return b.obey(b.t.Context(), board.Order{
		Task: board.Task{Verb: board.Copy, Path: board.Path(path)}, From: board.Site(source.URL),
		Origin: "elsewhere", Digest: fmt.Sprintf("%x", sha256.Sum256(film)), Size: int64(len(film)),
	})
}

func (b bench) do(verb board.Verb, path string) error {
	return b.obey(b.t.Context(), board.Order{Task: board.Task{Verb: verb, Path: board.Path(path)}})
}

func (b bench) write(path string, flag int) error {
	f, err := b.volume.OpenFile(b.t.Context(), path, os.O_WRONLY|flag, 0o644)
	if err != nil {
		return err
	}
	_, err = f.Write([]byte("mine"))
	return errors.Join(err, f.Close())
}

func (b bench) exists(path string) bool {
	_, err := b.volume.Lstat(path)
	return err == nil
}

func TestOnlyAVerifiedCopyGetsAName(t *testing.T) {
	b := newBench(t)
	if err := b.copy("wrong", bytes.ToUpper(film), nil); !errors.Is(err, errMismatch) || b.exists("wrong") {
		t.Errorf("other bytes give %v", err)
	}
	if err := b.copy("short", film[:len(film)-1], nil); err == nil || b.exists("short") {
		t.Errorf("a source that hangs up gives %v", err)
	}
	err := b.copy("raced", film, func() { _ = b.write("raced", os.O_CREATE) })
	if kept, _ := iofs.ReadFile(b.volume, "raced"); !errors.Is(err, iofs.ErrExist) || string(kept) != "mine" {
		t.Errorf("a file made meanwhile gives %v, and has %d bytes", err, len(kept))
	}
	check(t, b.volume.Symlink(".", "link"))
	if err := b.copy("link/a", film, nil); !errors.Is(err, syscall.ENOTDIR) {
		t.Errorf("a link on the way gives %v", err)
	}
	for range 2 { // An order may come twice.
		check(t, b.copy("a/b/good", film, nil))
	}
	if got, err := iofs.ReadFile(b.volume, "a/b/good"); !bytes.Equal(got, film) {
		t.Errorf("the copy has %d bytes: %v", len(got), err)
	}
}

func TestOnlyAnUntouchedCopyIsRemoved(t *testing.T) {
	b := newBench(t)
	for name, change := range map[string]func(path string) error{
		"written": func(path string) error { return b.write(path, 0) },
		"touched": func(path string) error { return b.volume.Chtimes(path, time.Time{}, time.Unix(1, 0)) },
		"moved here": func(path string) error {
			return errors.Join(b.copy("other", film, nil), b.volume.Rename("other", path))
		},
		"replaced with its mark": func(path string) error {
			value, err := b.volume.Xattr(path, markXattr)
			return errors.Join(err, b.volume.Remove(path), b.write(path, os.O_CREATE), b.volume.SetXattr(path, markXattr, value))
		},
	} {
		check(t, b.copy(name, film, nil))
		before, err := b.volume.Lstat(name)
		check(t, errors.Join(err, change(name), b.do(board.Hash, name)))
		if err := b.do(board.Remove, name); !errors.Is(err, errOriginal) {
			t.Errorf("removing a file that was %s gives %v", name, err)
		}
		if err := b.volume.RemoveVersion(name, fs.Version(before)); !errors.Is(err, syscall.ESTALE) || !b.exists(name) {
			t.Errorf("removing the version before it was %s gives %v", name, err)
		}
	}

	check(t, b.copy("cold", film, nil))
	viewer, err := b.volume.Open("cold@rt=1M")
	check(t, errors.Join(err, b.do(board.Remove, "cold")))
	if !b.exists("cold") {
		t.Error("a copy is removed under its viewer")
	}
	check(t, errors.Join(viewer.Close(), b.do(board.Remove, "cold"), b.do(board.Remove, "cold")))
	if b.exists("cold") {
		t.Error("a cold copy stays")
	}
}
