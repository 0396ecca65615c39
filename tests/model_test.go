package tests

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A side is one of the two trees that get the same calls.
type side struct {
	root  string
	files [4]*os.File
}

// A step is one random call. It gives the same answer on any correct filesystem.
type step struct {
	text string
	do   func(s *side) (string, error)
}

// Every call on the mount must give what it gives on the host's filesystem.
func TestRandomCallsAgreeWithTheHost(t *testing.T) {
	// Some writes are video, so that scanning and placing by level are upset too.
	material := slices.Concat(movie(t)[:24*mib], noise(1, 24*mib))
	for seed, flags := range [][]string{{"--layout", "auto"}, {"--layout", "aid3", "--parity", "1"}, {"--layout", "zlevel", "--parity", "1"}} {
		t.Run(strings.Join(flags, " "), func(t *testing.T) {
			v := mounted(t, 3, append(flags, "--size", "1G")...)
			host, mount := &side{root: newDir(t)}, &side{root: v.dir}
			defer host.closeAll(t)
			defer mount.closeAll(t)
			g := generator{rand.New(rand.NewPCG(uint64(seed), 1)), material}
			for range pick(2, 40) {
				agree(t, g, host, mount)
				host.closeAll(t)
				mount.closeAll(t)
				v.remount()
				if got, want := mount.describe(t), host.describe(t); got != want {
					t.Fatalf("after a remount the tree is\n%s\nwant\n%s", got, want)
				}
			}
		})
	}
}

func agree(t *testing.T, g generator, host, mount *side) {
	t.Helper()
	var history []string
	for range 1000 {
		s := g.step()
		got, want := answer(s.do(mount)), answer(s.do(host))
		if history = append(history, s.text+": "+want); got != want {
			t.Fatalf("%s\nbut the mount gave: %s", strings.Join(history[max(0, len(history)-60):], "\n"), got)
		}
	}
}

func answer(result string, err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	if err != nil {
		return err.Error()
	}
	return "ok " + result
}

func (s *side) closeAll(t *testing.T) {
	for i, f := range s.files {
		if s.files[i] = nil; f != nil {
			if err := f.Close(); err != nil {
				t.Error(err)
			}
		}
	}
}

func (s *side) describe(t *testing.T) string {
	var out strings.Builder
	check(t, filepath.WalkDir(s.root, func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == s.root {
			return err
		}
		fmt.Fprint(&out, strings.TrimPrefix(path, s.root), " ", answer(summary(os.Lstat(path))), " ", answer(note(path)))
		if e.Type().IsRegular() {
			fmt.Fprintf(&out, " %.8x", digest(t, path))
		}
		out.WriteByte('\n')
		return nil
	}))
	return out.String()
}

// summary leaves out a directory's size and links, on which filesystems differ.
func summary(info fs.FileInfo, err error) (string, error) {
	if err != nil {
		return "", err
	}
	if info.IsDir() {
		return info.Mode().String(), nil
	}
	return fmt.Sprint(info.Mode(), info.Size(), info.Sys().(*syscall.Stat_t).Nlink), nil
}

func note(path string) (string, error) {
	buf := make([]byte, 100)
	n, err := unix.Lgetxattr(path, "user.note", buf)
	return string(buf[:max(n, 0)]), err
}

// A generator draws from few names, so that calls collide often.
type generator struct {
	*rand.Rand
	material []byte
}

func (g generator) name() string {
	name := string(rune('a' + g.IntN(5)))
	for g.IntN(4) == 0 {
		name = string(rune('d'+g.IntN(2))) + "/" + name
	}
	return name
}

// length is spread over every order of magnitude up to more than a segment.
func (g generator) length() int64 {
	n := g.Int64N(3 << g.IntN(23))
	if g.IntN(4) == 0 {
		n &^= 4095
	}
	return n
}

func (g generator) step() step {
	if g.IntN(3) == 0 {
		return g.nameStep()
	}
	slot := g.IntN(len(side{}.files))
	if g.IntN(5) == 0 {
		return g.openStep(slot)
	}
	text, do := g.fileCall()
	return step{fmt.Sprintf("file %d: %s", slot, text), func(s *side) (string, error) {
		if s.files[slot] == nil {
			return "closed", nil
		}
		return do(s.files[slot], s)
	}}
}

func (g generator) nameStep() step {
	a, b, n := g.name(), g.name(), g.length()
	mode, flags := 0o700|g.Uint32N(0o100), g.UintN(3)
	calls := []struct {
		text string
		do   func(a, b string) (string, error)
	}{
		{"mkdir", func(a, _ string) (string, error) { return "", unix.Mkdir(a, mode) }},
		{"rmdir", func(a, _ string) (string, error) { return "", unix.Rmdir(a) }},
		{"unlink", func(a, _ string) (string, error) { return "", unix.Unlink(a) }},
		{"link", func(a, b string) (string, error) { return "", unix.Link(a, b) }},
		{"symlink", func(a, b string) (string, error) { return "", unix.Symlink(filepath.Base(b), a) }},
		{"readlink", func(a, _ string) (string, error) { return os.Readlink(a) }},
		{fmt.Sprint("rename with flags ", flags), func(a, b string) (string, error) {
			return "", unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, flags)
		}},
		{"chmod", func(a, _ string) (string, error) { return "", unix.Chmod(a, mode) }},
		{fmt.Sprint("truncate to ", n), func(a, _ string) (string, error) { return "", unix.Truncate(a, n) }},
		{"lstat", func(a, _ string) (string, error) { return summary(os.Lstat(a)) }},
		{"setxattr", func(a, _ string) (string, error) {
			return "", unix.Setxattr(a, "user.note", fmt.Append(nil, n), int(flags))
		}},
		{"getxattr", func(a, _ string) (string, error) { return note(a) }},
		{"list", func(a, _ string) (string, error) {
			entries, err := os.ReadDir(filepath.Dir(a))
			return fmt.Sprint(entries), err
		}},
	}
	c := calls[g.IntN(len(calls))]
	return step{fmt.Sprintf("%s %s (%s)", c.text, a, b), func(s *side) (string, error) {
		return c.do(s.root+"/"+a, s.root+"/"+b)
	}}
}

func (g generator) openStep(slot int) step {
	name := g.name()
	flags := []int{os.O_RDWR, os.O_RDWR, os.O_WRONLY, os.O_RDONLY}[g.IntN(4)] | os.O_CREATE |
		[]int{0, 0, 0, os.O_TRUNC, os.O_APPEND, os.O_EXCL}[g.IntN(6)]
	return step{fmt.Sprintf("file %d: open %s with flags %#o", slot, name, flags), func(s *side) (_ string, err error) {
		if f := s.files[slot]; f != nil {
			if err := f.Close(); err != nil {
				return "", err
			}
		}
		s.files[slot], err = os.OpenFile(s.root+"/"+name, flags, 0o644)
		return "", err
	}}
}

func (g generator) fileCall() (string, func(*os.File, *side) (string, error)) {
	off, n, other := g.length(), g.length(), g.IntN(len(side{}.files))
	data := g.material[g.Int64N(2)*24*mib+off*g.Int64N(2):][:n]
	at := fmt.Sprintf(" %d bytes at %d", n, off)
	switch g.IntN(11) {
	case 0, 1:
		return "write" + at, func(f *os.File, _ *side) (string, error) { return counted(unix.Pwrite(int(f.Fd()), data, off)) }
	case 2, 3:
		return fmt.Sprint("write on ", n), func(f *os.File, _ *side) (string, error) { return counted(f.Write(data)) }
	case 4:
		return fmt.Sprint("truncate to ", off), func(f *os.File, _ *side) (string, error) { return "", f.Truncate(off) }
	case 5:
		return "punch" + at, func(f *os.File, _ *side) (string, error) {
			return "", unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, n)
		}
	case 6:
		return "fstat", func(f *os.File, _ *side) (string, error) { return summary(f.Stat()) }
	case 7:
		return fmt.Sprint("copy from file ", other, at), func(f *os.File, s *side) (string, error) {
			if s.files[other] == nil {
				return "closed", nil
			}
			return counted(unix.CopyFileRange(int(s.files[other].Fd()), new(n/3), int(f.Fd()), new(off), int(n), 0))
		}
	case 8:
		return "fsync", func(f *os.File, _ *side) (string, error) { return "", f.Sync() }
	}
	return "read" + at, func(f *os.File, _ *side) (string, error) {
		// The daemon is to answer, not the kernel's cache.
		if err := unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
			return "", err
		}
		h := sha256.New()
		got, err := io.Copy(h, io.NewSectionReader(f, off, n))
		return fmt.Sprintf("%d bytes %.8x", got, h.Sum(nil)), err
	}
}

func counted(n int, err error) (string, error) { return fmt.Sprint(n), err }
