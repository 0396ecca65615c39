package tools_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	s := newShell(t)
	s.run("mrvfs manual man")
	pages, err := filepath.Glob(s.path("man/*.8"))
	if err != nil || len(pages) < 20 {
		t.Fatalf("the pages are %q, %v", pages, err)
	}
	for _, page := range pages {
		name := strings.ReplaceAll(strings.TrimSuffix(filepath.Base(page), ".8"), "-", " ")
		s.run(name+" --help", "Usage: "+name, "Examples:")
	}
}

func TestWrongCommandLines(t *testing.T) {
	s := newShell(t)
	s.unchanged(func() {
		for line, cause := range map[string]string{
			"mrvfs":                                 "missing command",
			"mrvfs mkfs":                            "missing DISK",
			"mrvfs mkfs --size 64M --bogus a":       "--bogus",
			"mrvfs mkfs --size 64Q a":               "64Q",
			"mrvfs mkfs --size 64M --layout raid a": "raid",
			"mrvfs mkfs --size 64M --parity 3 a":    "--parity",
			"mrvfs mount a":                         "missing DIR",
			"mrvfs mount --memory 1M a .":           "--memory",
			"mrvfs mount --admission luck a .":      "luck",
			"mrvfs mount --daemon -o bogus a .":     "bogus",
			"mrvfs mount -o memory=lots a .":        "lots",
			"mrvfs ls":                              "--disk",
			"mrvfs replace . first a":               "first",
			"mrvfs completion csh":                  "csh",
		} {
			s.exits(2, line, cause, "Usage:")
		}
		s.exits(16, "mrvfs fsck --bogus a", "Usage:")
		s.exits(8, "mrvfs fsck a", "a: no such file")
	})
}

func TestRefusedDisksAreLeftAlone(t *testing.T) {
	s := newMountShell(t)
	s.run("mrvfs mkfs --size 64M --label films a b", "films", "MB/s")
	s.run("mrvfs mkfs --size 64M --label cctv other")
	s.run("truncate -s 64M ext blank")
	s.run("mkfs.ext4 -q ext")
	s.write("tiny", "")
	s.check(os.Symlink("a", s.path("alias")))
	s.unchanged(func() {
		for line, words := range map[string][]string{
			"mkfs --size 64M new blank ext":                             {"ext", "ext4", "--force"},
			"mkfs --size 64M new blank a":                               {"films"},
			"mkfs --size 64M new blank tiny":                            {"tiny", "too small"},
			"mkfs --size 64M new new":                                   {"new", "twice"},
			"mkfs --size 64M blank new nowhere/new":                     {"nowhere/new"},
			"mkfs --size 1M new":                                        {"new", "too small"},
			"mkfs blank new":                                            {"new", "no such file"},
			"mkfs --force --size 64M --parity 2 ext new":                {"parity"},
			"mkfs --force --label " + strings.Repeat("x", 999) + " ext": {"label"},
			"mount --daemon a mnt":                                      {"missing", "--degraded"},
			"mount --daemon a b other mnt":                              {"other", "cctv"},
			"mount --daemon a b alias mnt":                              {"alias", "twice"},
			"mount --daemon a b blank mnt":                              {"blank"},
			"mount --daemon a b nowhere":                                {"nowhere"},
			"put -d a -d b nothing":                                     {"nothing"},
			"get -d a -d b nothing":                                     {"nothing"},
			"unmount mnt":                                               {"not on an mrvfs mount"},
		} {
			s.exits(1, "mrvfs "+line, words...)
		}
		s.exits(8, "mrvfs fsck --repair a", "missing", "--degraded")
		s.exits(4, "mrvfs fsck a blank", "blank")
		s.run("mrvfs fsck --degraded a")
	})
	s.run("mkfs.mrvfs --force ext a")
	s.exits(2, "blkid -p ext")
}

func TestWorkWithoutAMount(t *testing.T) {
	s := newShell(t)
	const volume = " --disk b --disk a "
	s.makeMovie()
	s.write("odd\nname", "text")
	s.run("mrvfs mkfs --size 64M --label films a b")
	s.run("mrvfs put" + volume + "movie.ts odd\nname films/old/")
	s.run("mrvfs mv" + volume + "/films/old/movie.ts films")
	s.run("mrvfs ls"+volume+"films/old", `"odd\nname"`)
	s.run("mrvfs ls -l --search . --disk mrvfs:films films", "drwxr-xr-x", "movie.ts")
	s.run("mrvfs get" + volume + "films/movie.ts copy.ts")
	s.run("cmp movie.ts copy.ts")
	low, high := s.run("mrvfs get"+volume+"films/movie@low.ts -"), s.run("cat movie.ts")
	if low == "" || len(low) >= len(high) {
		t.Errorf("low has %d bytes of %d", len(low), len(high))
	}
	s.unchanged(func() {
		s.exits(1, "mrvfs get"+volume+"films/movie.ts a", "a is a disk")
		s.exits(1, "mrvfs get"+volume+"films/old/odd\nname@low copy.ts", "no such")
	})

	// A copy that fails leaves the old file, and nothing else.
	s.exits(1, "mrvfs put"+volume+"/dev/urandom films/movie.ts", "films/movie.ts", "space")
	if got := s.run("mrvfs ls" + volume + "films"); got != "movie.ts\nold\n" || s.run("mrvfs get"+volume+"films/movie.ts -") != high {
		t.Errorf("after a failed copy there is %q, or the old file has changed", got)
	}
	s.exits(1, "mrvfs rm"+volume+"films", "not empty")
	s.run("mrvfs rm -r" + volume + "films")
	if got := s.run("mrvfs ls --find --disk a"); got != "" {
		t.Errorf("%q is left", got)
	}
	s.run("mrvfs calibrate a b", "MB/s")
	s.run("mrvfs fsck --data a b", "clean")
	s.run("fsck.mrvfs -a b", "clean")
}

func TestDemoCleansUp(t *testing.T) {
	s := newMountShell(t)
	demo := s.command("mrvfs demo")
	demo.Env = append(demo.Env, "TMPDIR="+s.dir)
	s.unchanged(func() {
		out, err := demo.CombinedOutput()
		if err != nil || !strings.Contains(string(out), "movie@low.ts") || !strings.Contains(string(out), "viewers are admitted") {
			t.Errorf("the demo gave %v:\n%s", err, out)
		}
	})
}
