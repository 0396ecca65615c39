package tests

import (
	"os"
	"strings"
	"syscall"
	"testing"
)

// These users need no account.
var (
	owner    = user{&syscall.Credential{Uid: 61001, Gid: 61001, Groups: []uint32{61100}}}
	stranger = user{&syscall.Credential{Uid: 61002, Gid: 61002}}
)

const denied = "Permission denied"

func TestAMountIsItsOwnersAloneByDefault(t *testing.T) {
	needRoot(t)
	v := mounted(t, 1)
	stranger.run(t, "ls", v.dir).refused(t, denied)
	stranger.run(t, binary, "status", v.dir).refused(t, "owner alone")
}

func TestOneUserCannotTakeAllReservations(t *testing.T) {
	needRoot(t)
	v := format(t, 2)
	v.mount("-o", "allow_other", "--sharing=false")
	v.write("movie.ts", movie(t))
	stranger.shell(t, v.dir, `exec 3< movie@rt.ts; for i in {1..1000}; do exec {fd}< movie@rt.ts; done`).refused(t, "busy")
	if refused := v.status().Refusals; len(refused) > 0 && refused[0].Resource == "memory" {
		t.Errorf("one user took all the memory: %+v", refused)
	}
}

func TestPermissions(t *testing.T) {
	needRoot(t)
	v := format(t, 2)
	v.mount("-o", "allow_other")
	v.runCases(t, map[string]func(*testing.T, *volume){
		"modes":       modes,
		"views":       viewPermissions,
		"set-ID bits": setIDBits,
		"ACLs":        accessLists,
	})
	v.write("private.ts", video(t, "small.ts"))
	v.open("private@rt.ts", os.O_RDONLY)
	if seen := stranger.run(t, binary, "status", "--json", v.dir).ok(t); strings.Contains(seen, "private") {
		t.Errorf("another user sees what root plays:\n%s", seen)
	}
	if seen := mrvfs(t, "status", v.dir).ok(t); !strings.Contains(seen, "private") {
		t.Errorf("root does not see its stream:\n%s", seen)
	}
	for _, command := range []string{"scrub", "compact", "calibrate", "unmount"} {
		stranger.run(t, binary, command, v.dir).refused(t, "only root")
	}
}

func prints(t *testing.T, o outcome, want string) {
	t.Helper()
	if got := strings.Join(strings.Fields(o.ok(t)), " "); got != want {
		t.Errorf("%s\nprinted %q, want %q", o.line, got, want)
	}
}

func modes(t *testing.T, v *volume) {
	shell(t, v.dir, "mkdir -m 1777 public; mkdir -m 2770 team; chgrp 61100 team").ok(t)
	prints(t, owner.shell(t, v.dir, `umask 027; echo secret > public/f; mkdir team/d; touch team/f
		stat -c %u:%g:%a public/f team/d team/f`), "61001:61001:640 61001:61100:2750 61001:61100:640")
	for _, script := range []string{"touch new", "cat public/f", "echo x >> public/f", "ls team"} {
		stranger.shell(t, v.dir, script).refused(t, denied)
	}
	for _, script := range []string{"rm -f public/f", "chmod 777 public/f", "chown 61002 public/f"} {
		stranger.shell(t, v.dir, script).refused(t, "not permitted")
	}
	v.holds("public/f", []byte("secret\n"))
}

func viewPermissions(t *testing.T, v *volume) {
	check(t, os.Mkdir(v.path("d"), 0o755))
	v.write("d/a.ts", video(t, "small.ts"))
	names := []string{"d/a@low.ts", "d/@low/a.ts", "@rt/d/a.ts"}
	for _, c := range []struct {
		script  string
		allowed bool
	}{
		{"true", true},
		{"chmod 600 d/a.ts", false},
		{"setfacl -m u:61002:r d/a.ts", true},
		{"chmod 644 d/a.ts; setfacl -m g::r,u:61002:- d/a.ts", false},
		{"setfacl -b d/a.ts", true},
		{"chmod 700 d", false},
	} {
		shell(t, v.dir, c.script).ok(t)
		for _, name := range names {
			if o := stranger.run(t, "head", "-c1", v.path(name)); (o.status == 0) != c.allowed {
				t.Errorf("after %s: %v", c.script, o)
			}
		}
		if o := stranger.run(t, binary, "info", v.path("d/a.ts")); (o.status == 0) != c.allowed {
			t.Errorf("after %s: %v", c.script, o)
		}
	}
}

func setIDBits(t *testing.T, v *volume) {
	for _, change := range []string{"echo x >> f", "echo x 1<> f", ": > f", "truncate -s 1 f", "fallocate -l 9999 f"} {
		prints(t, shell(t, v.dir, "echo program > f; chmod 6777 f; "+change+"; stat -c %a f"), "6777")
		prints(t, stranger.shell(t, v.dir, change+"; stat -c %a f"), "777")
	}
	prints(t, shell(t, v.dir, "chmod 6755 f; chown 61001 f; stat -c %a f"), "755")
	// The value grants CAP_NET_RAW.
	const grant = "setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 f; "
	needPrograms(t, "setfattr")
	for _, change := range []string{"echo x >> f", "echo x 1<> f", ": > f"} {
		prints(t, shell(t, v.dir, grant+change+"; getfattr -m security.capability f"), "")
	}
}

func accessLists(t *testing.T, v *volume) {
	needPrograms(t, "setfacl")
	prints(t, shell(t, v.dir, `setfacl -d -m u:61002:rwx,o::- .; umask 077; echo a > f; mkdir d; echo b > d/g
		stat -c %a f d d/g`), "660 770 660")
	prints(t, stranger.shell(t, v.dir, "echo c >> f; cat f d/g"), "a c b")
	owner.shell(t, v.dir, "cat f").refused(t, denied)
	prints(t, shell(t, v.dir, "chmod 640 f; getfacl -cnE f"), "user::rw- user:61002:rwx group::r-x mask::r-- other::---")
	stranger.shell(t, v.dir, "echo d >> f").refused(t, denied)
}

// The user gets a /dev/fuse that all may open, as on most systems, within a
// mount namespace of the test's own.
func TestAUserMountsThroughFusermount(t *testing.T) {
	needRoot(t)
	needPrograms(t, "fusermount3", "setpriv", "unshare")
	home := newDir(t)
	check(t, os.Chmod(home, 0o777))
	const script = `cd "$0"; mkdir dev; mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
		as() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
		as mkdir mnt; as "$1" mkfs --size 64M a.img >&2
		as "$1" mount --daemon --memory 128M a.img mnt >&2
		trap '"$1" unmount --force mnt 2>/dev/null || true' EXIT
		as cp "$2" mnt/a.ts; as cmp "$2" mnt/a@rt.ts
		as stat -c %u mnt/a.ts
		as "$1" scrub mnt >&2; "$1" scrub mnt >&2
		as "$1" unmount mnt >&2; as "$1" fsck --data a.img >&2`
	prints(t, run(t, "unshare", "--mount", "bash", "-euc", script, home, binary, videoPath(t, "small.ts")), "65534")
}
