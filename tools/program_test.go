package tools_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mrvfs/layout/disktest"
	"mrvfs/tools"
)

// asProgram makes the test binary be mrvfs, so that tests see real processes
// with their exit statuses, signals and daemons.
const asProgram = "MRVFS_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		os.Exit(tools.Main(os.Args))
	}
	os.Exit(m.Run())
}

// A shell runs command lines in a folder of its own.
type shell struct {
	*testing.T
	dir string
}

func newShell(t *testing.T) shell {
	t.Helper()
	t.Parallel()
	return shell{t, t.TempDir()}
}

// newMountShell is a shell with a mount point, mnt.
func newMountShell(t *testing.T) shell {
	t.Helper()
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		disktest.Lack(t, "access to /dev/fuse")
	}
	s := newShell(t)
	s.check(device.Close(), os.Mkdir(s.path("mnt"), 0o755))
	t.Cleanup(func() { _ = s.command("mrvfs unmount --force mnt").Run() }) // Only after a failure is anything mounted.
	return s
}

func (s shell) path(name string) string { return filepath.Join(s.dir, name) }

func (s shell) check(errs ...error) {
	s.Helper()
	if err := errors.Join(errs...); err != nil {
		s.Fatal(err)
	}
}

// command splits line at spaces. Any program with mrvfs in its name is this one.
func (s shell) command(line string) *exec.Cmd {
	words := strings.Split(line, " ")
	program, err := os.Executable()
	s.check(err)
	if !strings.Contains(words[0], "mrvfs") {
		program = disktest.Program(s, words[0])
	}
	return &exec.Cmd{Path: program, Args: words, Dir: s.dir, Env: append(os.Environ(), asProgram+"=1")}
}

// exits runs line, and checks its status and that it mentions each of the
// words: in its output if it succeeds, and anywhere if it fails.
func (s shell) exits(status int, line string, words ...string) string {
	s.Helper()
	var out, messages strings.Builder
	cmd := s.command(line)
	cmd.Stdout, cmd.Stderr = &out, &messages
	err := cmd.Run()
	said := out.String()
	if status != 0 {
		said += messages.String()
	}
	if cmd.ProcessState.ExitCode() != status {
		s.Fatalf("%s: got %v, want status %d\n%s%s", line, err, status, &out, &messages)
	}
	for _, word := range words {
		if !strings.Contains(said, word) {
			s.Errorf("%s: no %q in\n%s%s", line, word, &out, &messages)
		}
	}
	return out.String()
}

func (s shell) run(line string, words ...string) string {
	s.Helper()
	return s.exits(0, line, words...)
}

func (s shell) write(name, text string) {
	s.Helper()
	s.check(os.WriteFile(s.path(name), []byte(text), 0o644))
}

func (s shell) makeMovie() {
	s.Helper()
	s.run("ffmpeg -v error -f lavfi -i testsrc2=s=160x96:d=3 -c:v mpeg2video -bf 2 movie.ts")
}

// unchanged checks that work creates, removes and writes no file in the folder.
func (s shell) unchanged(work func()) {
	s.Helper()
	const list = `find . -mindepth 1 -printf %p,%s,%T@\n`
	before := s.run(list)
	work()
	if after := s.run(list); after != before {
		s.Errorf("the files were\n%sand are now\n%s", before, after)
	}
}
