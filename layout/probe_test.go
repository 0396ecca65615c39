package layout

import (
	"math"
	"testing"
	"time"
)

func TestSteadyRateIgnoresLateTimestamps(t *testing.T) {
	const want = chunkSize * 100
	for name, lateMillis := range map[string][zoneChunks]int{
		"none":      {},
		"the first": {28, 19, 9},
		"the last":  {13: 9, 12, 30},
		"most":      {20, 11, 2, 0, 25, 16, 7, 24, 15, 6, 22, 13, 4, 0, 9, 3},
	} {
		chunks := make([]probe, zoneChunks)
		for i := 1; i < len(chunks); i++ {
			chunks[i].took = time.Duration(10+lateMillis[i]-lateMillis[i-1]) * time.Millisecond
		}
		if got := steadyRate(chunks); math.Abs(float64(got)/want-1) > 0.001 {
			t.Errorf("with %s late the rate is %.0f, want %d", name, got, want)
		}
	}
}
