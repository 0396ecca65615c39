package layout

import (
	"encoding/binary"
	"errors"
	"sort"
)

// A LevelRun says that the next Length bytes of a file belong to one
// component, counted from 0.
type LevelRun struct {
	Component int
	Length    int64
}

// An Order puts the components of a segment back into the order of the file.
// It is stored as one uvarint for each run: length*components + component.
type Order struct {
	// runs ends with one that marks the end of the segment.
	runs []orderRun
}

// An orderRun starts at these offsets in the segment, as the file has it and
// as it is stored.
type orderRun struct{ file, stored int32 }

var errOrder = errors.New("the order map does not match its segment")

func appendOrder(b []byte, runs []LevelRun, components int) []byte {
	for _, r := range runs {
		b = binary.AppendUvarint(b, uint64(r.Length)*uint64(components)+uint64(r.Component))
	}
	return b
}

// ParseOrder reads the stored order map of a segment.
func ParseOrder(g Segment, b []byte) (*Order, error) {
	n := uint64(len(g.Components))
	next, end := make([]int64, n), make([]int64, n)
	var total, file int64
	for c, size := range g.Components {
		next[c], end[c] = total, total+size
		total += size
	}
	o := &Order{runs: make([]orderRun, 0, len(b)/2+1)}
	for len(b) > 0 {
		v, used := binary.Uvarint(b)
		if used <= 0 || v < n || v/n > uint64(end[v%n]-next[v%n]) {
			return nil, errOrder
		}
		o.runs = append(o.runs, orderRun{file: int32(file), stored: int32(next[v%n])})
		file += int64(v / n)
		next[v%n] += int64(v / n)
		b = b[used:]
	}
	if file != total {
		return nil, errOrder
	}
	o.runs = append(o.runs, orderRun{file: int32(total)})
	return o, nil
}

// search returns the run that holds the given offset of the segment.
func (o *Order) search(off int64) int {
	return sort.Search(len(o.runs), func(i int) bool { return int64(o.runs[i].file) > off }) - 1
}

// cutRuns returns the first n bytes of runs, with equal neighbours joined, and
// the rest. Bytes that the runs do not reach belong to the first component.
func cutRuns(runs []LevelRun, n int64) (head, rest []LevelRun) {
	for n > 0 {
		r := LevelRun{Length: n}
		if len(runs) > 0 {
			r, runs = runs[0], runs[1:]
		}
		if r.Length > n {
			runs = append([]LevelRun{{Component: r.Component, Length: r.Length - n}}, runs...)
			r.Length = n
		}
		n -= r.Length
		if last := len(head) - 1; last >= 0 && head[last].Component == r.Component {
			head[last].Length += r.Length
		} else if r.Length > 0 {
			head = append(head, r)
		}
	}
	return head, runs
}
