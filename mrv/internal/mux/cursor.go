package mux

import "mrvfs/mrv/internal/index"

// cursor is a place in a stream's pieces. It never rests at a piece's end.
type cursor struct {
	piece int
	used  int64
}

// fragment is the part of a piece in each of some carriers.
type fragment struct {
	piece        int
	from, length int64 // in the piece, for the first carrier
}

// take moves over the first carriers of a cell, and says how many. They are
// at most limit carriers in the midst of one piece, or else a single one,
// whose fragments may be many. The pieces must cover that one.
func (c *cursor) take(pieces []Piece, cell Cell, limit int64, dst []fragment) (int32, []fragment) {
	payload := int64(cell.Payload)
	if payload == 0 {
		return cell.Count, dst
	}
	count := int64(1)
	if c.used > 0 && cell.Count > 1 {
		count = max(1, min(int64(cell.Count), min(limit, pieces[c.piece].Size-c.used)/payload))
	}
	for left := payload; left > 0; {
		size := pieces[c.piece].Size
		n := min(left, size-c.used)
		dst = append(dst, fragment{c.piece, c.used, n})
		if c.used, left = c.used+n*count, left-n; c.used == size {
			*c = cursor{piece: c.piece + 1}
		}
	}
	return int32(count), dst
}

// addRuns appends the level runs of carriers that hold the given fragments.
// If whole, each carrier has one level; else only its head has the lowest.
func addRuns(runs []index.Run, cell Cell, pieces []Piece, fragments []fragment, whole bool) []index.Run {
	lowest := index.High
	if cell.Kind == Other || cell.Kind == Junk || cell.Marks&Clock != 0 {
		lowest = index.Low
	}
	for _, f := range fragments {
		lowest = min(lowest, pieces[f.piece].Level)
	}
	if whole || len(fragments) <= 1 {
		return index.AddRun(runs, lowest, cell.Size()*int64(cell.Count))
	}
	runs = index.AddRun(runs, lowest, int64(cell.Head))
	for _, f := range fragments {
		runs = index.AddRun(runs, pieces[f.piece].Level, f.length)
	}
	return runs
}

// runs appends the level runs of the page.
func (p *Page) runs(dst []index.Run, whole bool) []index.Run {
	cursors := make([]cursor, len(p.Streams))
	var fragments []fragment
	for _, cell := range p.Cells {
		if cell.Kind != Video {
			dst = addRuns(dst, cell, nil, nil, whole)
			continue
		}
		pieces := p.Streams[cell.Stream].Pieces
		for cell.Count > 0 {
			part := cell
			part.Count, fragments = cursors[cell.Stream].take(pieces, cell, maxSource, fragments[:0])
			dst = addRuns(dst, part, pieces, fragments, whole)
			cell.Count -= part.Count
		}
	}
	return dst
}
