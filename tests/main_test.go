package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "mrvfs/tools" // so that go test does not reuse results after the commands change
)

var (
	// scratch is open to all users, as t.TempDir is not.
	scratch string
	binary  string
	long    = os.Getenv("MRVFS_LONG") != ""
)

// patience is how long anything may take before it counts as a hang.
var patience = pick(2*time.Minute, 20*time.Minute)

func TestMain(m *testing.M) {
	code, err := buildAndRun(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func buildAndRun(m *testing.M) (code int, err error) {
	syscall.Umask(0o022)
	if scratch, err = os.MkdirTemp("", "mrvfs-tests-"); err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	if err := os.Chmod(scratch, 0o755); err != nil {
		return 0, err
	}
	binary = filepath.Join(scratch, "mrvfs")
	build := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", raceEnabled()), "-o", binary, "mrvfs/cmd/mrvfs")
	if out, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("building mrvfs: %w\n%s", err, out)
	}
	return m.Run(), nil
}

func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// pick chooses by MRVFS_LONG.
func pick[T any](short, full T) T {
	if long {
		return full
	}
	return short
}

func missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

func needPrograms(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			missing(t, name)
		}
	}
}

func needRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		missing(t, "root")
	}
}

// newDir makes a directory that all users can enter.
func newDir(t testing.TB) string {
	t.Helper()
	dir := must(os.MkdirTemp(scratch, "t"))(t)
	check(t, os.Chmod(dir, 0o755))
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return dir
}

// An outcome is how a program ended.
type outcome struct {
	line           string
	stdout, stderr string
	status         int
}

func (o outcome) String() string {
	return fmt.Sprintf("%s: status %d\n%s%s", o.line, o.status, o.stdout, o.stderr)
}

// ok fails the test unless the program succeeded, and returns its output.
func (o outcome) ok(t testing.TB) string {
	t.Helper()
	if o.status != 0 {
		t.Fatal(o)
	}
	return o.stdout
}

// refused checks that the program failed, and said all of the words.
func (o outcome) refused(t testing.TB, words ...string) {
	t.Helper()
	if o.status == 0 || strings.Contains(o.stderr, "goroutine ") {
		t.Errorf("want a refusal: %v", o)
	}
	for _, word := range words {
		if !strings.Contains(o.stdout+o.stderr, word) {
			t.Errorf("want %q in the message: %v", word, o)
		}
	}
}

// A user runs programs. The zero user is the one who runs the tests.
type user struct{ credential *syscall.Credential }

func (u user) run(t testing.TB, name string, args ...string) outcome {
	t.Helper()
	needPrograms(t, name)
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Env = scratch, append(os.Environ(), "LC_ALL=C")
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: u.credential}
	cmd.WaitDelay = 10 * time.Second
	err := cmd.Run()
	o := outcome{cmd.String(), stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
	if exit := new(exec.ExitError); err != nil && !errors.As(err, &exit) || ctx.Err() != nil {
		t.Fatalf("%v\n%v", errors.Join(err, ctx.Err()), o)
	}
	return o
}

// shell runs a script in dir, and stops it at the first command that fails.
func (u user) shell(t testing.TB, dir, script string, args ...string) outcome {
	t.Helper()
	return u.run(t, "bash", append([]string{"-euo", "pipefail", "-c", `cd "$0"` + "\n" + script, dir}, args...)...)
}

func run(t testing.TB, name string, args ...string) outcome {
	t.Helper()
	return user{}.run(t, name, args...)
}

func shell(t testing.TB, dir, script string, args ...string) outcome {
	t.Helper()
	return user{}.shell(t, dir, script, args...)
}

func mrvfs(t testing.TB, args ...string) outcome {
	t.Helper()
	return run(t, binary, args...)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must takes a call's results, as in must(os.Open(name))(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

// failure keeps only the error of a call's results.
func failure[T any](_ T, err error) error { return err }

func wantErrno(t testing.TB, what string, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// eventually waits for what the kernel or the daemon does in the background.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience / 4); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
