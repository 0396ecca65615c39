package meta

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/tree"
)

func TestCommitCostsLittle(t *testing.T) {
	s, rack := newVolume(t, 4, 0)
	file := mustCreate(t, s, Root, "f", modeFile)
	must(t, s.Commit())
	var mu sync.Mutex
	var requests []disktest.Request
	rack.OnRequest(func(r disktest.Request) error {
		mu.Lock()
		defer mu.Unlock()
		requests = append(requests, r)
		return nil
	})
	defer rack.OnRequest(nil)
	if must(t, s.Commit()); len(requests) > 0 {
		t.Fatalf("a commit of nothing makes requests: %+v", requests)
	}
	extend(t, s, file, 3, 1<<20)
	must(t, s.Commit())
	// One sector and a flush for the data disk, and then for each copy of the journal.
	if len(requests) != 6 || requests[1].Op != disktest.Flush || requests[1].Disk != 3 {
		t.Fatalf("a commit makes requests %+v", requests)
	}
}

func TestNobodyWaitsForACommit(t *testing.T) {
	s, rack := newVolume(t, 1, 0)
	populate(t, s, Root, 0, 10)
	reached, proceed, done := make(chan struct{}), make(chan struct{}), make(chan error)
	stall := sync.OnceFunc(func() { close(reached); <-proceed })
	rack.OnRequest(func(r disktest.Request) error {
		if r.Op == disktest.Flush {
			stall()
		}
		return nil
	})
	go func() { done <- s.Commit() }()
	<-reached
	populate(t, s, Root, 10, 20)
	requireFiles(t, s, Root, 20)
	close(proceed)
	must(t, <-done)
}

func TestFreedSpaceWaitsForItsCommit(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	empty := s.Space()[0]
	all := extend(t, s, mustCreate(t, s, Root, "f", modeFile), 0, empty.Free)
	must(t, s.Update(func(tx *Tx) error { return remove(tx, Root, "f") }))
	_, err := s.Allocate(0, 1, false)
	requireError(t, err, ErrNoSpace)
	if got := s.Space()[0]; got.Free != 0 || got.Freeing != all.Length {
		t.Fatalf("before the commit the space is %+v", got)
	}
	if must(t, s.Commit()); s.Space()[0] != empty {
		t.Fatalf("after the commit the space is %+v, want %+v", s.Space()[0], empty)
	}
}

func TestAllocationKeepsLargeExtentsTogether(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	file := mustCreate(t, s, Root, "f", modeFile)
	last := extend(t, s, file, 0, 1<<20)
	for range 20 {
		extend(t, s, file, 0, 5000)
		unused, err := s.Allocate(0, 2<<20, true)
		must(t, err)
		s.Unallocate(unused)
		e := extend(t, s, file, 0, 1<<20)
		if e.Offset != last.End() {
			t.Fatalf("%+v follows %+v", e, last)
		}
		last = e
	}
}

// fill gives all free space to one file.
func fill(t *testing.T, s *Store, file InodeID) {
	t.Helper()
	for i := range s.Space() {
		for s.Space()[i].Free > 0 {
			e, err := s.Allocate(layout.DiskIndex(i), 8<<20, false)
			must(t, err)
			must(t, s.Update(func(tx *Tx) error { return attach(tx, file, e) }))
		}
	}
}

func TestDeletingWorksWhenEverythingIsFull(t *testing.T) {
	s, rack := newVolume(t, 2, 0)
	const old = 6000
	populate(t, s, Root, 0, old)
	fill(t, s, mustCreate(t, s, Root, "big", modeFile))
	n := old
	for ; ; n++ {
		err := s.Update(func(tx *Tx) error {
			id, err := create(tx, Root, fileName(n), modeFile)
			return errors.Join(err, tx.PutXattr(id, "user.a", make([]byte, 30000)))
		})
		if err != nil {
			requireError(t, err, ErrNoSpace)
			break
		}
	}
	// One transaction touches more leaves than there are free slots.
	var images []*disktest.Rack
	crashAtEach(rack, scaled(23, 1), func(image *disktest.Rack) { images = append(images, image) })
	must(t, s.Update(func(tx *Tx) (err error) {
		for i := 0; i < n; i += 5 {
			err = errors.Join(err, remove(tx, Root, fileName(i)))
		}
		return err
	}))
	must(t, s.commitAndMerge())
	rack.OnRequest(nil)
	for _, image := range images {
		requireClean(t, image.Disks(), false)
	}
	must(t, s.Update(func(tx *Tx) error { return remove(tx, Root, "big") }))
	must(t, s.Commit())
	populate(t, s, Root, n, n+2000)
}

func TestMetadataGivesItsSpaceBack(t *testing.T) {
	rack := newRack(t, 2, 0)
	s := open(t, rack.Disks(), false)
	empty := s.Space()[0].Total
	if overhead := smallDisk - empty; overhead > 2300<<10 {
		t.Errorf("an empty volume takes %d bytes of a disk", overhead)
	}
	const files = 10000
	populate(t, s, Root, 0, files)
	grown := s.Space()[0].Total
	for i := range files {
		must(t, s.Update(func(tx *Tx) error { return remove(tx, Root, fileName(i)) }))
	}
	must(t, s.Close())
	if after := s.Space()[0].Total; grown >= empty || after < empty-1<<20 {
		t.Errorf("the room for data goes from %d to %d and back to %d", empty, grown, after)
	}
	requireClean(t, rack.Disks(), false)
}

func TestConcurrentUse(t *testing.T) {
	s, _ := newVolume(t, 3, 1)
	var wg sync.WaitGroup
	for worker := range 6 {
		dir := mustCreate(t, s, Root, fmt.Sprint(worker), modeDirectory)
		wg.Go(func() {
			for i := range 300 {
				if err := churn(s, dir, i); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for range 3 {
		if report, err := s.Scrub(t.Context()); err != nil || report.Healed+report.Lost > 0 {
			t.Errorf("a scrub of a sound volume gives %+v, %v", report, err)
		}
	}
	wg.Wait()
}

func TestAScrubTellsCommitsFromDamage(t *testing.T) {
	s, rack := newVolume(t, 2, 0)
	var (
		mu    sync.Mutex
		files int
	)
	commit := func() error {
		mu.Lock()
		defer mu.Unlock()
		files++
		return errors.Join(s.Update(func(tx *Tx) error {
			_, err := create(tx, Root, fileName(files), modeFile)
			return err
		}), s.Commit())
	}
	j, first := s.block.Load().Journal, s.head
	must(t, commit())
	rack.Disk(0).Corrupt(j.On(0)+layout.DiskOffset(first%j.Length), 1)
	// Each copy of the journal is read at another moment.
	rack.OnRequest(func(r disktest.Request) error {
		if r.Op == disktest.Read && r.Offset >= j.On(r.Disk) && int64(r.Offset-j.On(r.Disk)) < j.Length {
			return errors.Join(commit(), commit(), commit())
		}
		return nil
	})
	defer rack.OnRequest(nil)
	if report, err := s.Scrub(t.Context()); err != nil || report.Healed != 1 {
		t.Errorf("a scrub of one bad record gives %+v, %v", report, err)
	}
}

// churn adds file i to a directory and deletes an older one.
func churn(s *Store, dir InodeID, i int) error {
	e, err := s.Allocate(layout.DiskIndex(i%3), 1+rand.Int64N(400<<10), false)
	if err != nil {
		return err
	}
	err = s.Update(func(tx *Tx) error {
		id, err := create(tx, dir, fileName(i), modeFile)
		if i >= 20 {
			err = errors.Join(err, remove(tx, dir, fileName(i-20)))
		}
		return errors.Join(err, attach(tx, id, e), tx.PutXattr(id, "user.a", make([]byte, 2000)))
	})
	if i%10 == 0 {
		err = errors.Join(err, s.Commit())
	}
	return errors.Join(err, s.View(func(tx *Tx) error {
		return tx.Entries(dir, 0, func(e Entry) bool {
			_, err := tx.Inode(e.Inode)
			return err == nil
		})
	}))
}

func TestReadOnlyWritesNothing(t *testing.T) {
	s, rack := newVolume(t, 2, 0)
	populate(t, s, Root, 0, 100)
	must(t, s.Commit())
	image := rack.Crash(1)
	b := s.block.Load()
	rot(image, b, b.Root.Slot, 0)
	reader, err := tryOpen(image.Disks(), false, Options{ReadOnly: true})
	must(t, err)
	requireFiles(t, reader, Root, 100)
	requireError(t, reader.Update(func(*Tx) error { return nil }), ErrReadOnly)
	must(t, errors.Join(reader.Commit(), reader.Close()))
	requireError(t, reader.View(func(*Tx) error { return nil }), ErrClosed)
	if n := bytesWritten(image); n != 0 {
		t.Errorf("%d bytes were written", n)
	}
}

func TestReadingHealsABadCopy(t *testing.T) {
	l, nodes := bigLibrary(t, 300)
	for _, v := range nodes {
		rot(l.rack, l.block.Load(), v.Pointer.Slot, 0)
	}
	s := open(t, l.rack.Disks(), false)
	must(t, s.View(func(tx *Tx) error { _, err := digest(tx); return err }))
	must(t, s.Close())
	requireClean(t, l.rack.Disks(), false)
}

func TestALostLeafDoesNotStopTheRest(t *testing.T) {
	rack := newRack(t, 1, 0)
	s := open(t, rack.Disks(), false)
	jobs := func(n int, state []byte) {
		must(t, s.Update(func(tx *Tx) (err error) {
			for i := range n {
				err = errors.Join(err, tx.PutJob(fileName(i), state))
			}
			return err
		}))
		must(t, s.Close())
	}
	jobs(30, make([]byte, 5000))
	b := s.block.Load()
	s.forest.Survey(b.Root, keys.Job.Named(0, fileName(3)), false, func(v tree.Visit) bool {
		if v.Leaf {
			rot(rack, b, v.Pointer.Slot)
		}
		return !v.Leaf
	})
	s = open(t, rack.Disks(), false)
	requireError(t, s.View(func(tx *Tx) error { _, err := tx.Job(fileName(3)); return err }), ErrDamaged, "mem0")
	if report, err := s.Scrub(t.Context()); err != nil || report.Lost != 1 {
		t.Errorf("the scrub gives %+v, %v", report, err)
	}
	// The leaf before it shrinks, and would like to be joined with it.
	if jobs(3, nil); !s.block.Load().Clean {
		t.Error("the changes were not merged")
	}
	requireRepair(t, rack, "cut off")
}

func reads(rack *disktest.Rack) (requests, bytes int64) {
	for i := range rack.Disks() {
		c := rack.Disk(i).Counters()
		requests, bytes = requests+c.Reads, bytes+c.BytesRead
	}
	return requests, bytes
}

func TestColdListingTakesFewRequests(t *testing.T) {
	rack := disktest.NewRack(4, 8<<30)
	must(t, Format(rack.Disks(), Config{}))
	s, err := tryOpen(rack.Disks(), false, Options{})
	must(t, err)
	dirs := []InodeID{mustCreate(t, s, Root, "a", modeDirectory), mustCreate(t, s, Root, "b", modeDirectory)}
	for i, n := range rand.New(rand.NewPCG(1, 1)).Perm(20000) {
		must(t, s.Update(func(tx *Tx) error {
			id, err := create(tx, dirs[i%2], fileName(n), modeFile)
			return errors.Join(err, editInode(id, func(n *Inode) { n.Summary = make([]byte, 100) })(tx))
		}))
	}
	must(t, s.Close())
	s, err = tryOpen(rack.Disks(), false, Options{})
	must(t, err)
	before, _ := reads(rack)
	requireFiles(t, s, dirs[0], 10000)
	// At 8 ms each, a second has room for 125.
	after, _ := reads(rack)
	if t.Logf("%d requests", after-before); after-before > 70 {
		t.Errorf("listing 10,000 files with their inodes takes %d requests", after-before)
	}
	must(t, s.Close())
}

func TestTheEntryOfAnInodeIsFoundWithoutASearch(t *testing.T) {
	rack := newRack(t, 2, 0)
	s := open(t, rack.Disks(), false)
	populate(t, s, Root, 0, 10000)
	last, dir := mustCreate(t, s, Root, "last", modeFile), mustCreate(t, s, Root, "dir", modeDirectory)
	// This entry keeps the cookie of the one that it replaces.
	moved := mustCreate(t, s, dir, "moved", modeFile)
	must(t, s.Update(func(tx *Tx) error { return tx.PutEntry(Root, Entry{Name: fileName(0), Inode: moved, Type: modeFile}) }))
	must(t, s.Close())
	s = open(t, rack.Disks(), false)
	must(t, s.View(func(tx *Tx) error {
		before, _ := reads(rack)
		e, err := tx.EntryOf(Root, last)
		if after, _ := reads(rack); err != nil || e.Name != "last" || after-before > 2 {
			t.Errorf("%d requests give %+v, %v", after-before, e, err)
		}
		if e, err := tx.EntryOf(Root, moved); err != nil || e.Name != fileName(0) {
			t.Errorf("an entry that has replaced another gives %+v, %v", e, err)
		}
		_, err = tx.EntryOf(dir, last)
		requireError(t, err, ErrNotFound)
		return nil
	}))
}

func TestTheCacheBorrowsAndGivesBack(t *testing.T) {
	rack := newRack(t, 2, 0)
	s := open(t, rack.Disks(), false)
	const files = 15000
	populate(t, s, Root, 0, files)
	must(t, s.commitAndMerge())
	rereads := func() int64 {
		requireFiles(t, s, Root, files)
		before, _ := reads(rack)
		requireFiles(t, s, Root, files)
		after, _ := reads(rack)
		return after - before
	}
	if s.LendCache(16 << 20); rereads() > 0 {
		t.Error("with memory to spare, metadata is read twice")
	}
	if s.LendCache(0); rereads() == 0 {
		t.Error("the cache keeps what it has borrowed")
	}
}

func TestHugeDisksCostNoMoreToFormatAndMount(t *testing.T) {
	rack := disktest.NewRack(0, 0)
	for i := range layout.MaxDisks {
		rack.Add(20<<40 - int64(i)<<30)
	}
	must(t, Format(rack.Disks(), Config{Parity: 2}))
	disks := rack.Disks()
	slices.Reverse(disks)
	s := open(t, disks, false)
	if _, n := reads(rack); n > 4<<20 || bytesWritten(rack) > layout.MaxDisks*3<<20 {
		t.Errorf("%d bytes were read and %d written", n, bytesWritten(rack))
	}
	file := mustCreate(t, s, Root, "f", modeFile)
	for i := range 100 {
		extend(t, s, file, 63, 200<<20>>(i%2*12))
	}
	must(t, s.Close())
	requireClean(t, disks, false)
}
