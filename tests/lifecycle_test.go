package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDaemonAnswersAtOnceAndUnmountReleasesTheDisks(t *testing.T) {
	v := format(t, 2, "--label", "films")
	data := noise(1, 20*mib)
	for range 3 {
		mrvfs(t, v.mountArgs("--daemon")...).ok(t)
		if got := run(t, "findmnt", "-no", "FSTYPE,SOURCE", v.dir).ok(t); !strings.HasPrefix(got, "fuse.mrvfs films@") {
			t.Errorf("mounted as %q", got)
		}
		v.write("a", data)
		mrvfs(t, "unmount", v.dir).ok(t)
		v.fsck().ok(t)
	}
	v.mount()
	v.holds("a", data)
}

func TestUnmountRefusesWhileBusyUnlessForced(t *testing.T) {
	needRoot(t)
	v := mounted(t, 2)
	data := noise(1, 3*mib)
	f := v.open("open", os.O_WRONLY|os.O_CREATE)
	must(f.Write(data))(t)
	check(t, os.Mkdir(v.path("sub"), 0o755))
	mrvfs(t, "unmount", v.dir).refused(t, "busy")
	mrvfs(t, "unmount", v.path("sub")).refused(t, "not a mount point")
	mrvfs(t, "unmount", v.home).refused(t, v.home)
	mrvfs(t, "unmount", "--force", v.dir).ok(t)
	v.reap()
	v.mount()
	v.holds("open", data)
}

func TestOtherWaysToEndKeepTheData(t *testing.T) {
	needRoot(t)
	v := format(t, 2)
	for name, end := range map[string]func(*os.File){
		"SIGTERM with a file open": func(*os.File) { check(t, v.daemon.Process.Signal(syscall.SIGTERM)) },
		"umount": func(f *os.File) {
			check(t, f.Close())
			run(t, "umount", v.dir).ok(t)
		},
	} {
		v.mount()
		f := v.open(name, os.O_WRONLY|os.O_CREATE)
		must(f.Write(noise(1, mib)))(t)
		end(f)
		if status := v.reap(); status != 0 {
			t.Errorf("after %s the daemon ended with status %d", name, status)
		}
		v.mount()
		v.holds(name, noise(1, mib))
		v.unmount()
	}
}

func TestUnmountSaysWhenABindMountKeepsTheDisks(t *testing.T) {
	needRoot(t)
	v := mounted(t, 1)
	other := filepath.Join(v.home, "with a space")
	check(t, os.Mkdir(other, 0o755))
	check(t, unix.Mount(v.dir, other, "", unix.MS_BIND, ""))
	defer func() { _ = unix.Unmount(other, unix.MNT_DETACH) }() // Only a failure leaves it.
	mrvfs(t, "unmount", v.dir).refused(t, "bind mount")
	mrvfs(t, "unmount", other).ok(t)
	v.reap()
}

func TestReadOnlyMountWritesNothing(t *testing.T) {
	v := mounted(t, 2, "--size", "64M")
	v.write("a.ts", video(t, "small.ts"))
	v.unmount()
	defer unchanged(t, v.disks...)()
	v.mount("-o", "ro,noexec,noatime")
	options := strings.Split(strings.TrimSpace(run(t, "findmnt", "-no", "OPTIONS", v.dir).ok(t)), ",")
	for _, want := range []string{"ro", "noexec", "nosuid", "nodev", "noatime", "default_permissions"} {
		if !slices.Contains(options, want) {
			t.Errorf("the options %v lack %s", options, want)
		}
	}
	v.playsViews("a.ts")
	wantErrno(t, "creating", os.WriteFile(v.path("b"), nil, 0o644), unix.EROFS)
	mrvfs(t, "compact", v.dir).refused(t, "read-only")
	v.unmount()
	v.fsck("--data").ok(t)
}

// unchanged returns a function that checks that the files are still as they are now.
func unchanged(t *testing.T, paths ...string) func() {
	t.Helper()
	digests := map[string][32]byte{}
	for _, path := range paths {
		digests[path] = digest(t, path)
	}
	return func() {
		t.Helper()
		for path, want := range digests {
			if digest(t, path) != want {
				t.Errorf("%s was written to", path)
			}
		}
	}
}

func TestDemoRunsAndCleansUp(t *testing.T) {
	format(t, 1) // The demo needs what any mount needs.
	needPrograms(t, "ffmpeg")
	tmp := newDir(t)
	out := run(t, "env", "TMPDIR="+tmp, binary, "demo").ok(t)
	for _, word := range []string{"low", "medium", "refused"} {
		if !strings.Contains(out, word) {
			t.Errorf("the demo does not show %q:\n%s", word, out)
		}
	}
	if left := must(os.ReadDir(tmp))(t); len(left) > 0 {
		t.Errorf("the demo left %v", left)
	}
}
