package tests

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mrvfs/fs"
	"mrvfs/fs/control"
)

// A volume is a set of image files, and the daemon that has them mounted, if any.
type volume struct {
	t     testing.TB
	home  string // holds the images, the mount point and the log
	dir   string
	disks []string
	// damaged excuses the volume from the fsck at the end of the test.
	damaged bool

	daemon *exec.Cmd
	exited chan struct{}
}

// format makes a volume of n disks. Flags go to mkfs and override its size of 256M.
func format(t testing.TB, n int, flags ...string) *volume {
	t.Helper()
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		missing(t, "access to /dev/fuse")
	}
	v := &volume{t: t, home: newDir(t)}
	v.dir = filepath.Join(v.home, "mnt")
	check(t, os.Mkdir(v.dir, 0o755))
	for i := range n {
		v.disks = append(v.disks, filepath.Join(v.home, fmt.Sprintf("disk%d.img", i)))
	}
	mrvfs(t, slices.Concat([]string{"mkfs", "--size", "256M"}, flags, v.disks)...).ok(t)
	t.Cleanup(v.finish)
	return v
}

// mounted is format and mount.
func mounted(t testing.TB, n int, flags ...string) *volume {
	t.Helper()
	v := format(t, n, flags...)
	v.mount()
	return v
}

func (v *volume) path(names ...string) string {
	return filepath.Join(v.dir, filepath.Join(names...))
}

func (v *volume) mountArgs(flags ...string) []string {
	return slices.Concat([]string{"mount", "--memory", "256M"}, flags, v.disks, []string{v.dir})
}

// mount starts the daemon and waits until it answers.
func (v *volume) mount(flags ...string) {
	v.t.Helper()
	log := must(os.OpenFile(filepath.Join(v.home, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644))(v.t)
	defer log.Close()
	cmd, exited := exec.Command(binary, v.mountArgs(flags...)...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(v.t, cmd.Start())
	v.daemon, v.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // The status is in ProcessState.
		close(exited)
	}()
	eventually(v.t, "the mount answers", func() bool {
		if v.gone() {
			v.daemon = nil
			v.t.Fatalf("mount ended with %v", cmd.ProcessState)
		}
		_, err := control.Status(context.Background(), v.dir)
		return err == nil
	})
}

func (v *volume) gone() bool {
	select {
	case <-v.exited:
		return true
	default:
		return false
	}
}

// reap waits for the daemon to end and returns its exit status.
func (v *volume) reap() int {
	v.t.Helper()
	eventually(v.t, "the daemon ends", v.gone)
	status := v.daemon.ProcessState.ExitCode()
	v.daemon = nil
	return status
}

func (v *volume) unmount() {
	v.t.Helper()
	mrvfs(v.t, "unmount", v.dir).ok(v.t)
	if status := v.reap(); status != 0 {
		v.t.Errorf("the daemon ended with status %d", status)
	}
}

// remount empties every cache, and names the disks in another order.
func (v *volume) remount(flags ...string) {
	v.t.Helper()
	v.unmount()
	ordered := v.disks
	v.disks = slices.Clone(ordered)
	slices.Reverse(v.disks)
	v.mount(flags...)
	v.disks = ordered
}

// kill ends the daemon with SIGKILL and leaves the mount point dead.
func (v *volume) kill() {
	v.t.Helper()
	check(v.t, v.daemon.Process.Kill())
	v.reap()
}

func (v *volume) fsck(flags ...string) outcome {
	v.t.Helper()
	return mrvfs(v.t, slices.Concat([]string{"fsck"}, flags, v.disks)...)
}

func (v *volume) log() string {
	text, _ := os.ReadFile(filepath.Join(v.home, "log")) // There is none before the first mount.
	return string(text)
}

// finish ends every test: it unmounts, and checks the disks and the log.
func (v *volume) finish() {
	defer v.tearDown()
	if v.t.Failed() {
		return
	}
	if v.daemon != nil {
		v.unmount()
	}
	if !v.damaged {
		v.fsck("--data").ok(v.t)
	}
	if log := v.log(); strings.Contains(log, "panic") || strings.Contains(log, "DATA RACE") {
		v.t.Error("the daemon panicked or raced")
	}
}

// tearDown leaves no process and no mount, however the test went.
func (v *volume) tearDown() {
	if v.daemon != nil {
		_ = v.daemon.Process.Kill() // It may have died already.
		<-v.exited
	}
	_ = control.Unmount(context.Background(), v.dir, true) // Usually nothing is mounted.
	if v.t.Failed() {
		v.t.Logf("the daemon's log:\n%.8000s", v.log())
	}
}

func (v *volume) status() fs.Status {
	v.t.Helper()
	return must(control.Status(context.Background(), v.dir))(v.t)
}

func (v *volume) info(name string) (info fs.FileInfo) {
	v.t.Helper()
	check(v.t, json.Unmarshal([]byte(mrvfs(v.t, "info", "--json", v.path(name)).ok(v.t)), &info))
	return info
}

// free returns the bytes that df shows as available.
func (v *volume) free() int64 {
	v.t.Helper()
	var st unix.Statfs_t
	check(v.t, unix.Statfs(v.dir, &st))
	return int64(st.Bavail) * int64(st.Frsize) //nolint:unconvert // Frsize is narrower on some machines.
}

func (v *volume) write(name string, data []byte) {
	v.t.Helper()
	check(v.t, os.WriteFile(v.path(name), data, 0o644))
}

func (v *volume) read(name string) []byte {
	v.t.Helper()
	return must(os.ReadFile(v.path(name)))(v.t)
}

// holds checks a file's size and bytes.
func (v *volume) holds(name string, want []byte) {
	v.t.Helper()
	if size := v.stat(name).Size; size != int64(len(want)) {
		v.t.Errorf("%q has a size of %d, want %d", name, size, len(want))
	}
	sameBytes(v.t, name, v.read(name), want)
}

func (v *volume) stat(name string) (st unix.Stat_t) {
	v.t.Helper()
	if err := unix.Lstat(v.path(name), &st); err != nil {
		v.t.Fatalf("stat %q: %v", name, err)
	}
	return st
}

func (v *volume) lacks(name string) {
	v.t.Helper()
	wantErrno(v.t, "stat "+name, failure(os.Lstat(v.path(name))), unix.ENOENT)
}

// open returns a file that is closed at the end of the test at the latest.
func (v *volume) open(name string, flags int) *os.File {
	v.t.Helper()
	f := must(os.OpenFile(v.path(name), flags, 0o644))(v.t)
	v.t.Cleanup(func() { _ = f.Close() }) // The test may have closed it, or killed its daemon.
	return f
}

// sync commits everything, by fsync of the root directory.
func (v *volume) sync() {
	v.t.Helper()
	dir := must(os.Open(v.dir))(v.t)
	defer dir.Close()
	check(v.t, dir.Sync())
}

// in returns the volume as a subtest sees it, in a directory of its own.
func (v *volume) in(t testing.TB) *volume {
	t.Helper()
	sub := &volume{t: t, home: v.home, dir: v.path(filepath.Base(t.Name()))}
	check(t, os.Mkdir(sub.dir, 0o755))
	return sub
}

// runCases runs tests that can share a mount.
func (v *volume) runCases(t *testing.T, cases map[string]func(*testing.T, *volume)) {
	for _, name := range sortedKeys(cases) {
		t.Run(name, func(t *testing.T) { cases[name](t, v.in(t)) })
	}
}
