package access

import (
	"bytes"
	"slices"

	"mrvfs/mrv/internal/codec"
)

// Ranks is the longest chain of parameter sets that depend on one another.
const Ranks = 5

// spareSetBytes bounds the parameter sets that a key picture carries only for
// the sake of the pictures after it. Some encoders cycle through all 256 ids.
const spareSetBytes = 1024

// Name identifies a parameter set.
type Name struct {
	// Rank orders the kinds of set: a decoder needs lower ranks first.
	Rank int
	ID   int
}

// NoParent is the parent of a set that depends on no other.
const NoParent = -1

// Set is one version of a parameter set. Its Data never changes, so a picture
// can hold on to it while the next picture's sets arrive.
type Set struct {
	Name
	// Data is the unit without its framing.
	Data []byte

	parent  int   // id in the rank below
	created int64 // offset of its first copy
	arrived int64 // offset of its latest copy
	stale   bool  // its parent has changed since
}

// store holds the current version of every parameter set.
type store struct {
	byRank [Ranks][]*Set // by id
	// undelivered lists the sets that no picture of the medium view has held yet.
	undelivered []*Set
}

func (s *store) find(n Name) *Set {
	if n.ID < 0 || n.ID >= len(s.byRank[n.Rank]) {
		return nil
	}
	return s.byRank[n.Rank][n.ID]
}

func (s *store) parentOf(set *Set) *Set {
	if set.Rank == 0 {
		return nil
	}
	return s.find(Name{set.Rank - 1, set.parent})
}

// put records a copy of a set, and reports whether its content is new.
func (s *store) put(n Name, parent int, u codec.Unit) (changed bool) {
	data := u.Head[:max(1, len(bytes.TrimRight(u.Head, "\x00")))]
	old := s.find(n)
	if old != nil && !old.stale && bytes.Equal(old.Data, data) {
		old.arrived = u.Offset
		return false
	}
	set := &Set{Name: n, Data: bytes.Clone(data), parent: parent, created: u.Offset, arrived: u.Offset}
	for len(s.byRank[n.Rank]) <= n.ID {
		s.byRank[n.Rank] = append(s.byRank[n.Rank], nil)
	}
	s.byRank[n.Rank][n.ID] = set
	s.undelivered = append(slices.DeleteFunc(s.undelivered, func(o *Set) bool { return o == old }), set)
	if old != nil && n.Rank+1 < Ranks {
		for _, child := range s.byRank[n.Rank+1] {
			if child != nil && child.parent == n.ID {
				child.stale = true
			}
		}
	}
	return true
}

// appendOlder appends the live sets that last arrived before an offset, and
// reports whether all of them fitted within spareSetBytes.
func (s *store) appendOlder(dst []*Set, offset int64) (sets []*Set, all bool) {
	room := spareSetBytes
	for _, rank := range s.byRank {
		for _, set := range rank {
			if set == nil || set.stale || set.arrived >= offset {
				continue
			}
			if room -= len(set.Data); room < 0 {
				return dst, false
			}
			dst = append(dst, set)
		}
	}
	return dst, true
}

// newWithin reports whether an undelivered set arrived between two offsets.
func (s *store) newWithin(from, to int64) bool {
	return slices.ContainsFunc(s.undelivered, func(set *Set) bool { return set.created >= from && set.created < to })
}

// deliver notes that the medium view holds every set that arrived before end.
func (s *store) deliver(end int64) {
	s.undelivered = slices.DeleteFunc(s.undelivered, func(set *Set) bool { return set.created < end })
}
