package sharing

import (
	"math"
	"math/rand/v2"
)

// Simulate follows so many viewers along a clock, and more if misses are rare.
// Each arrives at random, joins the open partition or waits for the next, and
// makes one operation somewhere in the title. It returns the share of hits and
// the mean hold after a miss.
//
// It shares no arithmetic with the model, and unlike the model it knows that
// those who waited all sit at the head of their partition.
func Simulate(p Partitions, o Operations, m Merge, viewers int, seed uint64) (hit, hold float64) {
	random := rand.New(rand.NewPCG(seed, 0))
	durations := o.durations()
	durations.Src = random
	var followed, misses int
	for ; followed < viewers || misses < viewers/10 && followed < 20*viewers; followed++ {
		v := viewer{Partitions: p, now: random.Float64() * p.period()}
		if v.now > p.window() {
			v.now = p.period()
		}
		v.move(random.Float64()*p.Length, 1)
		switch kind, x := random.Float64(), durations.Rand(); {
		case kind < o.Forward:
			v.move(x, o.Speed)
		case kind < o.Forward+o.Rewind:
			v.move(-min(x, v.place), -o.Speed)
		default:
			v.now += x
		}
		if v.place < p.Length && v.behindHead() > p.window() {
			misses++
			hold += v.merge(m)
		}
	}
	return 1 - float64(misses)/float64(followed), hold / float64(max(misses, 1))
}

// A viewer is at a place in the title at a time. Streams start at each
// multiple of the period.
type viewer struct {
	Partitions
	now, place float64
}

func (v *viewer) move(distance, speed float64) {
	v.place += distance
	v.now += distance / speed
}

// behindHead returns the distance to the next stream ahead.
func (v *viewer) behindHead() float64 {
	lag := v.now - v.place
	return lag - math.Floor(lag/v.period())*v.period()
}

// merge plays on in small steps until the stream is free, and returns how long that took.
func (v *viewer) merge(m Merge) float64 {
	if m.Drift == 0 {
		return v.Length - v.place
	}
	toTail := v.behindHead() - v.window()
	speed, edge := 1+m.Drift, v.place+toTail
	if toHead := v.gap() - toTail; toHead < toTail {
		speed, edge = 1-m.Drift, v.place-toHead
	}
	began := v.now
	play := func(limit float64, done func() bool) {
		for step := min(limit, v.Length) / 200; !done() && v.place < v.Length; edge += step {
			v.move(step*speed, speed)
		}
	}
	side := math.Copysign(1, edge-v.place)
	play(math.Abs(edge-v.place)/m.Drift, func() bool { return side*(edge-v.place) <= m.Threshold+1e-9 })
	// From here the one in front keeps what it plays. The stream is free when
	// the one behind reaches the first of that.
	kept := max(edge, v.place)
	if distance := side * (edge - v.place); distance > 1e-9 {
		play(distance, func() bool { return min(edge, v.place) >= kept })
	}
	return v.now - began
}
