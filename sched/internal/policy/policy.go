// Package policy decides whether a disk has time for one more stream. Amounts
// are shares of the disk's time, or anything else in one unit.
package policy

import (
	"fmt"
	"strconv"
	"strings"
)

// A Share is how much of one disk a stream takes, wherever it plays.
type Share struct {
	// Mean is over the whole title.
	Mean float64
	// Smoothed keeps up given a few seconds of buffer; Peak needs none.
	Smoothed, Peak float64
}

// Add adds a multiple of another share.
func (s *Share) Add(t Share, times float64) {
	s.Mean += t.Mean * times
	s.Smoothed += t.Smoothed * times
	s.Peak += t.Peak * times
}

// A Load is one disk as it would be with the newcomer admitted.
type Load struct {
	// Capacity is what streams may take of every slot.
	Capacity float64
	// All is the sum over the streams. Floating is the sum over those whose
	// place in their title is not known, which the schedule therefore lacks.
	All, Floating Share
	// Schedule returns what the other streams need in each slot to come.
	Schedule func() []float64
	// Achieved, if known, replaces Capacity in the first slots.
	Achieved []float64
	// Buffer is how much can be read before its slot.
	Buffer float64
	// Odds returns each stream's distribution over the slots.
	Odds func() []Odds
	// WorstCase is how much more all reads cost if none is in elevator order.
	WorstCase float64
}

// A Verdict is a policy's answer.
type Verdict struct {
	Admit bool
	// Need is what the policy takes the streams to need, against the capacity.
	Need float64
	// Slot is the first that would be overloaded, from 1; 0 if none is to blame.
	Slot int
}

// A Policy is one rule of admission.
type Policy interface {
	Judge(*Load) Verdict
	// Gates reports whether a start waits until the stream's exact demand fits.
	// That is what makes a policy a guarantee rather than odds.
	Gates() bool
	String() string
}

// Default is the policy that holds wherever the readers go.
var Default Policy = smoothed{}

// defaultOverload is the chance of overload that "statistical" allows a slot.
const defaultOverload = 1e-3

// Parse returns the policy of the given name; an empty one is the default.
func Parse(name string) (Policy, error) {
	base, chance, hasChance := strings.Cut(strings.ToLower(name), "=")
	if hasChance && base == "statistical" {
		p, err := strconv.ParseFloat(chance, 64)
		if err != nil || !(p > 0 && p < 1) {
			return nil, fmt.Errorf("admission policy %q: the chance of overload must lie between 0 and 1, as in statistical=0.001", name)
		}
		return statistical{p}, nil
	}
	if name == "" {
		return Default, nil
	}
	for _, p := range []Policy{smoothed{}, peak{}, instantaneous{}, average{}, vbrSim{}, dataLimit{}, statistical{defaultOverload}} {
		if known, _, _ := strings.Cut(p.String(), "="); known == base && !hasChance {
			return p, nil
		}
	}
	return nil, fmt.Errorf("unknown admission policy %q: choose smoothed, peak, instantaneous, average, vbrsim, data-limit or statistical[=P]", name)
}

// rounding keeps a sum of shares that is exactly the capacity from failing.
const rounding = 1e-9

func (l *Load) within(need float64) Verdict {
	return Verdict{Admit: need <= l.Capacity+rounding, Need: need}
}

// smoothed charges each stream its smoothed rate.
type smoothed struct{}

func (smoothed) Judge(l *Load) Verdict { return l.within(l.All.Smoothed) }
func (smoothed) Gates() bool           { return true }
func (smoothed) String() string        { return "smoothed" }

// peak is Makaroff's Simple Maximum.
type peak struct{}

func (peak) Judge(l *Load) Verdict { return l.within(l.All.Peak) }
func (peak) Gates() bool           { return true }
func (peak) String() string        { return "peak" }

// average charges each stream its mean rate, and hopes.
type average struct{}

func (average) Judge(l *Load) Verdict { return l.within(l.All.Mean) }
func (average) Gates() bool           { return false }
func (average) String() string        { return "average" }
