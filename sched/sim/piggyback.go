package sim

import (
	"cmp"
	"slices"
	"time"
)

const (
	// catchUp is the furthest behind that a viewer is waited for.
	catchUp = time.Minute
	// merged viewers are so close that one read serves both.
	merged = time.Second
)

// piggyback slows each viewer who has another close behind, once a second. The
// follower keeps its pace: playing faster would be outside its reservation.
func (r *run) piggyback() {
	for _, title := range r.titles {
		var watching []*viewer
		for _, v := range r.viewers {
			if v.title == title && v.stream != nil && v.rolling {
				watching = append(watching, v)
			}
		}
		slices.SortStableFunc(watching, func(a, b *viewer) int { return cmp.Compare(b.zero, a.zero) })
		slowed := false // the viewer behind
		for i := 1; i < len(watching); i++ {
			v, gap := watching[i], watching[i-1].zero-watching[i].zero
			switch {
			case gap > merged:
				slowed = !slowed && gap <= catchUp
				v.waiting = slowed
			case v.waiting:
				r.result.Merges++
				v.waiting = false
			}
			if slowed {
				v.zero += time.Duration(r.scenario.Piggyback * float64(time.Second))
			}
		}
	}
	r.after(time.Second, r.piggyback)
}
