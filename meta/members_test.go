package meta

import (
	"errors"
	"slices"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

var errPulled = errors.New("pulled out")

func without(disks []layout.Disk, gone ...int) []layout.Disk {
	for _, i := range gone {
		disks[i] = nil
	}
	return slices.DeleteFunc(disks, func(d layout.Disk) bool { return d == nil })
}

// requireSurvives wants the files to outlast a power cut and the loss of some disks.
func requireSurvives(t *testing.T, rack *disktest.Rack, files int, gone ...int) {
	t.Helper()
	disks := without(rack.Crash(1).Disks(), gone...)
	s := open(t, disks, true)
	requireFiles(t, s, Root, files)
	must(t, s.Close())
	requireClean(t, disks, true)
}

// stock puts files both in the tree and in the journal.
func stock(t *testing.T, s *Store, from, to int) {
	t.Helper()
	populate(t, s, Root, from, to-10)
	must(t, s.commitAndMerge())
	populate(t, s, Root, to-10, to)
	must(t, s.Commit())
}

func TestMetadataOutlastsDisks(t *testing.T) {
	for parity := range 3 {
		s, rack := newVolume(t, 4, parity)
		stock(t, s, 0, 500)
		for i := range 4 {
			requireSurvives(t, rack, 500, i)
			for j := 0; parity == 2 && j < i; j++ {
				requireSurvives(t, rack, 500, i, j)
			}
		}
		_, err := tryOpen(rack.Clone().Disks()[3:], true, Options{})
		requireError(t, err, ErrDegraded, "too few disks")
	}
}

func TestFailedDiskIsRecordedAndLeftAlone(t *testing.T) {
	rack, failed := newRack(t, 3, 1), make(chan layout.DiskIndex, 3)
	s, err := tryOpen(rack.Disks(), false, Options{OnFail: func(i layout.DiskIndex, _ error) { failed <- i }})
	must(t, err)
	extend(t, s, mustCreate(t, s, Root, "f", modeFile), 0, 4096)
	rack.Disk(0).SetFailed(true)
	must(t, s.Commit())
	rack.Disk(0).SetFailed(false)
	if i := <-failed; i != 0 || s.Volume().Members[0].State != Failed || s.Space()[0].Free != 0 {
		t.Errorf("disk %d is reported; the volume is %+v", i, s.Volume())
	}
	_, err = Assemble(rack.Crash(1).Disks(), false)
	requireError(t, err, ErrDegraded, "mem0", "stale")
	counters := rack.Disk(0).Counters()
	stock(t, s, 0, 500)
	_, err = s.Scrub(t.Context())
	must(t, err)
	requireSurvives(t, rack, 501, 0, 1) // the scrub has put a copy on disk 2
	if must(t, s.Close()); rack.Disk(0).Counters() != counters {
		t.Error("the failed disk was used")
	}
}

func TestLostDataIsNeverForgotten(t *testing.T) {
	rack := newRack(t, 3, 0)
	s := open(t, rack.Disks(), false)
	extend(t, s, mustCreate(t, s, Root, "f", modeFile), 2, 4096)
	rack.Disk(2).SetFailed(true)
	requireError(t, s.Commit(), nil, "data is lost", "disk 2")
	populate(t, s, Root, 0, 5)
	requireError(t, s.Commit(), nil, "data is lost")
	requireSurvives(t, rack, 6, 2)
	requireError(t, s.Close(), nil, "data is lost")
}

func TestVolumeIsWholeWhenAllDisksComeBack(t *testing.T) {
	rack := newRack(t, 3, 1)
	s := open(t, rack.Disks(), false)
	stock(t, s, 0, 20)
	s.Fail(0, errPulled)
	s.Fail(1, errPulled)
	populate(t, s, Root, 20, 30)
	requireError(t, s.Commit(), ErrDamaged)
	requireError(t, s.Update(func(*Tx) error { return nil }), ErrDamaged)
	requireError(t, s.Close(), ErrDamaged)
	requireFiles(t, open(t, rack.Disks(), false), Root, 20)
}

func TestReplace(t *testing.T) {
	for _, returning := range []bool{false, true} {
		rack := newRack(t, 2, 1)
		s := open(t, rack.Disks(), false)
		data := extend(t, s, mustCreate(t, s, Root, "f", modeFile), 0, 4096)
		block := layout.Buffer(4096)
		block[0] = 7
		must(t, rack.Disk(0).Write([][]byte{block}, data.Offset))
		stock(t, s, 0, 500)
		s.Fail(0, errPulled)
		stock(t, s, 500, 1000)

		fresh, gone := rack.Disk(0), []int{}
		if !returning {
			fresh, gone = rack.Add(2*smallDisk), []int{0}
		}
		c := layout.Calibration{Rate: 1e8, Position: 7e6, Seek: 12e6}
		requireError(t, s.Replace(0, rack.Disk(1), c), ErrInvalid, "already")
		must(t, fresh.Write([][]byte{block}, data.Offset))
		requireError(t, s.Rebuilt(1), ErrInvalid)
		var images []*disktest.Rack
		crashAtEach(rack, scaled(7, 1), func(image *disktest.Rack) { images = append(images, image) })
		must(t, s.Replace(0, fresh, c))
		_, err := s.Allocate(0, 4096, true)
		requireError(t, err, ErrNoSpace)
		stock(t, s, 1000, 1100)
		must(t, s.Rebuilt(0))
		rack.OnRequest(nil)
		for _, image := range images {
			s := open(t, without(image.Disks(), gone...), true)
			if s.Volume().Members[0].State == Rebuilding {
				must(t, s.Rebuilt(0))
			}
			if n := len(names(t, s, Root)); n < 1001 {
				t.Fatalf("%d files are left", n)
			}
			must(t, s.Close())
			requireClean(t, without(image.Disks(), gone...), true)
		}
		if m := s.Volume().Members[0]; m.State != Active || m.Calibration != c || s.Space()[0].Total < fresh.Size()-8<<20 {
			t.Errorf("the new disk is %+v with space %+v", m, s.Space()[0])
		}
		if must(t, fresh.Read([][]byte{block}, data.Offset)); block[0] != 7 {
			t.Error("the data that the disk brought along is gone")
		}
		requireSurvives(t, rack, 1101, append(gone, 1)...)
	}
}

func TestReplaceTheOnlyDisk(t *testing.T) {
	rack := newRack(t, 1, 0)
	s := open(t, rack.Disks(), false)
	stock(t, s, 0, 500)
	requireError(t, s.Replace(0, rack.Disk(0), layout.Calibration{}), ErrInvalid, "already")
	must(t, s.Replace(0, rack.Add(smallDisk), layout.Calibration{}))
	requireSurvives(t, rack, 500, 0)
	stock(t, s, 500, 600)
	must(t, s.Rebuilt(0))
	requireSurvives(t, rack, 600, 0)
}

func TestGrowMirrorsASingleDisk(t *testing.T) {
	s, rack := newVolume(t, 1, 0)
	stock(t, s, 0, 1500)
	_, err := s.Grow(rack.Disk(0), layout.Calibration{})
	requireError(t, err, ErrInvalid, "already")
	added := rack.Add(smallDisk)
	var images []*disktest.Rack
	crashAtEach(rack, 16, func(image *disktest.Rack) { images = append(images, image) })
	i, err := s.Grow(added, layout.Calibration{})
	must(t, err)
	rack.OnRequest(nil)
	for _, image := range images {
		disks := image.Disks()
		if _, err := Identify(disks[1]); err != nil {
			disks = disks[:1]
		}
		requireClean(t, disks, false)
	}
	extend(t, s, mustCreate(t, s, Root, "f", modeFile), i, 1<<20)
	must(t, errors.Join(s.SetCalibration(i, layout.Calibration{Rate: 5}), s.Commit()))
	requireSurvives(t, rack, 1501, 0)
	if set, err := Assemble(rack.Clone().Disks(), false); err != nil || set.Volume().Members[i].Calibration.Rate != 5 {
		t.Errorf("the calibration is not on the disks: %v", err)
	}
}
