package meta

import (
	"fmt"
	"log/slog"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/tree"
)

// maxProblems bounds the problems that a report spells out.
const maxProblems = 1000

// CheckOptions say how to check a volume.
type CheckOptions struct {
	// Repair mends what can be mended. Without it nothing is written.
	Repair bool
	// CacheBytes and Log are as in [Options].
	CacheBytes int64
	Log        *slog.Logger
}

// A Problem is one fault in the metadata.
type Problem struct {
	Text     string
	Repaired bool
}

// Report is the result of [Check].
type Report struct {
	// Problems holds the first 1,000.
	Problems []Problem
	// Found counts the problems, and Left those that the volume still has.
	Found, Left int
	// Damaged are the paths of files that have lost data or attributes.
	Damaged []string
	// Inodes and UsedBytes describe the volume as it is afterwards.
	Inodes, UsedBytes int64
}

// Check examines all metadata of a volume that nobody is writing: every copy of
// the superblocks, journal and tree, every record, names against link counts,
// and the bitmaps against the stripes. What a crash leaves is no problem, nor
// is the absence of a disk from a degraded set.
//
// A repair restores copies, rebuilds the tree around nodes that are lost,
// recreates inodes whose data survives, moves files without a name to
// /lost+found, and rebuilds the bitmaps. Once it has begun, the volume cannot
// be opened for writing until a repair has run to its end.
//
// Check takes about 150 bytes of memory for each inode, besides the cache.
func Check(set *Set, o CheckOptions) (Report, error) {
	options := Options{ReadOnly: !o.Repair, CacheBytes: o.CacheBytes, Log: o.Log}
	set, err := set.refreshed(options)
	if err != nil {
		return Report{}, err
	}
	before, err := examine(set, options)
	if err != nil {
		return Report{}, err
	}
	report := before.report()
	if !o.Repair || report.Found == 0 {
		return report, nil
	}
	damaged, err := repair(set, options)
	if err != nil {
		return report, fmt.Errorf("repairing: %w", err)
	}
	if set, err = Assemble(set.given, true); err != nil {
		return report, err
	}
	after, err := examine(set, options)
	if err != nil {
		return report, err
	}
	return report.followedBy(after.report(), damaged), nil
}

// followedBy combines the reports from before and after a repair.
func (r Report) followedBy(after Report, damaged []string) Report {
	for i, p := range r.Problems {
		r.Problems[i].Repaired = !slices.Contains(after.Problems, p)
	}
	for _, p := range after.Problems {
		if len(r.Problems) < maxProblems && !slices.Contains(r.Problems, p) {
			r.Problems = append(r.Problems, p)
		}
	}
	r.Found, r.Left = max(r.Found, after.Found, len(r.Problems)), after.Found
	r.Damaged, r.Inodes, r.UsedBytes = damaged, after.Inodes, after.UsedBytes
	return r
}

// examine checks a volume without writing.
func examine(set *Set, o Options) (*audit, error) {
	if err := set.checkEnough(); err != nil {
		return nil, err
	}
	s := set.load(o)
	s.replay(set.log.Stranded)
	a := newAudit(s)
	a.checkFixed(set)
	a.checkTree()
	s.forest.SkipLost = true
	return a, s.view(a.checkRecords)
}

// checkFixed checks the superblocks and the journal. A crash can tear the
// superblock or the record that was being written; the next mount heals that.
func (a *audit) checkFixed(set *Set) {
	disks := a.store.disks
	for i := range set.present().All() {
		f := set.found[i]
		// Superblocks are written only under a claim, which a crash leaves behind.
		if f.Flaw != nil && !set.pulses.Owned() {
			a.note("%s: the superblock at the %v is unusable: %v", disks.Name(i), f.Weaker, f.Flaw)
		}
		if set.pulses[i].Disk != f.Member().UUID && !set.pulses.Owned() {
			a.note("%s: the claim is unusable", disks.Name(i))
		}
	}
	if set.block.Repairing {
		a.note("an earlier repair was not finished")
	}
	for _, flaw := range set.log.Flaws {
		if !flaw.Torn && set.block.Journal.Whole().Has(flaw.Disk) {
			a.note("%s: its copy of the journal lacks the record at %d", disks.Name(flaw.Disk), flaw.Position)
		}
	}
	if set.log.Damaged() {
		a.note("the journal is lost at %d in every copy; %d later commits survive", set.log.End, len(set.log.Stranded))
	}
}

// A survey is the state of the tree and of the slot map.
type survey struct {
	leaves   []tree.Leaf
	interior []pool.Slot
	lost     []tree.Visit
	// strays are in the slot map but were not reached.
	strays []pool.Slot
	// unmapped means that the slot map is lost, or lacks a node.
	unmapped bool
}

// checkTree checks every copy of every node, and the slot map against them.
func (a *audit) checkTree() (v survey) {
	s := a.store
	b := s.block.Load()
	for _, ptr := range b.SlotMap {
		if _, f, err := s.pool.Verify(ptr, false); err == nil {
			a.noteCopies(ptr, f)
		}
	}
	mapErr := s.pool.LoadMap(b.SlotMap)
	unreached := make(map[pool.Slot]bool)
	for _, slot := range s.pool.Live() {
		unreached[slot] = true
	}
	s.forest.Survey(b.Root, nil, false, func(n tree.Visit) bool {
		v.unmapped = v.unmapped || !unreached[n.Pointer.Slot]
		delete(unreached, n.Pointer.Slot)
		switch {
		case n.Lost != nil:
			a.note("the records from key %x to key %x are cut off: %v", n.From, n.To, n.Lost)
			n.From, n.To = slices.Clone(n.From), slices.Clone(n.To)
			v.lost = append(v.lost, n)
			return true
		case n.Leaf:
			v.leaves = append(v.leaves, tree.Leaf{Pointer: n.Pointer, First: slices.Clone(n.From)})
		default:
			v.interior = append(v.interior, n.Pointer.Slot)
		}
		a.noteCopies(n.Pointer, n.Finding)
		return true
	})
	for slot := range unreached {
		v.strays = append(v.strays, slot)
	}
	switch {
	case mapErr != nil:
		v.unmapped = true
		a.note("the slot map is lost: %v", mapErr)
	case v.unmapped:
		a.note("the slot map calls nodes of the tree free")
	case len(v.strays) > 0 && len(v.lost) == 0:
		a.note("the slot map lists %d pages that are not in the tree", len(v.strays))
	}
	return v
}

func (a *audit) noteCopies(ptr pool.Pointer, f pool.Finding) {
	for _, err := range f.Bad {
		a.note("page %v has a bad copy: %v", ptr.Slot, err)
	}
}

func (a *audit) report() Report {
	r := Report{Problems: a.problems, Found: a.found, Left: a.found, Damaged: a.damagedPaths(), Inodes: int64(len(a.inodes))}
	for i := range a.models {
		r.UsedBytes += a.models[i].Used() * layout.SectorSize
	}
	return r
}
