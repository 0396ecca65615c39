package sharing

import "gonum.org/v1/gonum/integrate/quad"

// A Merge says how a viewer who missed gets back into a partition. The zero
// value is the paper's scheme 1: never.
type Merge struct {
	// Drift is the share by which the viewer plays faster or slower, towards the
	// nearer partition.
	Drift float64
	// Threshold is the distance from which memory bridges the rest of the way.
	Threshold float64
}

// Hold returns the mean time for which a viewer who missed keeps the stream:
// equation 44, integrated over the place in the title first.
func (m Merge) Hold(p Partitions) float64 {
	if m.Drift == 0 {
		return p.Length / 2
	}
	// A merge that takes so long works if more than needed is left of the
	// title. Otherwise the viewer keeps the stream to the end.
	mean := func(takes, needed float64) float64 {
		needed = min(needed, p.Length)
		return takes*(1-needed/p.Length) + needed*needed/(2*p.Length)
	}
	return m.overGap(p, func(distance float64) float64 {
		bridged := min(distance, m.Threshold)
		drifting := (distance - bridged) / m.Drift
		ahead, behind := drifting+bridged/(1+m.Drift), drifting+bridged
		return (mean(ahead, ahead+distance) + mean(behind, behind)) / 2
	})
}

// Bridge returns the mean of memory times time that a miss costs: the bridge
// shrinks evenly while the viewer drifts on. The paper gives no formula for it.
func (m Merge) Bridge(p Partitions) float64 {
	if m.Drift == 0 {
		return 0
	}
	return m.overGap(p, func(distance float64) float64 {
		bridged := min(distance, m.Threshold)
		return bridged / 2 * min(bridged/m.Drift, p.Length)
	})
}

// overGap averages f over the distance to the nearer partition.
func (m Merge) overGap(p Partitions, f func(distance float64) float64) float64 {
	const points = 16
	half := p.gap() / 2
	if half <= 0 {
		return 0
	}
	kink := min(m.Threshold, half)
	return (quad.Fixed(f, 0, kink, points, nil, 0) + quad.Fixed(f, kink, half, points, nil, 0)) / half
}

// A Scheme is a kind of merge, with the settings worth trying.
type Scheme struct {
	Name   string
	Merges []Merge
}

// Schemes returns the paper's scheme 1, and its scheme 2 without and with a
// threshold. No viewer is further from a partition than half the wait.
func Schemes(drift, wait float64) []Scheme {
	const thresholds = 10
	bridging := Scheme{Name: "piggyback-buffer"}
	for i := range thresholds {
		bridging.Merges = append(bridging.Merges, Merge{drift, wait / 2 * float64(i+1) / thresholds})
	}
	return []Scheme{{"no-merging", []Merge{{}}}, {"piggyback", []Merge{{Drift: drift}}}, bridging}
}
