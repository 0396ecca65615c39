package smooth

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSmallCurve(t *testing.T) {
	c := FromPictures([]int64{1, 5, 5, 1, 3}, 2)
	if c.Mean() != 6 || c.Peak() != 10 || c.Burstiness(6) != 4 || c.Burstiness(10) != 0 {
		t.Errorf("mean %v, peak %v, burstiness %v and %v", c.Mean(), c.Peak(), c.Burstiness(6), c.Burstiness(10))
	}
	if got := c.Prefetches(6); !slices.Equal(got, []float64{2, 4, 2, 0, 0, 0}) {
		t.Errorf("prefetches %v", got)
	}
	var none Curve
	if none.Mean() != 0 || none.Peak() != 0 || none.Burstiness(1) != 0 || none.Rate(1, 0) != 0 {
		t.Error("an empty curve consumes something")
	}
}

// starves plays the pictures from a full buffer that is refilled at a rate.
func starves(sizes []int64, rate, buffer float64) bool {
	level := buffer
	for _, size := range sizes {
		if level = min(buffer, level+rate-float64(size)); level < -1e-6 {
			return true
		}
	}
	return false
}

func TestBurstinessIsTheLeastBufferAndRateItsInverse(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		sizes := make([]int64, 2+random.IntN(200))
		for i := range sizes {
			sizes[i] = int64(1000 * random.ExpFloat64())
		}
		c := FromPictures(sizes, 1)
		rate := c.Mean() + (c.Peak()-c.Mean())*random.Float64()*0.9
		b := c.Burstiness(rate)
		if starves(sizes, rate, b) || !starves(sizes, rate, b*0.99) || math.Abs(slices.Max(c.Prefetches(rate))-b) > 1e-6 {
			t.Fatalf("burstiness %v at rate %v is wrong for %v", b, rate, sizes)
		}
		if got := c.Rate(b/2/rate, b/2); math.Abs(got-rate) > 1e-6*rate {
			t.Fatalf("rate %v, want %v", got, rate)
		}
	}
}
