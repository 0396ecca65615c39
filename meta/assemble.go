package meta

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/claim"
	"mrvfs/meta/internal/journal"
	"mrvfs/meta/internal/super"
)

// A Set is the disks of one volume, recognised and put in order.
type Set struct {
	given    []layout.Disk
	degraded bool

	block  *super.Block
	disks  []layout.Disk // by index; nil unless usable
	found  []super.Found // by index
	pulses *claim.Pulses
	log    *journal.Log
	// settled means that no writer can have been at work while the set was read.
	settled bool
	// missing are the members that were not given; stale, those given but unusable.
	missing, stale array.Mask
	absences       []error
}

// A candidate is a disk with what its superblock says.
type candidate struct {
	layout.Disk
	super.Found
}

// Assemble recognises the disks of a volume, given in any order. It writes
// nothing. A foreign or duplicate disk is an error. One that is missing, stale
// or unreadable is an [ErrDegraded], unless degraded is set.
func Assemble(disks []layout.Disk, degraded bool) (*Set, error) {
	if len(disks) == 0 {
		return nil, fmt.Errorf("%w: no disks were given", ErrInvalid)
	}
	s := &Set{given: slices.Clone(disks), degraded: degraded}
	first := claim.Read(array.New(disks[:min(len(disks), layout.MaxDisks)]))
	silent, inUse := first.Check(disks)
	candidates, illegible := readCandidates(disks)
	for _, err := range illegible {
		if len(candidates) == 0 || errors.Is(err, ErrUnsupported) {
			return nil, errors.Join(illegible...)
		}
	}
	if err := checkOneVolume(candidates); err != nil {
		return nil, err
	}
	s.block = authority(candidates)
	if err := s.seat(candidates); err != nil {
		return nil, err
	}
	// A disk that says nothing may be a member whose superblocks are gone,
	// but only if a member is unaccounted for.
	if len(illegible) > s.missing.Len() {
		return nil, errors.Join(illegible...)
	}
	s.absences = append(illegible, s.absences...)
	s.readJournal()
	s.settled = inUse == nil && silent == claim.Owner{}
	for i := range s.present().All() {
		s.settled = s.settled && s.pulses[i] != claim.Pulse{} && slices.Contains(first[:], s.pulses[i])
	}
	if len(s.absences) > 0 && !degraded {
		return nil, fmt.Errorf("%w: %w", ErrDegraded, errors.Join(s.absences...))
	}
	return s, nil
}

// Disks returns the disks by index, with nil for those that are absent or stale.
func (s *Set) Disks() []layout.Disk { return slices.Clone(s.disks) }

// Volume describes the volume. Absent and stale disks are Failed.
func (s *Set) Volume() VolumeInfo { return describe(s.block, s.present()) }

// Absences says, for a degraded set, why each disk is left out.
func (s *Set) Absences() []error { return slices.Clone(s.absences) }

func (s *Set) present() array.Mask { return array.New(s.disks).Present() }

func readCandidates(disks []layout.Disk) (candidates []candidate, illegible []error) {
	found, errs := make([]super.Found, len(disks)), make([]error, len(disks))
	var wg sync.WaitGroup
	for i, d := range disks {
		wg.Go(func() { found[i], errs[i] = readSuper(d) })
	}
	wg.Wait()
	for i, d := range disks {
		if errs[i] != nil {
			illegible = append(illegible, errs[i])
		} else {
			candidates = append(candidates, candidate{d, found[i]})
		}
	}
	return candidates, illegible
}

func volumeName(b *super.Block) string {
	if b.Label == "" {
		return UUID(b.Volume).String()
	}
	return fmt.Sprintf("%q (%v)", b.Label, UUID(b.Volume))
}

// checkOneVolume names the disks that are not of the volume that most are of.
func checkOneVolume(candidates []candidate) error {
	votes := make(map[UUID]int)
	for _, c := range candidates {
		votes[c.Volume]++
	}
	ours := slices.MaxFunc(candidates, func(a, b candidate) int { return cmp.Compare(votes[a.Volume], votes[b.Volume]) })
	var errs []error
	for _, c := range candidates {
		if c.Volume != ours.Volume {
			errs = append(errs, fmt.Errorf("disk %s is foreign: it belongs to volume %s, not %s",
				c.Name(), volumeName(c.Block), volumeName(ours.Block)))
		}
	}
	return errors.Join(errs...)
}

// authority picks the superblock to believe: the newest among the disks that
// the fewest others call failed. The generation alone would not do, since a
// disk that was left out may have been mounted apart from the rest.
func authority(candidates []candidate) *super.Block {
	accusers := make(map[UUID]int)
	for _, c := range candidates {
		for i := range c.InState(super.Failed).All() {
			accusers[c.Members[i].UUID]++
		}
	}
	return slices.MaxFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(accusers[b.Member().UUID], accusers[a.Member().UUID]), cmp.Compare(a.Generation, b.Generation))
	}).Block
}

// seat gives each candidate its index, and notes the members that are lacking.
func (s *Set) seat(candidates []candidate) error {
	members := s.block.Members
	s.disks, s.found = make([]layout.Disk, len(members)), make([]super.Found, len(members))
	var errs, former []error
	for _, c := range candidates {
		switch i := c.Index; {
		case int(i) >= len(members) || members[i].UUID != c.Member().UUID:
			former = append(former, fmt.Errorf("disk %s is stale: it is no longer part of volume %s", c.Name(), volumeName(s.block)))
		case s.disks[i] != nil:
			errs = append(errs, fmt.Errorf("disks %s and %s are duplicates: both are disk %d of the volume", s.disks[i].Name(), c.Name(), i))
		default:
			s.disks[i], s.found[i] = c.Disk, c.Found
		}
	}
	s.absences = former
	for n, m := range members {
		switch i, d := layout.DiskIndex(n), s.disks[n]; {
		case d == nil:
			s.missing |= array.Only(i)
			s.absences = append(s.absences, fmt.Errorf("disk %d of %d (%v) is missing", i, len(members), UUID(m.UUID)))
		case m.State == super.Failed:
			s.reject(i, "stale: the volume has gone on without it")
		case d.Size() < m.Size:
			s.reject(i, fmt.Sprintf("too small: it has %d of its %d bytes", d.Size(), m.Size))
		}
	}
	if s.missing == 0 {
		errs = append(errs, former...)
	}
	return errors.Join(errs...)
}

func (s *Set) reject(i layout.DiskIndex, why string) {
	s.absences = append(s.absences, fmt.Errorf("disk %s (index %d) is %s", s.disks[i].Name(), i, why))
	s.disks[i] = nil
	s.stale |= array.Only(i)
}

// readJournal reads the commits since the last checkpoint, and rejects the
// disks whose marks are below what the superblock or a commit has seen on them.
func (s *Set) readJournal() {
	s.pulses = claim.Read(array.New(s.disks))
	for i, m := range s.block.Members {
		s.requireMark(layout.DiskIndex(i), m.Mark)
	}
	s.log = &journal.Log{End: s.block.Journal.Start}
	if !s.block.Clean {
		s.log = journal.Read(array.New(s.disks), s.block.Journal)
	}
	for _, r := range s.log.Records {
		for i := range r.Marked.All() {
			s.requireMark(i, r.Mark)
		}
	}
}

func (s *Set) requireMark(i layout.DiskIndex, mark uint64) {
	if int(i) >= len(s.disks) || s.disks[i] == nil {
		return
	}
	if p := s.pulses[i]; p.Disk == s.block.Members[i].UUID && p.Mark < mark {
		s.reject(i, "stale: it is an old copy, and lacks later writes")
	}
}

// highestMark returns a mark that none in use is above.
func (s *Set) highestMark() uint64 {
	var mark uint64
	for _, m := range s.block.Members {
		mark = max(mark, m.Mark)
	}
	for _, r := range slices.Concat(s.log.Records, s.log.Stranded) {
		mark = max(mark, r.Mark)
	}
	return mark
}

// refreshed returns the set as its last writer left it, or refuses it if that
// writer is still there. For a new writer it waits until that is certain.
//
// A writer changes the pulses when it comes and when it goes, so they tell
// whether s can be out of date.
func (s *Set) refreshed(o Options) (*Set, error) {
	disks := array.New(s.disks)
	now := claim.Read(disks)
	_, err := now.Check(s.disks)
	if err == nil && !o.ReadOnly {
		err = now.Await(disks, s.disks, o.logger())
	}
	if err != nil {
		return nil, err
	}
	if s.settled && *now == *s.pulses {
		return s, nil
	}
	fresh, err := Assemble(s.given, s.degraded)
	if err != nil {
		return nil, err
	}
	if len(fresh.disks) != len(s.disks) || fresh.present() != s.present() || !fresh.shows(now) {
		return nil, fmt.Errorf("%w: its disks changed while it was being opened; try again", ErrClaimed)
	}
	return fresh, nil
}

// shows reports whether the disks had these pulses when s was assembled.
func (s *Set) shows(pulses *claim.Pulses) bool {
	for i := range s.present().All() {
		// A sector that could not be read says nothing either way.
		if a, b := pulses[i], s.pulses[i]; a != b && a != (claim.Pulse{}) && b != (claim.Pulse{}) {
			return false
		}
	}
	return true
}
