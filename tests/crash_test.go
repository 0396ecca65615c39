package tests

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"
)

func TestADeadMountIsCleared(t *testing.T) {
	v := mounted(t, 2)
	v.write("a", noise(1, mib))
	v.sync()
	v.open("a", os.O_RDONLY) // An open file must not keep the dead mount in place.
	v.kill()
	mrvfs(t, "status", v.dir).refused(t, "dead")
	v.mount()
	v.holds("a", noise(1, mib))
	v.kill()
	mrvfs(t, "unmount", v.dir+"/").ok(t)
	if left := must(os.ReadDir(v.dir))(t); len(left) != 0 {
		t.Errorf("the mount point holds %v", left)
	}
}

func TestEveryKindOfSyncSurvivesAKill(t *testing.T) {
	mounted(t, 3, "--parity", "1").survivesKillsAfterSyncs()
}

func (v *volume) survivesKillsAfterSyncs() {
	t, data := v.t, noise(1, 300*kib)
	for name, save := range map[string]func(name string){
		"fsync": func(name string) {
			f := v.open(name, os.O_RDWR|os.O_CREATE)
			check(t, errors.Join(failure(f.Write(data)), f.Sync()))
		},
		"fsync by another handle": func(name string) {
			must(v.open(name, os.O_WRONLY|os.O_CREATE).Write(data))(t)
			check(t, v.open(name, os.O_RDONLY).Sync())
		},
		"O_SYNC":            func(name string) { must(v.open(name, os.O_WRONLY|os.O_CREATE|os.O_SYNC).Write(data))(t) },
		"O_SYNC and cached": func(name string) { must(v.open(name, os.O_RDWR|os.O_CREATE|os.O_SYNC).Write(data))(t) },
		"fsync of the directory": func(name string) {
			v.write("temporary", data)
			check(t, os.Rename(v.path("temporary"), v.path(name)))
			v.sync()
		},
	} {
		save(name)
		v.kill()
		v.mount()
		v.holds(name, data)
	}
}

func TestSpaceOfFilesDeletedWhileOpenComesBack(t *testing.T) {
	v := mounted(t, 2)
	empty := v.free()
	v.write("a.ts", movie(t))
	f := v.open("a.ts", os.O_RDONLY)
	check(t, errors.Join(os.Remove(f.Name()), f.Sync()))
	v.sync()
	if v.free() > empty-40*mib {
		t.Error("the space of an open file is free")
	}
	v.kill()
	v.mount()
	eventually(t, "the space is free", func() bool { return v.free() > empty-mib })
}

func TestKillDuringARecording(t *testing.T) {
	mounted(t, 3, "--parity", "1", "--size", "1G").survivesKillsWhileRecording(pick(3, 30))
}

func (v *volume) survivesKillsWhileRecording(rounds int) {
	t, data := v.t, movie(v.t)
	for round := range rounds {
		name := fmt.Sprintf("%d.ts", round)
		f := v.open(name, os.O_WRONLY|os.O_CREATE)
		var written, synced atomic.Int64
		done := make(chan struct{})
		go func() {
			defer close(done)
			record(f, data, &written, &synced)
		}()
		eventually(t, "enough is recorded", func() bool { return written.Load() > int64(5+round*7%25)*mib || closed(done) })
		v.kill()
		<-done
		v.fsck("--data").ok(t)
		v.mount()
		kept := v.read(name)
		if int64(len(kept)) < synced.Load() || !bytes.HasPrefix(data, kept) {
			t.Fatalf("%d bytes were synced; the %d that are left are fewer, or others", synced.Load(), len(kept))
		}
		// The last picture may be cut short, so the decoder may complain.
		o := run(t, "ffmpeg", "-nostdin", "-i", v.path(viewName(name, "low")), "-an", "-fps_mode", "passthrough", "-f", "framecrc", "-")
		if len(frameHashes(o.ok(t))) == 0 {
			t.Error("what was kept does not play")
		}
	}
}

// record writes data, with a sync now and then, until it fails.
func record(f *os.File, data []byte, written, synced *atomic.Int64) {
	for chunk := range slices.Chunk(data, 188*1000) {
		if _, err := f.Write(chunk); err != nil {
			return
		}
		if total := written.Add(int64(len(chunk))); total-synced.Load() > 4*mib {
			if f.Sync() != nil {
				return
			}
			synced.Store(total)
		}
	}
}
