package retrieval

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"mrvfs/mrv"
	"mrvfs/sched/smooth"
	"mrvfs/tools/internal/plan/title"
)

// titles returns a generated title, and the traces in $MRVFS_TRACES.
func titles(t *testing.T) []*title.Title {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 0))
	all := []*title.Title{{Name: "generated", FPS: 25}}
	for range 60 {
		scene := 2000 + 8000*random.ExpFloat64()
		for range 100 {
			all[0].Pictures = append(all[0].Pictures, title.Picture{int64(scene * random.ExpFloat64())})
		}
	}
	if os.Getenv("MRVFS_TRACES") == "" {
		return all
	}
	paths, err := filepath.Glob(filepath.Join(os.Getenv("MRVFS_TRACES"), "*.txt"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no traces in $MRVFS_TRACES: %v", err)
	}
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		trace, err := title.ReadTrace(filepath.Base(path), f, 0)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, trace)
	}
	return all
}

// starves runs the retrieval algorithm of section 3.3.
func starves(sizes []int64, perPicture float64, prefetch, buffer int64) bool {
	level := float64(min(prefetch, buffer))
	for _, size := range sizes {
		if level = min(level+perPicture-float64(size), float64(buffer)); level < -0.01 {
			return true
		}
	}
	return false
}

func TestBufferIsEnoughAndNoMore(t *testing.T) {
	for _, video := range titles(t) {
		sizes := video.Sizes(mrv.High)
		c := smooth.FromPictures(sizes, video.FPS)
		for _, rate := range []float64{c.Mean(), 1.1 * c.Mean(), 2 * c.Mean(), 0.9 * c.Peak(), OptimalRate(c, 20)} {
			n, perPicture := At(c, rate, 0), rate/video.FPS
			if starves(sizes, perPicture, n.Prefetch, n.Buffer) {
				t.Errorf("%s at %.0f starves with %+v", video.Name, rate, n)
			}
			if !starves(sizes, perPicture, n.Buffer, n.Buffer-2) {
				t.Errorf("%s at %.0f needs less buffer than %+v", video.Name, rate, n)
			}
			if n.Prefetch > 1 && !starves(sizes, perPicture, n.Prefetch-2, math.MaxInt64) {
				t.Errorf("%s at %.0f needs less prefetch than %+v", video.Name, rate, n)
			}
		}
	}
}

// burst is 100 s at 1,000 bytes a second, with 5,000 from second 10 to 20.
var burst = smooth.FromPictures(slices.Concat(slices.Repeat([]int64{1000}, 10), slices.Repeat([]int64{5000}, 10), slices.Repeat([]int64{1000}, 80)), 1)

func TestOptimalRateIsWhereTheSlopeMeetsTheRatio(t *testing.T) {
	// A byte a second more saves 10 bytes of buffer, at every rate.
	if cheap, dear := OptimalRate(burst, 9), OptimalRate(burst, 11); math.Abs(cheap-5000) > 0.01 || math.Abs(dear-1400) > 0.01 {
		t.Errorf("got %g and %g, want the peak and the mean", cheap, dear)
	}
}

func TestLatencies(t *testing.T) {
	// The latency rises from 10 s to 15 s at second 10, and falls to 0 at 20.
	k := math.Ln10 / 60
	weighted := 10 + 0.5/k - 2/k*math.Exp(-10*k) + 1.5/k*math.Exp(-20*k)
	n := At(burst, 2000, 22_000)
	if n.Buffer != 30_000 || n.Prefetch != 20_000 || n.Worst != 15 || math.Abs(n.Weighted-weighted) > 0.01 || math.Abs(n.FastLoad-15.0/4) > 1e-9 {
		t.Errorf("got %+v, want a weighted latency of %g", n, weighted)
	}
}
