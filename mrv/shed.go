package mrv

import (
	"io"
	"sync"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// shedder chooses and remembers the level of each page of a padded view.
// Pages may be first read in any order; whichever of two neighbours is
// decided second gives way, so that no picture loses a reference.
type shedder struct {
	table   *index.Table
	padder  container.Padder
	ask     func(from, to int64) Level
	ceiling index.Level

	mu     sync.Mutex    // guards levels, and is held while asking
	levels []index.Level // 0 until decided
}

func newShedder(x *Index, s Spec) (*shedder, error) {
	padder, ok := x.reader.(container.Padder)
	if !ok {
		return nil, wire.ErrDamaged
	}
	if s.Level == 0 {
		s.Level = High
	}
	return &shedder{
		table: x.table, padder: padder, ask: s.Shed, ceiling: index.Level(s.Level),
		levels: make([]index.Level, len(x.table.Pages)),
	}, nil
}

// entry is what page i needs of the one before. What will follow a snapshot
// is unknown, so it may need everything.
func (s *shedder) entry(i int) index.Entry {
	switch {
	case i < len(s.table.Pages):
		return s.table.Pages[i].Entry
	case s.table.Growing:
		return index.Fused
	}
	return index.Closed
}

// floor is the lowest level that page i can have, whatever its neighbours have.
func (s *shedder) floor(i int) index.Level {
	switch max(s.entry(i), s.entry(i+1)) {
	case index.Fused:
		return index.High
	case index.Bound:
		return index.Medium
	default:
		return index.Low
	}
}

func (s *shedder) level(i int) index.Level {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.levels[i] != 0 {
		return s.levels[i]
	}
	source := s.table.Pages[i].Source
	level := max(s.floor(i), min(s.ceiling, index.Level(s.ask(source.Offset, source.End()))))
	if level == index.High && s.floor(i) < level && i > 0 && s.entry(i) == index.Leaning && s.levels[i-1] == index.Low {
		level = index.Medium
	}
	if level == index.Low && i+1 < len(s.levels) && s.entry(i+1) == index.Leaning &&
		(s.levels[i+1] == index.High || s.floor(i+1) == index.High) {
		level = index.Medium
	}
	s.levels[i] = level
	return level
}

// render serves the next level up where a page has no room for its own.
func (s *shedder) render(i int, _ io.ReaderAt) (container.Content, error) {
	for level := s.level(i); level < index.High; level++ {
		if c, err := s.padder.Pad(i, level); c != nil || err != nil {
			return c, err
		}
	}
	return verbatim(s.table.Pages[i].Source), nil
}
