package cost

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"mrvfs/tools/internal/plan/drive"
)

// The paper's kB and MB are powers of 1024.
const (
	kB    = 1 << 10
	block = 92 * kB
	// starWars is the size of 3,620 rounds of 2 s at 374,369 b/s.
	starWars = 3620 * 2 * 374369 / 8
)

var table2 = Distribution{Values: []float64{0, 1, 2, 3}, Weights: []float64{.137, .735, .125, .003}}

func table1(t *testing.T, request int) Server {
	t.Helper()
	disk, err := drive.Preset("chang-zakhor")
	if err != nil {
		t.Fatal(err)
	}
	return Server{Disk: disk, Round: 2 * time.Second, Overload: 1e-3, Request: request}
}

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.6g, want %.6g within %.2g", what, got, want, within)
	}
}

func TestPublishedLimits(t *testing.T) {
	s := table1(t, 3620)
	near(t, "ideal users", s.IdealUsers(block), 62.77, 0.005)
	near(t, "block limit", float64(s.BlockLimit(block)), 62, 0)
	s.Disk.Overhead += s.Disk.Revolution / 2
	near(t, "block limit with whole revolutions", float64(s.BlockLimit(block)), 53, 0)
}

func TestPublishedConstantTime(t *testing.T) {
	p := table1(t, 3620).constantTimeAt(58, starWars)
	near(t, "buffer in kB", float64(p.Buffer)/kB, 12238, 0.5)
	near(t, "buffer cost", p.BufferCost, 3.09, 0.005)
	near(t, "disk cost", p.DiskCost, 4.84, 0.005)
	near(t, "cost", p.Cost, 7.93, 0.005)
}

func TestPublishedHybrid(t *testing.T) {
	p := table1(t, 3620).hybridOf(table2, block, starWars)
	near(t, "users", float64(p.Users), 51, 0)
	near(t, "disk cost", p.DiskCost, 5.50, 0.01)
	// The paper's 13,658 kB comes from a convolution that it does not spell
	// out. That of the distributions it names gives 2% more.
	near(t, "buffer in kB", float64(p.Buffer)/kB, 13658*1.02, 50)
	near(t, "users of 16 rounds", float64(table1(t, 16).hybridOf(table2, block, starWars).Users), 48, 0)
	t.Logf("%+v", p)
}

func TestSumIsBinomialForCoins(t *testing.T) {
	for _, n := range []int{1, 7, 300, 50_000} {
		sum := Distribution{Values: []float64{5, 6}, Weights: []float64{0.7, 0.3}}.Sum(n)
		coins := distuv.Binomial{N: float64(n), P: 0.3}
		for _, sigmas := range []float64{-1, 0, 1, 3, 5} {
			heads := math.Floor(coins.Mean() + sigmas*coins.StdDev())
			near(t, "tail", sum.Above(5*float64(n)+heads), coins.Survival(heads), 1e-10)
		}
	}
}

func burstyTitle() Titles {
	random := rand.New(rand.NewPCG(1, 0))
	var rounds []int64
	for range 100 {
		scene := block * (0.4 + 0.6*random.ExpFloat64())
		for range 20 {
			rounds = append(rounds, int64(scene*(0.9+0.2*random.Float64())))
		}
	}
	return Titles{rounds}
}

func TestOverloadMatchesSampledRounds(t *testing.T) {
	const users, trials = 57, 40_000
	s, titles := table1(t, 16), burstyTitle()
	random := rand.New(rand.NewPCG(2, 0))
	overloads := 0.0
	for range trials {
		var sum int64
		for range users {
			sum += titles[0][random.IntN(len(titles[0]))]
		}
		if float64(sum) > s.ReadLimit(users) {
			overloads++
		}
	}
	want := overloads / trials
	near(t, "overload", s.TimeOverload(titles)(users), want, 4*math.Sqrt(want/trials))
}

func TestPlacementsRankAsInThePaper(t *testing.T) {
	s, titles := table1(t, 2000), burstyTitle()
	ranked := []Placement{s.ConstantTime(titles), s.Hybrid(titles), s.Padded(titles), s.ConstantData(titles)}
	for i, p := range ranked {
		if p.Overload >= s.Overload || i > 0 && p.Cost <= ranked[i-1].Cost {
			t.Errorf("place %d: %+v", i, p)
		}
	}
	if short := table1(t, 16).ConstantData(titles); short.Buffer*3 > ranked[3].Buffer || short.Delay >= ranked[3].Delay {
		t.Errorf("short requests should need far less: %+v against %+v", short, ranked[3])
	}
}

func TestConstantRateNeedsTwoBlocksAUser(t *testing.T) {
	s, titles := table1(t, 3620), Titles{slices.Repeat([]int64{block}, 50)}
	for _, p := range []Placement{s.Padded(titles), s.ConstantData(titles)} {
		if p.Users != 62 || p.Buffer != 2*62*block || p.Delay != 2 {
			t.Errorf("%+v", p)
		}
	}
	for _, p := range []Placement{s.ConstantTime(titles), s.Hybrid(titles)} {
		near(t, p.Name, float64(p.Users), 62, 0)
	}
}

func TestTitleFasterThanTheDisk(t *testing.T) {
	s, titles := table1(t, 16), Titles{{20 << 20, 30 << 20}}
	for _, p := range []Placement{s.Padded(titles), s.ConstantData(titles), s.ConstantTime(titles), s.Hybrid(titles)} {
		if p.Users != 0 || p.Cost != 0 {
			t.Errorf("%+v", p)
		}
	}
}
