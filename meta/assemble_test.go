package meta

import (
	"errors"
	"slices"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/wire"
)

func TestFormatRefusesBadInput(t *testing.T) {
	rack := disktest.NewRack(2, smallDisk)
	requireError(t, Format(nil, Config{}), ErrInvalid)
	requireError(t, Format(rack.Disks(), Config{Parity: 2}), ErrInvalid, "3 disks")
	requireError(t, Format(rack.Disks(), Config{Label: string(make([]byte, MaxLabel+1))}), ErrTooLarge)
	rack.Add(smallDisk - layout.SectorSize)
	requireError(t, Format(rack.Disks(), Config{}), ErrInvalid, "mem2", "too small")
	if bytesWritten(rack) != 0 {
		t.Error("a refused format wrote to the disks")
	}
	for n := int64(3); ; n++ {
		rack := disktest.NewRack(2, smallDisk)
		rack.FailNth(n)
		if Format(rack.Disks(), Config{}) == nil {
			fired := rack.Requests() >= n
			rack.OnRequest(nil)
			if requireClean(t, rack.Disks(), false); !fired {
				break
			}
		}
	}
}

func TestAssembleNamesWhatIsWrong(t *testing.T) {
	rack, other := newRack(t, 3, 1), disktest.NewRack(5, smallDisk)
	must(t, Format(other.Disks()[3:4], Config{Label: "cctv"}))
	d, foreign, blank := rack.Disks(), other.Disk(3), other.Disk(4)
	written := bytesWritten(rack) + bytesWritten(other)
	assemble := func(degraded bool, disks ...layout.Disk) error {
		_, err := Assemble(disks, degraded)
		return err
	}
	requireError(t, assemble(false, d[2], d[0]), ErrDegraded, "disk 1 of 3", "missing")
	requireError(t, assemble(true, foreign, d[0], d[1]), nil, "mem3", `"cctv"`, `not "films"`)
	requireError(t, assemble(true, d[0], d[1], d[2], rack.Clone().Disk(1)), nil, "duplicate")
	requireError(t, assemble(true, d[0], d[1], d[2], blank), ErrNotVolume, "mem4")
	requireError(t, assemble(false, d[0], d[1], blank), ErrDegraded, "mem4")
	must(t, assemble(true, d[0], d[1], blank))
	if bytesWritten(rack)+bytesWritten(other) != written {
		t.Error("assembling wrote to the disks")
	}
	set, err := Assemble([]layout.Disk{d[2], d[0], d[1]}, false)
	must(t, err)
	id, err := Identify(d[2])
	must(t, err)
	if !slices.Equal(set.Disks(), d) || id != (Identity{set.Volume().UUID, "films", 2, 3}) {
		t.Errorf("the disks are %v, and the last says %+v", set.Disks(), id)
	}
}

// patchSuper changes one byte of both superblocks of a disk, and their checksums.
func patchSuper(t *testing.T, d layout.Disk, at int, value byte) {
	t.Helper()
	for _, end := range []super.End{super.Front, super.Back} {
		p := layout.Buffer(layout.SectorSize)
		must(t, d.Read([][]byte{p}, end.Offset(d.Size())))
		p[at] = value
		wire.Seal(p[:wire.Order.Uint32(p[12:])])
		must(t, d.Write([][]byte{p}, end.Offset(d.Size())))
	}
}

func TestUnknownVersionsAndFeatures(t *testing.T) {
	const version, compatible, readOnly, incompatible = 16, 20, 28, 36
	try := func(at int, value byte, o Options) (*Store, error) {
		rack := newRack(t, 1, 0)
		patchSuper(t, rack.Disk(0), at, value)
		return tryOpen(rack.Disks(), true, o)
	}
	_, err := try(version, 9, Options{ReadOnly: true})
	requireError(t, err, ErrUnsupported, "mem0", "version 9")
	_, err = try(incompatible, 1<<5, Options{ReadOnly: true})
	requireError(t, err, ErrUnsupported, "incompatible feature 5")
	_, err = try(readOnly+1, 1, Options{})
	requireError(t, err, ErrUnsupported, "read-only compatible feature 8")
	_, err = try(readOnly, 1, Options{ReadOnly: true})
	must(t, err)
	s, err := try(compatible, 4, Options{})
	must(t, err)
	if must(t, s.Close()); s.block.Load().Features.Compatible != 4 {
		t.Error("a compatible feature was not kept")
	}
}

func TestOldCopyOfADiskIsStale(t *testing.T) {
	for i := range layout.DiskIndex(4) {
		rack := newRack(t, 4, 1)
		requireStale := func(old, now *disktest.Rack) {
			t.Helper()
			disks := now.Disks()
			disks[i] = old.Disk(int(i))
			_, err := Assemble(disks, false)
			requireError(t, err, ErrDegraded, disks[i].Name(), "stale")
			set, err := Assemble(disks, true)
			if must(t, err); set.Disks()[i] != nil || set.Volume().Members[i].State != Failed {
				t.Fatalf("stale disk %d is in use", i)
			}
		}
		unmounted := rack.Clone()
		s := open(t, rack.Disks(), false)
		file := mustCreate(t, s, Root, "f", modeFile)
		extend(t, s, file, i, 4096)
		must(t, s.Commit())
		oneCommitAgo := rack.Clone()
		extend(t, s, file, i, 4096)
		must(t, s.Commit())
		requireStale(oneCommitAgo, rack.Crash(1))
		mounted := rack.Clone()
		must(t, s.Close())
		requireStale(mounted, rack)
		requireStale(unmounted, rack)
	}
}

func TestAbsentDiskMayReturnUntilSomethingChanges(t *testing.T) {
	rack := newRack(t, 2, 1)
	d := rack.Disks()
	for range 3 {
		must(t, open(t, d[:1], true).Close())
	}
	requireClean(t, d, false)
	// Now disk 1 alone gets a file. Its generation is the lower, and it must still win.
	s := open(t, d[1:], true)
	populate(t, s, Root, 0, 1)
	must(t, s.Close())
	_, err := Assemble(d, false)
	requireError(t, err, ErrDegraded, "mem0", "stale")
	requireFiles(t, open(t, d, true), Root, 1)
}

func TestSecondWriterIsRefused(t *testing.T) {
	rack := newRack(t, 2, 0)
	early, err := Assemble(rack.Disks(), false)
	must(t, err)
	s := open(t, rack.Disks(), false)
	populate(t, s, Root, 0, 3)
	written := bytesWritten(rack)
	_, openErr := Open(early, Options{})
	_, checkErr := Check(early, CheckOptions{Repair: true})
	for _, err := range []error{openErr, checkErr, Unclaimed(rack.Disk(1)), Format(rack.Disks(), Config{})} {
		requireError(t, err, ErrClaimed, "process", "host")
	}
	if bytesWritten(rack) != written {
		t.Error("a refused writer wrote to the disks")
	}
	must(t, errors.Join(s.Writable(), s.Close(), Unclaimed(rack.Disk(1))))
	requireError(t, s.Writable(), ErrClosed)
	// A set from before the other writer must not bring back the old state.
	s, err = Open(early, Options{})
	must(t, err)
	requireFiles(t, s, Root, 3)
	must(t, s.Close())
}
