package policy

import "strconv"

// Steps is the number of steps into which Odds divide a share of 1.
const Steps = 512

// Odds holds the chance that a stream takes each number of steps of a slot.
type Odds []float64

// Move shifts some chance from no load to the given share. It goes to the two
// nearest steps, in the proportion that keeps the mean.
func (o Odds) Move(share, chance float64) Odds {
	at := min(share, 2) * Steps
	step := int(at)
	for len(o) < step+2 {
		o = append(o, 0)
	}
	chance = min(chance, o[0])
	o[0] -= chance
	o[step] += chance * (1 - (at - float64(step)))
	o[step+1] += chance * (at - float64(step))
	return o
}

// statistical is Chang and Zakhor's: it takes the streams to be independent,
// convolves their distributions, and bounds the chance that a slot overloads.
type statistical struct{ overload float64 }

func (statistical) Gates() bool { return false }

func (s statistical) String() string {
	return "statistical=" + strconv.FormatFloat(s.overload, 'g', -1, 64)
}

func (s statistical) Judge(l *Load) Verdict {
	if v := l.within(l.All.Peak); v.Admit {
		return v
	}
	// Loads above twice the whole disk are left out of the sum; they only ever
	// count as overload.
	sum, next := make(Odds, 2*Steps), make(Odds, 2*Steps)
	sum[0] = 1
	for _, odds := range l.Odds() {
		clear(next)
		for step, chance := range odds[:min(len(odds), len(next))] {
			if chance == 0 {
				continue
			}
			for i, p := range sum[:len(sum)-step] {
				next[i+step] += p * chance
			}
		}
		sum, next = next, sum
	}
	step, tail := 0, 1-sum[0]
	for tail > s.overload && step+1 < len(sum) {
		step++
		tail -= sum[step]
	}
	return l.within(float64(step) / Steps)
}
