package mp4

import (
	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
)

// queue yields announced samples by rising offset: first those of the moov,
// merged from its tracks, then those of the current fragment.
type queue struct {
	cursors []*bmff.Cursor // by track
	fronts  []bmff.Sample  // the next of each track that has one
	least   int            // index in fronts
	taken   int

	fragment []bmff.Sample
}

func (q *queue) start(m *bmff.Movie) error {
	for i := range m.Tracks {
		c, err := m.Cursor(i)
		if err != nil {
			return trackFault(i, err)
		}
		q.cursors = append(q.cursors, c)
		q.fronts = append(q.fronts, bmff.Sample{Track: uint8(i)})
		if err := q.refill(len(q.fronts) - 1); err != nil {
			return err
		}
	}
	return nil
}

func trackFault(track int, err error) error { return container.Refuse("track %d: %v", track+1, err) }

// inMovie reports whether the next sample is one of the moov's.
func (q *queue) inMovie() bool { return len(q.fronts) > 0 }

// peek returns the next sample, or nil.
func (q *queue) peek() *bmff.Sample {
	switch {
	case q.inMovie():
		return &q.fronts[q.least]
	case len(q.fragment) > 0:
		return &q.fragment[0]
	}
	return nil
}

func (q *queue) pop() error {
	if !q.inMovie() {
		q.fragment = q.fragment[1:]
		return nil
	}
	if q.taken++; q.taken > maxSamples {
		return container.Refuse("the tables list more than %d samples", maxSamples)
	}
	return q.refill(q.least)
}

// refill replaces fronts[i] by the next sample of its track.
func (q *queue) refill(i int) error {
	track := int(q.fronts[i].Track)
	ok, err := q.cursors[track].Next(&q.fronts[i])
	if err != nil {
		return trackFault(track, err)
	}
	if !ok {
		q.fronts = append(q.fronts[:i], q.fronts[i+1:]...)
	}
	q.least = 0
	for j := range q.fronts {
		if q.fronts[j].Offset < q.fronts[q.least].Offset {
			q.least = j
		}
	}
	return nil
}
