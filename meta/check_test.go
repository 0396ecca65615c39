package meta

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

// library is a small volume with something of everything.
type library struct {
	*Store
	rack                 *disktest.Rack
	dir, sub, film, note InodeID
	index                InodeID
	data                 layout.Extent
}

func newLibrary(t *testing.T) *library {
	t.Helper()
	l := &library{rack: newRack(t, 2, 0)}
	l.Store = open(t, l.rack.Disks(), false)
	l.dir = mustCreate(t, l.Store, Root, "dir", modeDirectory)
	l.sub = mustCreate(t, l.Store, l.dir, "sub", modeDirectory)
	l.film = mustCreate(t, l.Store, l.sub, "film", modeFile)
	l.note = mustCreate(t, l.Store, Root, "note", modeFile)
	l.data = extend(t, l.Store, l.film, 0, 1<<20)
	extend(t, l.Store, l.film, 1, 1<<20)
	must(t, l.Update(func(tx *Tx) (err error) {
		l.index, err = tx.NewInodeID(l.film)
		return errors.Join(err,
			tx.PutInode(Inode{ID: l.index, Mode: modeFile, Flags: Hidden, Links: 1, Parent: l.film}),
			editInode(l.film, func(n *Inode) { n.Index, n.IndexState = l.index, IndexReady })(tx),
			tx.PutXattr(l.film, "user.big", make([]byte, 10000)))
	}))
	extend(t, l.Store, l.index, 0, 8192)
	return l
}

// requireRepair wants a problem that mentions text, no write without Repair,
// and a clean volume after it.
func requireRepair(t *testing.T, rack *disktest.Rack, text string) Report {
	t.Helper()
	written := bytesWritten(rack)
	found := check(t, rack.Disks(), false, false)
	if !slices.ContainsFunc(found.Problems, func(p Problem) bool { return strings.Contains(p.Text, text) }) {
		t.Fatalf("no problem says %q: %+v", text, found.Problems)
	}
	if bytesWritten(rack) != written {
		t.Fatal("a check without Repair wrote to the disks")
	}
	report := check(t, rack.Disks(), false, true)
	if report.Left != 0 || !report.Problems[0].Repaired {
		t.Fatalf("the repair leaves %d problems: %+v", report.Left, report.Problems)
	}
	requireClean(t, rack.Disks(), false)
	return report
}

func resolve(t *testing.T, s *Store, path string) (n Inode) {
	t.Helper()
	must(t, s.View(func(tx *Tx) (err error) {
		e := Entry{Inode: Root}
		for name := range strings.SplitSeq(path, "/") {
			if e, err = tx.Entry(e.Inode, name); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
		}
		n, err = tx.Inode(e.Inode)
		return err
	}))
	return n
}

func TestCheckFindsAndMendsRecords(t *testing.T) {
	const film = "dir/sub/film"
	drop := func(key func(*library) []byte) func(*library, *Tx) error {
		return func(l *library, tx *Tx) error {
			_, err := tx.deletePrefix(key(l))
			return err
		}
	}
	inode := func(id InodeID) []byte { return keys.Inode.One(uint64(id)) }
	for _, c := range []struct {
		name, says string
		harm       func(*library, *Tx) error
		film       string // where the film's data is afterwards
		damaged    []string
	}{
		{"used space marked free", "bitmap of disk 0", func(l *library, tx *Tx) error { return tx.Free(l.data) }, film, nil},
		{"leaked space", "bitmap of disk 1", func(_ *library, tx *Tx) error {
			return tx.Claim(layout.Extent{Disk: 1, Offset: 32 << 20, Length: 4096})
		}, film, nil},
		{"no summaries", "bitmap", drop(func(*library) []byte { return keys.Summary.Prefix() }), film, nil},
		{"no counters", "counted", drop(func(*library) []byte { return keys.Counter.Prefix() }), film, nil},
		{"no names", "lacks one", drop(func(*library) []byte { return keys.Name.Prefix() }), film, nil},
		{"no cookies", "lacks one", drop(func(*library) []byte { return keys.Cookie.Prefix() }), film, nil},
		{"lost file inode", "lost its inode", drop(func(l *library) []byte { return inode(l.film) }), film, []string{"/" + film}},
		{"lost empty inode", "does not exist", drop(func(l *library) []byte { return inode(l.note) }), film, []string{"/note"}},
		{"lost directory", "lost its inode", drop(func(l *library) []byte { return inode(l.dir) }), film, []string{"/dir"}},
		{"lost root", "lost its inode", drop(func(*library) []byte { return inode(Root) }), film, []string{"/"}},
		{"lost index", "index of /" + film, drop(func(l *library) []byte { return inode(l.index) }), film, nil},
		{"lost mappings", "on the disks", drop(func(l *library) []byte { return keys.Mapping.One(uint64(l.film)) }), "", []string{"/" + film}},
		{"cut attribute", "incomplete", drop(func(l *library) []byte {
			return append(xattrPrefix(l.film, "user.big"), 2)
		}), film, []string{"/" + film}},
		{"nameless", "no name", func(l *library, tx *Tx) error { return tx.DeleteEntry(l.dir, "sub") }, "lost+found/#32768/film", nil},
		{"loop", "inside itself", func(l *library, tx *Tx) error {
			return errors.Join(tx.DeleteEntry(Root, "dir"), tx.PutEntry(l.sub, Entry{Name: "up", Inode: l.dir, Type: modeDirectory}))
		}, "lost+found/#16384/sub/film", nil},
		{"second name", "second name", func(l *library, tx *Tx) error {
			return tx.PutEntry(l.sub, Entry{Name: "up", Inode: l.dir, Type: modeDirectory})
		}, film, nil},
		{"link count", "links", func(l *library, tx *Tx) error { return editInode(l.film, func(n *Inode) { n.Links = 0 })(tx) }, film, nil},
		{"parent", "parent", func(l *library, tx *Tx) error { return editInode(l.sub, func(n *Inode) { n.Parent = Root })(tx) }, film, nil},
		{"type", "wrong type", func(l *library, tx *Tx) error { return tx.PutEntry(l.sub, Entry{Name: "film", Inode: l.film}) }, film, nil},
		{"unlisted orphan", "list of orphans", func(l *library, tx *Tx) error {
			return errors.Join(tx.DeleteEntry(Root, "note"), editInode(l.note, func(n *Inode) { n.Links = 0 })(tx))
		}, film, nil},
		{"number reused", "in use", func(l *library, tx *Tx) error {
			return tx.setNumber(keys.NextID.One(uint64(Root)), uint64(l.note))
		}, film, nil},
		{"garbage", "malformed", func(l *library, tx *Tx) error { return tx.set(inode(l.film+1), []byte{1}) }, film, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			l := newLibrary(t)
			must(t, l.Update(func(tx *Tx) error { return c.harm(l, tx) }))
			must(t, l.Close())
			if report := requireRepair(t, l.rack, c.says); !slices.Equal(report.Damaged, c.damaged) {
				t.Errorf("damaged files are %q, want %q", report.Damaged, c.damaged)
			}
			if c.film != "" {
				if n := resolve(t, open(t, l.rack.Disks(), false), c.film); n.ID != l.film || n.Stored != 2<<20 {
					t.Errorf("the film is now %+v", n)
				}
			}
		})
	}
}

func TestOrphansAreNoProblem(t *testing.T) {
	l := newLibrary(t)
	must(t, l.Update(func(tx *Tx) error {
		return errors.Join(tx.DeleteEntry(l.sub, "film"), tx.Enlist(Orphans, l.film), editInode(l.film, func(n *Inode) { n.Links = 0 })(tx))
	}))
	must(t, l.Close())
	requireClean(t, l.rack.Disks(), false)
}

func TestDataDecidesBetweenOverlappingStripes(t *testing.T) {
	l := newLibrary(t)
	e := layout.Extent{Offset: l.data.Offset, Length: layout.SectorSize}
	late := mustCreate(t, l.Store, l.sub, "late", modeFile)
	must(t, l.Update(func(tx *Tx) error {
		if err := errors.Join(tx.Free(e), attach(tx, late, e)); err != nil {
			return err
		}
		return tx.Mappings(late, 0, func(m Mapping) bool {
			block := layout.Buffer(layout.SectorSize)
			m.Stripe.Seal(layout.Block{Extent: e, Payload: m.Length}, block)
			must(t, l.rack.Disk(0).Write([][]byte{block}, e.Offset))
			return false
		})
	}))
	must(t, l.Close())
	if report := requireRepair(t, l.rack, "another stripe"); !slices.Equal(report.Damaged, []string{"/dir/sub/film"}) {
		t.Errorf("damaged files are %q, want the one whose blocks were overwritten", report.Damaged)
	}
}

// rot damages the given copies of a page, or all of them.
func rot(rack *disktest.Rack, b *super.Block, slot pool.Slot, copies ...int) {
	for _, c := range b.Chunks {
		for i, place := range c.Copies {
			if c.ID == slot.Chunk() && (copies == nil || slices.Contains(copies, i)) {
				rack.Disk(int(place.Disk)).Corrupt(place.Offset+layout.DiskOffset(slot&0xffff)*pool.PageSize+100, 1)
			}
		}
	}
}

// bigLibrary returns a closed volume with a tree of many leaves, and its nodes.
func bigLibrary(t *testing.T, files int) (*library, []tree.Visit) {
	t.Helper()
	l := newLibrary(t)
	for i := range files {
		extend(t, l.Store, mustCreate(t, l.Store, l.dir, fileName(i), modeFile), layout.DiskIndex(i%2), 4096)
	}
	must(t, l.Close())
	var nodes []tree.Visit
	l.forest.Survey(l.block.Load().Root, nil, false, func(v tree.Visit) bool { nodes = append(nodes, v); return true })
	return l, nodes
}

func TestRepairSurvivesTheLossOfAnyPage(t *testing.T) {
	const files = 600
	l, nodes := bigLibrary(t, files)
	b := l.block.Load()
	for _, v := range append(nodes, tree.Visit{Pointer: b.SlotMap[0]}) {
		rack := l.rack.Clone()
		rot(rack, b, v.Pointer.Slot)
		report := requireRepair(t, rack, "no good copy")
		if !v.Leaf && (len(report.Damaged) > 0 || report.Inodes != files+6) {
			t.Errorf("losing page %v, which holds no records, damages %d files", v.Pointer.Slot, len(report.Damaged))
		}
		// Every file has its data or is named as damaged.
		s, whole := open(t, rack.Disks(), false), 0
		must(t, s.View(func(tx *Tx) error {
			return tx.Inodes(0, func(n Inode) bool {
				if n.Stored == 4096 {
					whole++
				}
				return true
			})
		}))
		if whole+len(report.Damaged) < files {
			t.Errorf("after losing page %v, %d files are whole and %d reported, of %d", v.Pointer.Slot, whole, len(report.Damaged), files)
		}
	}
}

func TestInterruptedRepairIsNeverMountedHalfDone(t *testing.T) {
	l, nodes := bigLibrary(t, 200)
	rot(l.rack, l.block.Load(), nodes[1].Pointer.Slot) // the leaf with the bitmaps
	var images []*disktest.Rack
	crashAtEach(l.rack, 5, func(image *disktest.Rack) { images = append(images, image) })
	check(t, l.rack.Disks(), false, true)
	l.rack.OnRequest(nil)
	for _, image := range images {
		if s, err := tryOpen(image.Disks(), false, Options{}); err == nil {
			must(t, s.Close())
			requireClean(t, image.Disks(), false)
		} else if !errors.Is(err, ErrDamaged) {
			t.Fatal(err)
		} else if report := check(t, image.Disks(), false, true); report.Left != 0 {
			t.Fatalf("a second repair leaves %+v", report.Problems)
		}
	}
}

func TestRandomRotOnOneDiskIsHealed(t *testing.T) {
	l, _ := bigLibrary(t, 300)
	for seed := range uint64(scaled(8, 200)) {
		rng, rack := rand.New(rand.NewPCG(seed, 0)), l.rack.Clone()
		disk := rack.Disk(int(seed % 2))
		spared := super.End(seed / 2 % 2).Offset(smallDisk)
		for _, off := range disk.Written() {
			if off != spared && rng.IntN(3) == 0 {
				disk.Corrupt(off+layout.DiskOffset(rng.IntN(500)), 1)
			}
		}
		if seed%8 < 4 {
			requireRepair(t, rack, "bad copy")
			continue
		}
		s := open(t, rack.Disks(), false)
		requireFiles(t, s, l.dir, 301)
		_, err := s.Scrub(t.Context())
		must(t, errors.Join(err, s.Close()))
		requireClean(t, rack.Disks(), false)
	}
}

func TestJournalDamageIsToldFromATornTail(t *testing.T) {
	l := newLibrary(t)
	var starts []int64
	for i := range 4 {
		starts = append(starts, l.head)
		mustCreate(t, l.Store, Root, fileName(i), modeFile)
		must(t, l.Commit())
	}
	j := l.block.Load().Journal
	harm := func(record int, copies ...int) *disktest.Rack {
		rack := l.rack.Clone()
		for _, c := range copies {
			rack.Disk(int(j.Copies[c].Disk)).Corrupt(j.Copies[c].Offset+layout.DiskOffset(starts[record])+50, 1)
		}
		return rack
	}
	requireFiles(t, open(t, harm(3, 0, 1).Disks(), false), Root, 2+3)

	rack := harm(1, 0)
	requireFiles(t, open(t, rack.Disks(), false), Root, 2+4)
	rack = rack.Clone()
	rack.Disk(int(j.Copies[1].Disk)).SetFailed(true)
	requireFiles(t, open(t, rack.Disks(), true), Root, 2+4) // the mount has healed copy 0
	requireRepair(t, harm(1, 0), "copy of the journal")

	rack = harm(1, 0, 1)
	if _, err := tryOpen(rack.Disks(), false, Options{}); !errors.Is(err, ErrDamaged) {
		t.Fatalf("a hole in the journal gives %v", err)
	}
	requireRepair(t, rack, "2 later commits survive")
	requireFiles(t, open(t, rack.Disks(), false), Root, 2+3)
}

// FuzzRecords stores any record, and wants a repair to end in a clean volume.
func FuzzRecords(f *testing.F) {
	const dir, film = 1 << groupBits, 3 << groupBits
	byName, byCookie := Entry{Name: "x", Inode: film, Type: modeFile, Cookie: 77}.records(dir)
	mapping, _ := stripeOn(bitmap.Run{Start: 2000, End: 2001}.On(0), 0).AppendBinary([]byte{100})
	f.Add(byName.Key, byName.Value)
	f.Add(byCookie.Key, byCookie.Value)
	f.Add(keys.Inode.One(film), Inode{Mode: modeDirectory, Index: dir, LevelSizes: []int64{1}, Target: "t"}.encode())
	f.Add(keys.Mapping.Two(dir+1, 100), mapping)
	f.Add(append(xattrPrefix(film, "user.big"), 1), []byte("short"))
	f.Add(keys.Page.Two(0, 0), []byte{0, 0, 1, 0})
	f.Add(keys.NextID.One(dir), []byte{1, 64, 0, 0, 0, 0, 0, 0})
	f.Add(Orphans.key(film), []byte{})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if len(key) == 0 || len(key) > keys.MaxKey || len(value) > keys.MaxValue {
			return
		}
		l := newLibrary(t)
		must(t, l.Update(setRecord(key, value)))
		must(t, l.Close())
		if report := check(t, l.rack.Disks(), false, true); report.Left != 0 {
			t.Fatalf("the repair leaves %+v", report.Problems)
		}
	})
}
