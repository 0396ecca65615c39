package meta

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

const (
	smallDisk = layout.MinDiskSize
)

// scaled returns long if MRVFS_LONG is set, else quick.
func scaled(quick, long int) int {
	if os.Getenv("MRVFS_LONG") != "" {
		return long
	}
	return quick
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRack(t testing.TB, disks, parity int) *disktest.Rack {
	t.Helper()
	rack := disktest.NewRack(disks, smallDisk)
	must(t, Format(rack.Disks(), Config{Label: "films", Parity: parity, SegmentSize: 1 << 20, Root: Inode{Mode: 0o755}}))
	return rack
}

func tryOpen(disks []layout.Disk, degraded bool, o Options) (*Store, error) {
	set, err := Assemble(disks, degraded)
	if err != nil {
		return nil, err
	}
	return Open(set, o)
}

// open opens a volume that the test ends by itself.
func open(t testing.TB, disks []layout.Disk, degraded bool) *Store {
	t.Helper()
	s, err := tryOpen(disks, degraded, Options{CacheBytes: minCache})
	must(t, err)
	t.Cleanup(s.Abandon)
	return s
}

// newVolume returns an open volume that is closed and checked after the test.
func newVolume(t testing.TB, disks, parity int) (*Store, *disktest.Rack) {
	t.Helper()
	rack := newRack(t, disks, parity)
	s := open(t, rack.Disks(), false)
	t.Cleanup(func() {
		must(t, s.Close())
		requireClean(t, rack.Disks(), false)
	})
	return s, rack
}

func check(t testing.TB, disks []layout.Disk, degraded, repair bool) Report {
	t.Helper()
	set, err := Assemble(disks, degraded)
	must(t, err)
	report, err := Check(set, CheckOptions{Repair: repair})
	must(t, err)
	return report
}

func requireClean(t testing.TB, disks []layout.Disk, degraded bool) {
	t.Helper()
	if report := check(t, disks, degraded, false); report.Found != 0 {
		t.Fatalf("the check finds %d problems: %+v", report.Found, report.Problems[:min(len(report.Problems), 5)])
	}
}

// create makes a file or a directory as a filesystem would.
func create(tx *Tx, dir InodeID, name string, mode uint32) (InodeID, error) {
	id, err := tx.NewInodeID(dir)
	if err != nil {
		return 0, err
	}
	n := Inode{ID: id, Mode: mode, Links: 1, Parent: dir}
	if n.isDirectory() {
		n.Links = 2
		if err := editInode(dir, func(parent *Inode) { parent.Links++ })(tx); err != nil {
			return 0, err
		}
	}
	if err := tx.PutInode(n); err != nil {
		return 0, err
	}
	return id, tx.PutEntry(dir, Entry{Name: name, Inode: id, Type: mode & modeType})
}

func mustCreate(t testing.TB, s *Store, dir InodeID, name string, mode uint32) (id InodeID) {
	t.Helper()
	must(t, s.Update(func(tx *Tx) (err error) {
		id, err = create(tx, dir, name, mode)
		return err
	}))
	return id
}

func fileName(i int) string { return fmt.Sprintf("film-%07d.ts", i) }

func populate(t testing.TB, s *Store, dir InodeID, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		mustCreate(t, s, dir, fileName(i), modeFile)
	}
}

// stripeOn returns a stripe that takes exactly the extent e.
func stripeOn(e layout.Extent, offset int64) *layout.Stripe {
	payload := e.Length - 4*((e.Length+layout.BlockSize-1)/layout.BlockSize)
	return &layout.Stripe{
		Stamp: rand.Uint64(), Offset: offset,
		Segments: []layout.Segment{{Components: []int64{payload}}},
		Pieces:   []layout.Piece{{Disk: e.Disk, Runs: []layout.Run{{Offset: e.Offset, Bytes: payload}}}},
	}
}

// attach appends the allocated extent e to a file.
func attach(tx *Tx, id InodeID, e layout.Extent) error {
	n, err := tx.Inode(id)
	if err != nil {
		return err
	}
	stripe := stripeOn(e, n.Size)
	if err := tx.Claim(e); err != nil {
		return err
	}
	if err := tx.PutMapping(id, Mapping{Offset: n.Size, Length: stripe.End() - n.Size, Stripe: stripe}); err != nil {
		return err
	}
	n.Size, n.Stored = stripe.End(), n.Stored+e.Length
	return tx.PutInode(n)
}

func extend(t testing.TB, s *Store, id InodeID, disk layout.DiskIndex, length int64) layout.Extent {
	t.Helper()
	e, err := s.Allocate(disk, length, true)
	must(t, err)
	must(t, s.Update(func(tx *Tx) error { return attach(tx, id, e) }))
	return e
}

// remove deletes a file with its space.
func remove(tx *Tx, dir InodeID, name string) error {
	e, err := tx.Entry(dir, name)
	if err != nil {
		return err
	}
	var mappings []Mapping
	if err := tx.Mappings(e.Inode, 0, func(m Mapping) bool { mappings = append(mappings, m); return true }); err != nil {
		return err
	}
	for _, m := range mappings {
		for extent := range m.Stripe.Extents() {
			if err := tx.Free(extent); err != nil {
				return err
			}
		}
		if err := tx.DeleteMapping(e.Inode, m); err != nil {
			return err
		}
	}
	if err := tx.DeleteEntry(dir, name); err != nil {
		return err
	}
	return tx.DeleteInode(e.Inode)
}

func names(t testing.TB, s *Store, dir InodeID) (list []string) {
	t.Helper()
	must(t, s.View(func(tx *Tx) error {
		return tx.Entries(dir, 0, func(e Entry) bool { list = append(list, e.Name); return true })
	}))
	return list
}

func requireFiles(t testing.TB, s *Store, dir InodeID, n int) {
	t.Helper()
	list := names(t, s, dir)
	if len(list) != n {
		t.Fatalf("directory %d lists %d names, want %d", dir, len(list), n)
	}
	must(t, s.View(func(tx *Tx) error {
		for _, name := range list {
			e, err := tx.Entry(dir, name)
			must(t, err)
			_, err = tx.Inode(e.Inode)
			must(t, err)
		}
		return nil
	}))
}

func bytesWritten(rack *disktest.Rack) (n int64) {
	for i := range rack.Disks() {
		n += rack.Disk(i).Counters().BytesWritten
	}
	return n
}
