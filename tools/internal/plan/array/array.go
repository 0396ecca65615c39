// Package array compares ways to stripe constant-rate streams over a disk
// array, after sections 3.2 and 3.3 of Cho's thesis.
package array

import (
	"math/bits"
	"math/rand/v2"
	"sort"
	"time"

	"mrvfs/layout"
	"mrvfs/tools/internal/plan/drive"
)

// An Array serves each client one block in each block's playing time.
type Array struct {
	Disk  drive.Model
	Disks int
	// Width is the number of disks over which one block is split: 1 for AID5,
	// Disks for AID3, and a divisor of Disks for their hybrid.
	Width  int
	Block  int64
	Stream layout.BytesPerSecond
}

// Play returns the playing time of a block.
func (a Array) Play() time.Duration {
	return time.Duration(float64(a.Block) / float64(a.Stream) * float64(time.Second))
}

// Period returns the time in which each disk serves every client once. It is
// also the longest wait for a start.
func (a Array) Period() time.Duration { return a.Play() * time.Duration(a.Disks/a.Width) }

// Buffer returns the memory that so many clients need, with two blocks each.
func (a Array) Buffer(clients int) int64 { return 2 * a.Block * int64(clients) }

func (a Array) transfer() time.Duration {
	return max(a.Disk.Transfer(float64(a.Block)/float64(a.Width)), 1)
}

// ClientsAt solves equations 3.1 and 3.3 for a fixed overhead a request.
func (a Array) ClientsAt(overhead time.Duration) int {
	return int(a.Period() / (overhead + a.transfer()))
}

// Clients is ClientsAt with the overhead of the disk's seek curve, which falls
// as a sweep gets more stops.
func (a Array) Clients() int {
	return sort.Search(a.ClientsAt(0), func(n int) bool { return a.ClientsAt(a.Disk.Position(n+1)) <= n })
}

// Simulate returns the most clients for which none of up to 200 sweeps over
// randomly placed blocks overruns the period.
func (a Array) Simulate(seed uint64) int {
	const maxSweeps, maxReads = 200, 100_000
	return sort.Search(a.ClientsAt(0), func(n int) bool {
		random := rand.New(rand.NewPCG(seed, 0))
		// Long sweeps hardly vary, so a few of them, or a part of one, tell as much.
		for range min(maxSweeps, 1+maxReads/(n+1)) {
			if a.sweep(n+1, min(n+1, maxReads), random) > a.Period().Seconds() {
				return true
			}
		}
		return false
	})
}

// sweep returns the seconds for so many reads, from a sample of them.
func (a Array) sweep(reads, sample int, random *rand.Rand) float64 {
	// Exponential gaps, scaled to fill the stroke, are those of sorted uniform places.
	gaps := make([]float64, sample)
	total := random.ExpFloat64()
	for i := range gaps {
		gaps[i] = random.ExpFloat64()
		total += gaps[i]
	}
	share := float64(sample) / float64(reads)
	var seconds float64
	for _, gap := range gaps {
		seconds += (a.Disk.Seek(gap/total*share) + a.transfer()).Seconds() + random.Float64()*a.Disk.Revolution.Seconds()
	}
	return seconds / share
}

// Blocks returns five block sizes, in powers of two, from about the one that
// wastes half of the disk's time on positioning.
func Blocks(disk drive.Model) []int64 {
	even := uint64(disk.Calibration().Position.Seconds() * float64(disk.Rate))
	first := int64(1) << min(max(bits.Len64(even)-1, 12), 26)
	return []int64{first, 2 * first, 4 * first, 8 * first, 16 * first}
}
