package cluster

import (
	"slices"
	"time"
)

// Rounds schedules one node's reads for streams of different rates (Theorem
// 4.1). Stream i needs a block every periods[i]; a round lasts the shortest
// period and has room for so many reads. When each read of a round has an
// owner, a further stream may still use the rounds that slow owners leave idle.
//
// The result gives each stream's block in each round, counted from 1, with 0
// for none. A refused stream has nil.
func Rounds(periods []time.Duration, reads, rounds int) [][]int {
	round := slices.Min(periods)
	schedule := make([][]int, len(periods))
	for _, lane := range lanes(periods, round, reads) {
		done := make([]int, len(lane))
		for _, stream := range lane {
			schedule[stream] = make([]int, rounds)
		}
		for now := range rounds {
			if i := mostUrgent(lane, done, periods, round, now); i >= 0 {
				done[i]++
				schedule[lane[i]][now] = done[i]
			}
		}
	}
	return schedule
}

// lanes forms the theorem's sets Q: streams that together need at most one
// read a round.
func lanes(periods []time.Duration, round time.Duration, reads int) [][]int {
	var members [][]int
	var used []float64
	for stream, period := range periods {
		share := float64(round) / float64(period)
		if len(members) < reads {
			members, used = append(members, []int{stream}), append(used, share)
		} else if i := slices.IndexFunc(used, func(u float64) bool { return u+share <= 1+1e-12 }); i >= 0 {
			members[i], used[i] = append(members[i], stream), used[i]+share
		}
	}
	return members
}

// mostUrgent returns the member of a lane whose next block is wanted and due
// first, or -1. The i-th member starts in round i.
func mostUrgent(lane, done []int, periods []time.Duration, round time.Duration, now int) int {
	best, earliest := -1, time.Duration(0)
	for i, stream := range lane {
		wanted := time.Duration(i)*round + time.Duration(done[i])*periods[stream]
		if due := wanted + periods[stream]; int(wanted/round) <= now && (best < 0 || due < earliest) {
			best, earliest = i, due
		}
	}
	return best
}
