package cost

import "math"

// ConstantData reads one block of the title's mean size every round, and
// leaves all variation to the buffer (section 3.2). Here it is the buffer that
// can be overloaded.
func (s Server) ConstantData(t Titles) Placement {
	p := Placement{Name: "constant-data", Users: s.BlockLimit(t.MeanRound()), Stored: t.bytes()}
	if p.Users == 0 {
		return s.priced(p)
	}
	var states []int64
	for _, rounds := range t {
		var prefetch float64
		states, prefetch = s.appendStates(states, rounds, t.rounds())
		p.Delay += (1 + prefetch) * s.Round.Seconds() * float64(len(rounds)) / float64(t.rounds())
	}
	sum := Histogram(states).Sum(p.Users)
	network := sum.bound(s.Overload)
	p.Overload, p.Buffer = sum.Above(network), int64(network+float64(p.Users)*t.MeanRound())
	return s.priced(p)
}

// appendStates appends what a user's buffer holds in each round of requests
// that begin all over the title (equations 20 to 22), and returns the mean
// number of blocks to prefetch. A request wraps round at the end. Each title
// gets its share, by length, of a fixed number of states.
func (s Server) appendStates(states, rounds []int64, allRounds int) ([]int64, float64) {
	const allStates = 1 << 19
	block := max(Titles{rounds}.MeanRound(), 1)
	levels := make([]float64, min(s.Request, len(rounds)))
	starts := max(allStates*len(rounds)/allRounds/len(levels), 1)
	var prefetched float64
	for i := range starts {
		var level, lowest float64
		for r := range levels {
			level += block - float64(rounds[(i*len(rounds)/starts+r)%len(rounds)])
			levels[r], lowest = level, min(lowest, level)
		}
		prefetch := math.Ceil(-lowest/block - 1e-9)
		prefetched += prefetch
		for _, level := range levels {
			// The block that is being played is in the buffer too.
			states = append(states, int64(level+(prefetch+1)*block))
		}
	}
	return states, prefetched / float64(starts)
}

// Blocks returns how many blocks of that size a user reads in a round.
func (t Titles) Blocks(block float64) Distribution {
	var counts []float64
	for _, rounds := range t {
		var consumed float64
		for _, n := range rounds {
			read := int(math.Ceil((consumed+float64(n))/block) - math.Ceil(consumed/block))
			counts = append(counts, make([]float64, max(read+1-len(counts), 0))...)
			counts[read]++
			consumed += float64(n)
		}
	}
	var d Distribution
	for read, count := range counts {
		if count > 0 {
			d.Values, d.Weights = append(d.Values, float64(read)), append(d.Weights, count/float64(t.rounds()))
		}
	}
	return d
}

// HybridOverload returns the probability of overload, by the number of users,
// when each reads a varying number of blocks. It leaves out first rounds.
func (s Server) HybridOverload(blocks Distribution, block float64) func(users int) float64 {
	limit := float64(s.BlockLimit(block))
	return func(users int) float64 { return blocks.Sum(users).Above(limit) }
}

// Hybrid stores blocks of the mean size, and reads as many as a round needs
// (section 3.3).
func (s Server) Hybrid(t Titles) Placement {
	return s.hybridOf(t.Blocks(t.MeanRound()), t.MeanRound(), t.bytes())
}

func (s Server) hybridOf(blocks Distribution, block float64, stored int64) Placement {
	overload := s.HybridOverload(blocks, block)
	steady := s.mostUsers(block, overload)
	// A request reads one more block in its first round.
	users := int(math.Round(float64(steady) * float64(s.Request) / float64(s.Request+1)))
	p := Placement{Name: "hybrid", Users: users, Stored: stored, Delay: s.Round.Seconds()}
	if users > 0 {
		p.Overload = overload(steady)
		p.Buffer = int64(float64(s.BlockLimit(block))*block + withLeftover(blocks, block).Sum(users).bound(s.Overload))
	}
	return s.priced(p)
}

// withLeftover returns the bytes in a user's buffer: the blocks of this round,
// and what is left of the last block, which is uniform.
func withLeftover(blocks Distribution, block float64) Distribution {
	const steps = 64
	var d Distribution
	for i, read := range blocks.Values {
		for step := range steps {
			d.Values = append(d.Values, math.Round((read+(float64(step)+0.5)/steps)*block))
			d.Weights = append(d.Weights, blocks.Weights[i]/steps)
		}
	}
	return d
}
