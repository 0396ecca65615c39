package index

import "mrvfs/mrv/internal/wire"

// Level is the lowest view that needs a picture or a byte.
type Level uint8

// The levels. Arrays by level are indexed by level - 1.
const (
	Low Level = 1 + iota
	Medium
	High
)

// Range is a stretch of the original or of the index.
type Range struct{ Offset, Length int64 }

// End is the offset after the range.
func (r Range) End() int64 { return r.Offset + r.Length }

// Union is the least range that covers both; an empty range adds nothing.
func (r Range) Union(o Range) Range {
	if r.Length == 0 {
		return o
	}
	if o.Length == 0 {
		return r
	}
	from := min(r.Offset, o.Offset)
	return Range{from, max(r.End(), o.End()) - from}
}

// Run is a stretch of the original's bytes that have one level.
type Run struct {
	Level  Level
	Length int64
}

// AddRun appends n bytes of a level to runs, merging equal neighbours.
func AddRun(runs []Run, level Level, n int64) []Run {
	if n <= 0 {
		return runs
	}
	if last := len(runs) - 1; last >= 0 && runs[last].Level == level {
		runs[last].Length += n
		return runs
	}
	return append(runs, Run{level, n})
}

// AppendRuns encodes runs, for a page that cannot derive them from the rest.
func AppendRuns(b []byte, runs []Run) []byte {
	b = wire.AppendUint(b, len(runs))
	for _, r := range runs {
		b = wire.AppendUint(b, r.Length<<2|int64(r.Level))
	}
	return b
}

// ReadRuns decodes what AppendRuns wrote and adds it to dst.
func ReadRuns(r *wire.Reader, dst []Run) []Run {
	for range r.Count() {
		v := r.Uint(wire.Max)
		if v&3 == 0 {
			r.Fail()
			break
		}
		dst = AddRun(dst, Level(v&3), v>>2)
	}
	return dst
}
