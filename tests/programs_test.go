package tests

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestFioVerifiesRandomWrites(t *testing.T) {
	v := mounted(t, 3, "--size", pick("256M", "2G"))
	fio := func(more ...string) {
		t.Helper()
		run(t, "fio", slices.Concat([]string{
			"--directory=" + v.dir, "--size=" + pick("12M", "256M"), "--rw=randwrite", "--bsrange=4k-128k",
			"--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0", "--randseed=1"}, more, []string{
			"--name=cached", "--fsync=64", "--name=direct", "--direct=1", "--name=mapped", "--ioengine=mmap"})...).ok(t)
	}
	fio()
	v.remount()
	fio("--verify_only")
}

// awkwardTree makes a tree with everything that an archiver can keep.
func awkwardTree(t *testing.T) string {
	t.Helper()
	needRoot(t)
	needPrograms(t, "setfacl", "setfattr")
	dir := newDir(t)
	shell(t, dir, `mkdir -p a/b/c 'with space' shared
		cp "$1" a/film.ts; ln a/film.ts a/b/hard.ts; ln -s ../film.ts a/b/soft; ln -s nowhere dangling
		for i in {1..200}; do seq "$i" > "a/b/c/$i"; done
		truncate -s 5M sparse; echo end >> sparse; : > empty; mkfifo pipe; mknod null c 1 3
		chown 1234:5678 a/b/c/1; chown -h 1234 dangling; chmod 4755 a/b/c/2; chmod 2775 shared; chmod 1777 'with space'
		setfattr -n user.note -v hello a a/film.ts
		setfacl -m u:1234:rw a/b/c/3; setfacl -d -m g:5678:rwx shared; echo inherits > shared/f
		touch -d '2001-02-03 04:05:06.789123456' a/b/c/4 a/b pipe null`, videoPath(t, "small.ts")).ok(t)
	return dir
}

func TestArchiversKeepEverything(t *testing.T) {
	source := awkwardTree(t)
	v := mounted(t, 3)
	shell(t, v.dir, `rsync -aHAXS --modify-window=-1 "$1/" rsync/ # or it takes times in one second as equal
		cp -a "$1" cp
		pack() { tar --format=posix --xattrs --acls --sparse -C "$1" -c .; }
		mkdir tar; pack "$1" | tar --xattrs --acls -C tar -xp
		cp -a tar within`, source).ok(t)
	v.remount()
	for _, copied := range []string{"rsync", "cp", "tar", "within"} {
		if diff := run(t, "rsync", "-aHAXnci", "--delete", "--modify-window=-1", source+"/", v.path(copied)).ok(t); diff != "" {
			t.Errorf("the copy by %s differs:\n%s", copied, diff)
		}
	}
	shell(t, v.dir, "rm -r rsync cp tar within").ok(t)
}

func TestGit(t *testing.T) {
	needPrograms(t, "git")
	v := mounted(t, 2)
	const git = `git() { GIT_CONFIG_GLOBAL=/dev/null command git -c user.name=test -c user.email=test@example.invalid "$@"; }` + "\n"
	shell(t, v.dir, git+`git init -q repo; cd repo
		for round in 1 2 3; do
			for i in {1..40}; do seq "$((i * round * 20))" > "file$i"; done
			git add .; git commit -qm "$round"
		done
		git gc -q; git clone -q . ../clone`).ok(t)
	v.remount()
	got := shell(t, v.path("clone"), git+`git fsck --full; git status --porcelain; git checkout -q HEAD~2; wc -l < file40`).ok(t)
	if got != "800\n" {
		t.Errorf("got %q, want a clean tree and 800 lines", got)
	}
}

func TestSQLite(t *testing.T) {
	v := mounted(t, 2)
	modes := []string{"delete", "wal"}
	for _, mode := range modes {
		run(t, "sqlite3", v.path(mode), "PRAGMA journal_mode="+mode+"; CREATE TABLE t(n, pad)").ok(t)
		shell(t, v.dir, `writer() {
				for i in {1..10}; do
					echo 'INSERT INTO t SELECT value, randomblob(900) FROM generate_series(1, 100);'
				done | sqlite3 -bail -cmd '.timeout 60000' "$1"
			}
			writer "$1" & writer "$1"; wait $!
			sqlite3 "$1" 'DELETE FROM t WHERE n > 50; VACUUM'`, mode).ok(t)
	}
	v.remount()
	for _, mode := range modes {
		if got := run(t, "sqlite3", v.path(mode), "PRAGMA integrity_check; SELECT count(*), sum(n) FROM t").ok(t); got != "ok\n1000|25500\n" {
			t.Errorf("in mode %s: %q", mode, got)
		}
	}
}

func TestFFmpegWritesOntoTheMount(t *testing.T) {
	v := mounted(t, 3)
	source, outside := videoPath(t, "small.mp4"), newDir(t)
	for name, options := range map[string]string{
		"last.mp4":       "",
		"faststart.mp4":  "-movflags +faststart",
		"fragmented.mp4": "-movflags frag_keyframe+empty_moov",
		"film.mkv":       "",
		"film.ts":        "",
	} {
		for _, dir := range []string{outside, v.dir} {
			ffmpeg(t, "-i", slices.Concat([]string{source}, strings.Fields("-c copy -fflags +bitexact "+options), []string{dir + "/" + name})...)
		}
		v.holds(name, must(os.ReadFile(outside+"/"+name))(t))
		v.playsViews(name)
	}
}

func TestProgramsRunFromTheMount(t *testing.T) {
	v := mounted(t, 2)
	run(t, "cp", binary, v.path("mrvfs")).ok(t)
	v.remount()
	if help := run(t, v.path("mrvfs"), "--help").ok(t); !strings.Contains(help, "mkfs") {
		t.Errorf("got %q", help)
	}
}
