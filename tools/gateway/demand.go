package gateway

import (
	"maps"
	"sync"
	"time"

	"mrvfs/tools/internal/cluster/board"
)

// slots is how many steps the window moves in.
const slots = 120

// demand counts the requests of a moving window. Only titles of the catalogue
// are counted, so that bounds it.
type demand struct {
	slot time.Duration

	mu sync.Mutex // guards the rest
	// recent is oldest first, and total is its sum.
	recent []tally
	total  map[board.Path]int
}

type tally struct {
	start    time.Time
	requests map[board.Path]int
}

func newDemand(window time.Duration) *demand {
	return &demand{slot: window / slots, total: map[board.Path]int{}}
}

func (d *demand) add(now time.Time, path board.Path) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.expire(now)
	if len(d.recent) == 0 || now.Sub(d.recent[len(d.recent)-1].start) >= d.slot {
		d.recent = append(d.recent, tally{now, map[board.Path]int{}})
	}
	d.recent[len(d.recent)-1].requests[path]++
	d.total[path]++
}

func (d *demand) expire(now time.Time) {
	for ; len(d.recent) > 0 && now.Sub(d.recent[0].start) > slots*d.slot; d.recent = d.recent[1:] {
		for path, n := range d.recent[0].requests {
			if d.total[path] -= n; d.total[path] == 0 {
				delete(d.total, path)
			}
		}
	}
}

// counts returns a map that the caller may change.
func (d *demand) counts(now time.Time) map[board.Path]int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.expire(now)
	return maps.Clone(d.total)
}
