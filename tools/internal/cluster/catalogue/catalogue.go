// Package catalogue joins what the clusters announce into one list of titles,
// and decides which copies there should be. It does no I/O and has no clock.
package catalogue

import (
	"cmp"
	"slices"

	"mrvfs/tools/internal/cluster/board"
)

// A Cluster is an announcement.
type Cluster struct {
	ID board.ID
	board.State
	// Absent is set once its lease has ended. It may be dead, or only cut off
	// from etcd.
	Absent bool
	Pages  [board.Pages][]board.Title
}

// A Holding is one cluster's file.
type Holding struct {
	Cluster board.ID
	*board.Title
	Absent bool
}

// An Entry is all that is held under one path.
type Entry struct {
	Path board.Path
	// Holders are the files that a viewer may be sent to, originals first.
	Holders []Holding
	// Conflict is set if holders are known to differ.
	Conflict bool
	// Outdated copies differ from their original. Withdrawn ones have lost it.
	Outdated, Withdrawn []Holding
}

// Present reports whether a cluster that is announced holds the title.
func (e *Entry) Present() bool { return len(e.Holders) > 0 && !e.Holders[0].Absent }

// A Catalogue does not change once it is built.
type Catalogue struct {
	// Entries are in order of path.
	Entries []*Entry
	// shared are those with a copy, or with more than one file.
	shared []*Entry
}

// Find returns the entry of a path, or nil.
func (c *Catalogue) Find(path board.Path) *Entry {
	if i, ok := slices.BinarySearchFunc(c.Entries, path, func(e *Entry, p board.Path) int { return cmp.Compare(e.Path, p) }); ok {
		return c.Entries[i]
	}
	return nil
}

// Conflicts returns the entries whose holders differ.
func (c *Catalogue) Conflicts() []*Entry {
	return slices.DeleteFunc(slices.Clone(c.shared), func(e *Entry) bool { return !e.Conflict })
}

// Build joins the announcements.
func Build(clusters []*Cluster) *Catalogue {
	files := map[board.Path][]Holding{}
	volumes := map[board.ID]string{}
	complete := map[string]bool{} // volumes all of whose titles are known
	for _, c := range clusters {
		volumes[c.ID] = c.Volume
		complete[c.Volume] = complete[c.Volume] || !c.Absent && !c.Truncated
		for _, page := range c.Pages {
			for i := range page {
				files[page[i].Path] = append(files[page[i].Path], Holding{c.ID, &page[i], c.Absent})
			}
		}
	}
	c := &Catalogue{}
	for path, all := range files {
		c.Entries = append(c.Entries, judge(path, all, volumes, complete))
	}
	slices.SortFunc(c.Entries, func(a, b *Entry) int { return cmp.Compare(a.Path, b.Path) })
	for _, e := range c.Entries {
		if all := files[e.Path]; len(all) > 1 || all[0].Origin != "" {
			c.shared = append(c.shared, e)
		}
	}
	return c
}

// standing orders files: present before absent, finished before growing, and
// originals before copies.
func (h Holding) standing() (rank int) {
	if h.Absent {
		rank += 4
	}
	if h.Growing {
		rank += 2
	}
	if h.Origin != "" {
		rank++
	}
	return rank
}

// differs reports whether two files are known not to be equal, or cannot stay so.
func (h Holding) differs(other Holding) bool {
	return h.Growing || other.Growing || h.Size() != other.Size() || h.Digest != "" && other.Digest != "" && h.Digest != other.Digest
}

func judge(path board.Path, all []Holding, volumes map[board.ID]string, complete map[string]bool) *Entry {
	slices.SortFunc(all, func(a, b Holding) int {
		return cmp.Or(cmp.Compare(a.standing(), b.standing()), cmp.Compare(a.Cluster, b.Cluster))
	})
	e := &Entry{Path: path}
	for _, h := range all {
		original := slices.IndexFunc(all, func(o Holding) bool { return !o.Absent && o.Origin == "" && volumes[o.Cluster] == h.Origin })
		switch isCopy := h.Origin != ""; {
		case isCopy && original < 0 && complete[h.Origin]:
			e.Withdrawn = append(e.Withdrawn, h)
		case isCopy && original >= 0 && h.differs(all[original]):
			e.Outdated = append(e.Outdated, h)
		case isCopy && original >= 0 && all[original].Digest == "":
			// The original has changed, and is yet to be hashed.
		case !slices.ContainsFunc(e.Holders, h.differs):
			e.Holders = append(e.Holders, h)
		case !h.Absent && !h.Growing: // What is still being written may yet be equal.
			e.Holders, e.Conflict = append(e.Holders, h), true
		}
	}
	return e
}
