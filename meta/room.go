package meta

import (
	"cmp"
	"fmt"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/memtable"
	"mrvfs/meta/internal/pool"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/tree"
)

// How full the table of changes is, in percent of its limits.
const (
	due      = 50  // a checkpoint starts
	full     = 100 // updates wait for it
	overfull = 200 // updates fail if it does
)

// limits bound the changes in memory and size the reserve of the pool.
type limits struct {
	memory, encoded int64
	// reserve is the slots kept free for deleting and for merging. Recording
	// data that is already written may use a third of them.
	reserve int
}

func newLimits(journalSize, cacheBytes int64) limits {
	return limits{
		memory:  min(cacheBytes/4, 2*journalSize),
		encoded: journalSize / 2,
		reserve: int(firstChunk(journalSize)/pool.PageSize) / 2,
	}
}

// firstChunk returns the size of a new volume's pool. Half of it is the reserve.
func firstChunk(journalSize int64) int64 { return journalSize + 1<<20 }

func (l limits) fill(t memtable.Table) int64 {
	return max(full*t.Memory()/l.memory, full*t.Encoded()/l.encoded)
}

// copiesFor returns how many disks should hold the metadata.
func copiesFor(parity int) int { return max(2, parity+1) }

// growth adds up the changes that enlarged a record, since the store was opened.
type growth struct{ records, bytes int64 }

func (g *growth) add(bytes int) {
	g.records++
	g.bytes += int64(bytes)
}

// demand estimates from above how many nodes the tree gains when it takes in
// the growth up to g: each record may split a leaf, and new nodes may be half
// empty. The caller holds writeMu.
func (s *Store) demand(g growth) int {
	splits := min(g.records-s.mergedGrowth.records, int64(s.pool.Usage().Live))
	leaves := splits + 2*(g.bytes-s.mergedGrowth.bytes)/tree.Capacity
	return int(leaves + leaves/16)
}

// crowded reports whether a checkpoint should come before the next Update:
// because the table is full, or because the pool is so tight that the estimate
// of its demand might refuse what would fit. The caller holds writeMu.
func (s *Store) crowded() bool {
	if s.limits.fill(s.state.table) >= full {
		return true
	}
	return !s.provide(s.demand(s.state.growth)+s.limits.reserve+s.limits.reserve/2) &&
		!s.state.table.Empty() && s.pool.Usage().Free < s.demand(s.state.growth)+s.limits.reserve+mergeMargin
}

// admit refuses a transaction whose growth would eat into the reserve. The
// caller holds writeMu.
func (s *Store) admit(tx *Tx) error {
	reserve := s.limits.reserve
	if tx.claimed != 0 {
		reserve -= reserve / 3
	}
	relief := tx.freed && tx.inodes <= 0 || tx.net < 0 || tx.growth == s.state.growth
	if s.provide(s.demand(tx.growth)+reserve) || relief || s.repairing.Load() {
		return nil
	}
	return fmt.Errorf("no room for more metadata: %w", ErrNoSpace)
}

// provide adds chunks until the pool has n free slots, and reports whether it has.
// It writes nothing: the next superblock lists them, before any tree needs them.
func (s *Store) provide(n int) bool {
	for {
		usage := s.pool.Usage()
		if usage.Free >= n {
			return true
		}
		if s.lease == nil || s.repairing.Load() || !s.addChunk(int64(usage.Total)*pool.PageSize/4) {
			return false
		}
	}
}

// addChunk adds a chunk of about size bytes, or less if there is no such room.
func (s *Store) addChunk(size int64) bool {
	copies := min(copiesFor(s.block.Load().Parity), s.working().Len())
	for size = min(max(size, 2*pool.Granule), pool.MaxChunk); size >= pool.Granule; size /= 2 {
		m := s.spread(array.Mirror{Length: size / pool.Granule * pool.Granule}, copies)
		if len(m.Copies) == copies && copies > 0 && s.pool.Add(m) {
			return true
		}
		s.unreserve(m, m.Disks())
	}
	return false
}

// spread returns m with copies added, up to n, on working disks that have room.
// It prefers the journal's disks: metadata that is kept together survives more
// kinds of failure, and is read with shorter seeks.
func (s *Store) spread(m array.Mirror, n int) array.Mirror {
	favoured := s.block.Load().Journal.Disks()
	others := slices.Collect((s.working() &^ m.Disks() &^ favoured).All())
	slices.SortStableFunc(others, func(a, b layout.DiskIndex) int {
		return cmp.Compare(s.allocator(b).Counts().Free, s.allocator(a).Counts().Free)
	})
	m.Copies = slices.Clone(m.Copies)
	for _, i := range append(slices.Collect((s.working() &^ m.Disks() & favoured).All()), others...) {
		if len(m.Copies) >= n {
			break
		}
		if run, err := s.allocator(i).Reserve(m.Length / layout.SectorSize); err == nil {
			m.Copies = append(m.Copies, array.Copy{Disk: i, Offset: run.On(i).Offset})
		}
	}
	return m
}

// unreserve gives the space of m on some disks back to data.
func (s *Store) unreserve(m array.Mirror, disks array.Mask) {
	for _, c := range m.Copies {
		if disks.Has(c.Disk) {
			s.allocator(c.Disk).SetReserved(bitmap.RunOf(m.Extent(c)), false)
		}
	}
}

// shrinkPool gives empty chunks back once no superblock lists them.
func (s *Store) shrinkPool() error {
	s.writeMu.Lock()
	keep := s.demand(s.state.growth) + s.limits.reserve + s.limits.reserve/2
	if !s.closed.Load() {
		keep += s.pool.Usage().Live // the next checkpoint is likely to want it again
	}
	removed := s.pool.Shrink(keep)
	s.writeMu.Unlock()
	if len(removed) == 0 {
		return nil
	}
	if err := s.writeSuper(func(*super.Block) {}); err != nil {
		return err
	}
	for _, c := range removed {
		s.unreserve(c.Mirror, c.Disks())
	}
	return nil
}

// treeDisks returns the disks that are present and hold a chunk.
func (s *Store) treeDisks() array.Mask {
	var disks array.Mask
	for _, c := range s.pool.Chunks() {
		disks |= c.Disks()
	}
	return disks & s.disks.Present()
}
