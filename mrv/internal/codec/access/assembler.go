// Package access groups units into access units, the standards' word for a
// picture with its headers, and carries parameter sets over from pictures that
// a view drops. It is the part that H.264, HEVC and MPEG-4 Part 2 share.
package access

import (
	"slices"

	"mrvfs/mrv/internal/codec"
)

// All Alone patches together may take freePatchBytes, and patchesPerByte for each
// byte of the stream. Past that there are no more key pictures: tiny ones that
// each need huge parameter sets would otherwise make an index of any size.
const (
	freePatchBytes = 1 << 20
	patchesPerByte = 16
)

// prefix is the headers that stand before a picture's first slice.
type prefix struct {
	open    bool
	damaged bool
	offset  int64
	// slots says where a missing set of each rank would go: after the delimiter
	// and after the lower ranks that are present.
	slots [Ranks]int64
	// unsettled is the first rank whose slot lies at the end of the last unit,
	// which is known only when the next one comes; Ranks if there is none.
	unsettled int
}

// Assembler is told the role of each unit of a stream, and yields its pictures.
// The zero value is ready for a stream of start codes.
type Assembler struct {
	Framing Framing
	// ShortCodes leaves out the zero byte that H.264 and HEVC require before the
	// start code of a parameter set.
	ShortCodes bool
	// Current is the picture whose slices are arriving. The codec fills in all
	// but its place and patches.
	Current codec.Picture

	sets store
	// next holds the headers since Current's last slice. They begin the next
	// picture, unless a further slice or field of Current follows them.
	next prefix

	open     bool  // Current has a slice
	end      int64 // of the last picture returned
	started  bool  // end is valid
	slots    [Ranks]int64
	frame    int64  // where Current's frame begins
	alone    []*Set // what the frame lacks when it stands alone
	brought  int    // how many of them a first field that was cut apart has taken
	thinned  []*Set // what it lacks when Disposable pictures are gone
	rewrites codec.PatchBuilder

	done                     codec.Picture
	alonePatch, thinnedPatch codec.PatchBuilder
	framed                   []byte
	earned                   int64 // bytes for patches, less those spent
}

// Open reports whether Current has begun.
func (a *Assembler) Open() bool { return a.open }

// AfterHeaders reports whether headers have come since the last slice.
func (a *Assembler) AfterHeaders() bool { return a.next.open }

// Header takes a unit that precedes the slices of its picture.
func (a *Assembler) Header(u codec.Unit) {
	if !a.next.open {
		a.next = prefix{open: true, offset: u.Offset, damaged: a.next.damaged}
		if !a.open && a.started {
			a.next.offset = a.end
		}
	}
	for ; a.next.unsettled < Ranks; a.next.unsettled++ {
		a.next.slots[a.next.unsettled] = u.Offset
	}
}

// Delimiter takes a unit that must stay first in its picture.
func (a *Assembler) Delimiter(u codec.Unit) {
	a.Header(u)
	a.next.unsettled = 0
}

// Other takes a unit that stays with whatever precedes it.
func (a *Assembler) Other(u codec.Unit) {
	if !a.open || a.next.open {
		a.Header(u)
	}
}

// Set takes a parameter set that depends on the set parent of the rank below.
// It reports whether the content is new, and so needs parsing.
func (a *Assembler) Set(u codec.Unit, n Name, parent int) (changed bool) {
	a.Header(u)
	a.next.unsettled = n.Rank + 1
	if len(u.Head) >= codec.MaxHead || !a.Framing.Holds(int64(len(u.Head))) {
		a.Lost() // it cannot be carried over whole
		return true
	}
	return a.sets.put(n, parent, u)
}

// Find returns the current version of a parameter set, or nil.
func (a *Assembler) Find(n Name) *Set { return a.sets.find(n) }

// Lost marks the picture that holds the last unit as damaged.
func (a *Assembler) Lost() {
	if a.open && !a.next.open {
		a.Current.Damaged = true
	} else {
		a.next.damaged = true
	}
}

// Begin takes the first slice of a picture, which p describes, and returns the
// picture before it, if any.
func (a *Assembler) Begin(u codec.Unit, p codec.Picture) *codec.Picture {
	a.Header(u)
	var done *codec.Picture
	if a.open {
		done = a.finish(a.next.offset)
	}
	p.Offset = a.next.offset
	p.Damaged = p.Damaged || a.next.damaged
	a.slots, a.next, a.open = a.next.slots, prefix{}, true

	a.rewrites.Reset()
	if a.thinned, a.brought = a.thinned[:0], len(a.alone); !p.SecondField {
		a.alone, a.brought, a.frame = a.alone[:0], 0, p.Offset
	}
	if p.Level == codec.Key && !p.SecondField {
		var all bool
		a.alone, all = a.sets.appendOlder(a.alone, p.Offset)
		p.Resumes = p.Resumes && all
	}
	for _, set := range a.sets.undelivered {
		if set.arrived < p.Offset {
			a.thinned = append(a.thinned, set)
		}
	}
	a.Current = p
	return done
}

// Continue takes a further slice of Current, which must be open.
func (a *Assembler) Continue() {
	a.Current.Damaged = a.Current.Damaged || a.next.damaged
	a.next = prefix{}
}

// Use notes that a slice of Current needs a set, and those that it depends on.
func (a *Assembler) Use(n Name) {
	if a.Current.Level != codec.Key {
		return
	}
	for set := a.sets.find(n); set != nil; set = a.sets.parentOf(set) {
		if set.arrived < a.frame && !slices.Contains(a.alone, set) {
			a.alone = append(a.alone, set)
		}
	}
}

// Rewrite adds an edit to Current's Alone patch. Its offset counts from the
// stream's origin, and is not before the first slice or an earlier edit.
func (a *Assembler) Rewrite(e codec.Edit) {
	if len(a.rewrites.Patch()) > codec.MaxPatch {
		return // finish will find the patch too long
	}
	e.Offset -= a.Current.Offset
	a.rewrites.Add(e)
}

// Keep lifts Current out of the Disposable level.
func (a *Assembler) Keep() { a.Current.Level = min(a.Current.Level, codec.Reference) }

// Demote says that Current cannot stand alone after all.
func (a *Assembler) Demote() {
	if a.Current.Level != codec.Key {
		return
	}
	a.Current.Level = codec.Reference
	// Too late for a first field that has already gone out as a key picture.
	a.Current.Damaged = a.Current.Damaged || a.Current.SecondField
}

// Cut implements codec.Parser.
func (a *Assembler) Cut(end int64) *codec.Picture {
	if !a.open {
		if !a.next.open {
			return nil
		}
		a.Begin(codec.Unit{Offset: end}, codec.Picture{Level: codec.Reference, Order: a.done.Order})
	}
	a.Continue()
	return a.finish(end)
}

func (a *Assembler) finish(end int64) *codec.Picture {
	p := &a.Current
	p.Size = end - p.Offset
	a.earned += patchesPerByte * p.Size
	if p.Level == codec.Key && !p.Damaged {
		a.insertSets(&a.alonePatch, a.alone[a.brought:])
		for e := range a.rewrites.Patch().Edits() {
			a.alonePatch.Add(e)
		}
		p.Alone = a.alonePatch.Patch()
	}
	if p.Damaged || int64(len(p.Alone)) > min(codec.MaxPatch, freePatchBytes+a.earned) || !p.Alone.Fits(p.Size) {
		a.Demote()
	}
	if p.Level != codec.Key {
		p.Alone, p.Resumes, p.Continues = nil, false, false
	}
	a.earned -= int64(len(p.Alone))
	p.Configures = a.sets.newWithin(p.Offset, end)
	if p.Level != codec.Disposable {
		a.insertSets(&a.thinnedPatch, a.thinned)
		if p.Thinned = a.thinnedPatch.Patch(); len(p.Thinned) > codec.MaxPatch {
			p.Thinned, p.Damaged = nil, true
			p.Level, p.Alone, p.Resumes = codec.Reference, nil, false
		}
		a.sets.deliver(end)
	}
	a.done, a.open, a.end, a.started = *p, false, end, true
	return &a.done
}

// insertSets starts a patch that gives Current these sets.
func (a *Assembler) insertSets(b *codec.PatchBuilder, sets []*Set) {
	b.Reset()
	for rank := 0; rank < Ranks && len(sets) > 0; rank++ {
		a.framed = a.framed[:0]
		for _, set := range sets {
			if set.Rank == rank {
				a.framed = a.AppendUnit(a.framed, set.Data)
			}
		}
		if len(a.framed) > 0 {
			b.Add(codec.Edit{Offset: a.slots[rank] - a.Current.Offset, Insert: a.framed})
		}
	}
}
