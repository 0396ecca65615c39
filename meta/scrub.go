package meta

import (
	"bytes"
	"context"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/journal"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

// scrubStride is how many leaves a scrub reads from one version of the tree.
// Then it moves to the newest, so that it never keeps old nodes for long.
const scrubStride = 64

// ScrubReport is the result of a scrub of the metadata.
type ScrubReport struct {
	// Bytes is how much was read.
	Bytes int64
	// Healed counts the bad copies that were rewritten.
	Healed int
	// Lost counts the nodes that have no good copy. Only Check repairs those.
	Lost int
}

// Scrub reads every copy of all metadata and rewrites the bad ones. It fills
// the copies on Rebuilding disks, and replaces those on Failed disks if another
// disk has room. The volume stays in use meanwhile.
func (s *Store) Scrub(ctx context.Context) (ScrubReport, error) {
	var report ScrubReport
	err := s.upkeep(func() (err error) {
		report, err = s.scrub(ctx)
		return err
	})
	return report, err
}

func (s *Store) scrub(ctx context.Context) (ScrubReport, error) {
	var report ScrubReport
	if err := ctx.Err(); err != nil {
		return report, err
	}
	s.surveyFixed(&report)
	if err := s.moveChunks(); err != nil {
		return report, err
	}
	// From here on every new node goes to all copies, and the walk sees to the rest.
	for from := []byte{}; from != nil; {
		if err := ctx.Err(); err != nil {
			return report, err
		}
		if err := s.Writable(); err != nil {
			return report, err
		}
		from = s.scrubFrom(from, &report)
	}
	if err := s.scrubSlotMap(&report); err != nil {
		return report, err
	}
	s.lease.Stamp(s.treeDisks())
	present := s.disks.Present()
	for _, c := range s.pool.Chunks() {
		s.pool.EditMirror(c.ID, func(m array.Mirror) array.Mirror { return m.WithPartial(present, false) })
	}
	// A new journal and new superblocks heal whatever was wrong with the old.
	old := s.block.Load().Journal.Mirror
	moved := s.relocated(old).WithPartial(present, false)
	if err := s.settle(func(b *super.Block) { b.Journal.Mirror = moved }); err != nil {
		return report, err
	}
	s.unreserve(old, old.Disks()&^moved.Disks())
	return report, nil
}

// surveyFixed counts the bad copies of the superblock and of the journal.
func (s *Store) surveyFixed(report *ScrubReport) {
	s.superMu.Lock()
	b := s.block.Load()
	for i := range s.disks.Present().All() {
		found, err := super.Read(func(buf []byte, off layout.DiskOffset) error {
			report.Bytes += int64(len(buf))
			return s.disks.Read(i, off, buf)
		}, b.Members[i].Size)
		if s.weaker[i] = found.Weaker; err != nil {
			report.Healed += 2
		} else if found.Flaw != nil {
			report.Healed++
		}
	}
	s.superMu.Unlock()

	// Commits go on while the copies are read. They must agree only on what was
	// there before, and has not been given up for reuse by the end.
	end := s.lastCommitted().end
	flaws := journal.Read(s.disks, b.Journal).Flaws
	start := s.block.Load().Journal.Start
	whole := b.Journal.Whole() & s.disks.Present()
	report.Bytes += b.Journal.Length * int64(whole.Len())
	for _, flaw := range flaws {
		if whole.Has(flaw.Disk) && start <= flaw.Position && flaw.Position < end {
			report.Healed++
		}
	}
}

// relocated returns m with new, partial copies in place of those that are
// lacking, as far as there is room. Copies on absent disks go only when replaced.
func (s *Store) relocated(m array.Mirror) array.Mirror {
	present := s.disks.Present()
	absent := func(c array.Copy) bool { return !present.Has(c.Disk) }
	want := copiesFor(s.block.Load().Parity)
	next := s.spread(array.Mirror{Length: m.Length, Copies: slices.DeleteFunc(slices.Clone(m.Copies), absent)}, want)
	next = next.WithPartial(^m.Disks(), true)
	for _, c := range m.Copies {
		if absent(c) && len(next.Copies) < want {
			next.Copies = append(next.Copies, c)
		}
	}
	return next
}

// moveChunks gives each chunk its full number of copies, for the scrub to fill.
func (s *Store) moveChunks() error {
	s.checkpointMu.Lock() // no node is half written, and no chunk goes away
	defer s.checkpointMu.Unlock()
	var vacate []func()
	for _, c := range s.pool.Chunks() {
		if next := s.relocated(c.Mirror); next.Disks() != c.Disks() {
			s.pool.EditMirror(c.ID, func(array.Mirror) array.Mirror { return next })
			vacate = append(vacate, func() { s.unreserve(c.Mirror, c.Disks()&^next.Disks()) })
		}
	}
	if len(vacate) == 0 {
		return nil
	}
	if err := s.writeSuper(func(*super.Block) {}); err != nil {
		return err
	}
	for _, fn := range vacate {
		fn()
	}
	return nil
}

// scrubFrom scrubs some nodes from a key on, and returns the key to go on from,
// or nil at the end.
func (s *Store) scrubFrom(from []byte, report *ScrubReport) (next []byte) {
	st := s.pin()
	defer s.unpin(st)
	leaves := 0
	s.forest.Survey(st.tree.root, from, true, func(v tree.Visit) bool {
		report.Bytes += v.Bytes
		if v.Lost != nil {
			s.log.Error("metadata is lost; run fsck --repair", "cause", v.Lost)
			report.Lost++
		} else {
			report.Healed += len(v.Bad)
		}
		if v.Leaf {
			leaves++
		}
		if leaves == scrubStride {
			next = bytes.Clone(v.To)
		}
		return leaves < scrubStride
	})
	return next
}

// scrubSlotMap counts the bad copies of the slot map, and writes a new one.
func (s *Store) scrubSlotMap(report *ScrubReport) error {
	s.checkpointMu.Lock()
	defer s.checkpointMu.Unlock()
	b := s.block.Load()
	for _, ptr := range b.SlotMap {
		_, f, _ := s.pool.Verify(ptr, false) // memory has the map, so it cannot be lost
		report.Bytes += f.Bytes
		report.Healed += len(f.Bad)
	}
	return s.install(tree.Result{Root: b.Root}, nil)
}
