package mount

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// What needs a kernel is tested in package tests.

func TestParseOptions(t *testing.T) {
	for list, want := range map[string]mounts.Flags{
		"":                           defaultFlags,
		"defaults,nofail,x-a.b=c":    defaultFlags,
		"ro,noexec,sync":             defaultFlags | unix.MS_RDONLY | unix.MS_NOEXEC | unix.MS_SYNCHRONOUS,
		"ro,noexec,suid,rw,exec,dev": unix.MS_NOATIME,
		"suid,suid,nosuid":           defaultFlags,
	} {
		if o, err := ParseOptions(list); err != nil || o.flags() != want {
			t.Errorf("%q gave flags %#x, %v; want %#x", list, o.flags(), err, want)
		}
	}
	if o, err := ParseOptions("allow_other,fsname=films"); err != nil || !o.AllowOther || o.Name != "films" {
		t.Errorf("got %+v, %v", o, err)
	}
	if _, err := ParseOptions("ro,strictatime"); err == nil || !strings.Contains(err.Error(), `"strictatime"`) {
		t.Errorf("got %v, want an error that names the option", err)
	}
}

func FuzzParseOptions(f *testing.F) {
	f.Add("rw,allow_other,fsname=a")
	f.Fuzz(func(t *testing.T, list string) {
		_, errBefore := ParseOptions(list)
		o, err := ParseOptions(list + ",ro")
		if (err == nil) != (errBefore == nil) || err == nil && o.flags()&unix.MS_RDONLY == 0 {
			t.Errorf("%q with ro at its end gave %+v, %v", list, o, err)
		}
	})
}

var low = tokens.Set{Level: mrv.Low, Mirrored: true}

func TestNodeIDsLastUntilForgotten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := newNodeTable()
		nodes := rapid.SliceOf(rapid.Custom(func(t *rapid.T) volume.Node {
			return volume.Node{
				Inode:  meta.InodeID(rapid.Uint64Min(1).Draw(t, "inode")),
				Tokens: rapid.SampledFrom([]tokens.Set{{}, low, {Reserve: true, Rate: 5}}).Draw(t, "tokens"),
			}
		})).Draw(t, "nodes")
		var ids []nodeID
		for _, n := range nodes {
			ids = append(ids, table.remember(n, false, 1, "name"))
		}
		for i, id := range ids {
			if got := table.node(id); got != nodes[i] {
				t.Fatalf("%#x is %+v, want %+v", id, got, nodes[i])
			}
			table.forget(id, 1)
		}
		if len(table.byKey)+len(table.byNumber) != 0 {
			t.Fatalf("%d families are left", len(table.byKey))
		}
	})
}

func TestAMillionViewsShareOneRecord(t *testing.T) {
	table := newNodeTable()
	for inode := range meta.InodeID(1_000_000) {
		table.remember(volume.Node{Inode: inode}, false, 1, "name")
		table.remember(volume.Node{Inode: inode, Tokens: low}, false, 1, "name")
	}
	if len(table.byKey) != 1 {
		t.Errorf("%d families", len(table.byKey))
	}
}

func TestEachWayToAMirrorHasItsOwnID(t *testing.T) {
	table := newNodeTable()
	top := table.remember(volume.Node{Inode: 1, Tokens: low}, true, 1, "@low")
	mirror := volume.Node{Inode: 7, Tokens: low}
	fromAbove, fromWithin := table.remember(mirror, true, top, "a"), table.remember(mirror, true, 7, "@low")
	if fromAbove == fromWithin || table.node(fromAbove) != mirror || table.node(fromWithin) != mirror {
		t.Errorf("@low/a is %#x and a/@low is %#x", fromAbove, fromWithin)
	}
	if again := table.remember(mirror, true, top, "renamed"); again != fromAbove {
		t.Errorf("the same way gave %#x, then %#x", fromAbove, again)
	}
}

func TestDirectWritersNeverMeetCachedHandles(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := newHandleTable()
		for range 30 {
			if rapid.Bool().Draw(t, "close") {
				table.remove(rapid.Uint64Max(table.last).Draw(t, "number"))
				continue
			}
			want, h := rapid.SampledFrom([]caching{cached, direct, directWriter}).Draw(t, "want"), &handle{}
			h.write = want == directWriter || want == cached && rapid.Bool().Draw(t, "write")
			alone := len(table.files) == 0
			if table.add(h, want); (alone || want == direct) && h.caching != want {
				t.Fatalf("wanted %d, got %d", want, h.caching)
			}
			var open users
			for _, h := range table.files {
				if open[h.caching]++; h.write && h.caching == direct {
					t.Fatal("a writer bypasses the cache uncounted")
				}
			}
			if open[cached] > 0 && open[directWriter] > 0 {
				t.Fatalf("handles by caching: %v", open)
			}
		}
	})
}
