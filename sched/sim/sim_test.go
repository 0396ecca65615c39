package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/layout"
)

var rotating = Disk{Size: 3 << 30, Rate: 100e6, MinSeek: time.Millisecond, MaxSeek: 15 * time.Millisecond, Revolution: time.Minute / 7200}

// video makes a title at 25 pictures a second whose rate follows a function of time.
func video(length time.Duration, bytesPerSecond func(second float64) float64) Title {
	t := Title{PicturesPerSecond: 25}
	for i := range int(length.Seconds() * 25) {
		level, weight := uint8(3), 0.055
		if i%15 == 0 {
			level, weight = 1, 0.15
		} else if i%3 == 0 {
			level, weight = 2, 0.075
		}
		t.Pictures = append(t.Pictures, Picture{Size: int64(bytesPerSecond(float64(i)/25) * weight * 15 / 25), Level: level})
	}
	return t
}

// bursty has the shape of the benchmark's movie: two heavy scenes every 32 s.
var bursty = video(256*time.Second, func(second float64) float64 {
	if s := math.Mod(second, 32); s >= 5 && s < 11 || s >= 20 && s < 23 {
		return 4.4e6
	}
	return 1e6
})

// scenes makes a title of scenes that last from seconds to minutes.
func scenes(random *rand.Rand, length time.Duration, mean float64) Title {
	var until, rate float64
	return video(length, func(second float64) float64 {
		if second >= until {
			until, rate = second+2*math.Exp(4*random.Float64()), mean*math.Exp(0.6*random.NormFloat64())
		}
		return rate
	})
}

// traces returns the real titles in $MRVFS_TRACES, if any.
func traces(t *testing.T) (titles []Title) {
	dir := os.Getenv("MRVFS_TRACES")
	if dir == "" {
		return nil
	}
	names, _ := filepath.Glob(filepath.Join(dir, "*.txt"))
	for _, name := range names {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		title := Title{Name: name}
		for line := range strings.Lines(string(text)) {
			var kind string
			var p Picture
			if _, err := fmt.Sscanf(line, "# fps %g", &title.PicturesPerSecond); err == nil {
				continue
			}
			if _, err := fmt.Sscan(line, &kind, &p.Size); err == nil {
				p.Level = uint8(strings.Index("IPB", kind) + 1)
				title.Pictures = append(title.Pictures, p)
			}
		}
		titles = append(titles, title)
	}
	return titles
}

func benchmark(viewers, titles int) Scenario {
	return Scenario{
		Titles: slices.Repeat([]Title{bursty}, titles), Viewers: []Viewers{{Count: viewers, Ramp: 20 * time.Second}},
		Duration: 50 * time.Second, Disk: rotating, Disks: 4, Memory: 2900 << 20, Seed: 1,
	}
}

func mustRun(t testing.TB, s Scenario) Result {
	t.Helper()
	r, err := Run(s)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func wantClean(t *testing.T, s Scenario, r Result) {
	t.Helper()
	if r.MissedDeadlines > 0 || r.Stalls > 0 || r.Failed > 0 || r.PeakMemory > s.Memory {
		t.Errorf("of %d admitted %d stalled and %d failed; %d missed deadlines; memory %d of %d",
			r.Admitted, r.Stalled, r.Failed, r.MissedDeadlines, r.PeakMemory, s.Memory)
	}
}

func percentile(sorted []time.Duration, p int) time.Duration { return sorted[len(sorted)*p/100] }

func TestBenchmarkScenarios(t *testing.T) {
	for _, c := range []struct {
		name           string
		viewers, least int
		change         func(*Scenario)
		holds          func(Result) bool
	}{
		{"overload", 250, 175, nil, func(r Result) bool { return percentile(r.StartDelays, 99) <= 2500*time.Millisecond }},
		{"half load", 100, 100, nil, func(r Result) bool { return percentile(r.StartDelays, 50) <= 300*time.Millisecond }},
		{"copy", 145, 145, func(s *Scenario) { s.Copy = true }, func(r Result) bool { return r.BytesCopied >= 50*40e6 }},
		{"copy at full load for ever", 250, 175, func(s *Scenario) {
			s.Copy, s.Duration, s.Viewers[0].Stay = true, 10*time.Minute, true
		}, func(r Result) bool { return r.BytesCopied >= 600*2e6 && r.DiskUtilisation > 0.99 }},
		{"slow disk", 110, 110, func(s *Scenario) { s.Faults = []Fault{{At: 21 * time.Second, Disk: 1, Slowdown: 1.3}} }, nil},
		{"dead disk", 250, 110, func(s *Scenario) {
			s.Parity, s.SegmentSize, s.Copy, s.Duration = 1, 5<<20, true, 150*time.Second
			s.Faults = []Fault{{At: 21 * time.Second, Disk: 2}}
		}, nil},
		{"two popular titles", 400, 400, func(s *Scenario) {
			s.Titles, s.Sharing, s.Memory = s.Titles[:2], true, 1900<<20
			s.Viewers[0].Operations = Operations{SeekEvery: 10 * time.Second, PauseEvery: 20 * time.Second, PauseFor: 5 * time.Second}
		}, func(r Result) bool { return r.BytesRead < 3*r.PeakMemory }},
		{"popular titles all at once", 400, 400, func(s *Scenario) {
			s.Titles, s.Sharing, s.Memory, s.Viewers[0].Ramp = s.Titles[:2], true, 1900<<20, 0
		}, nil},
		{"popular titles unshared", 400, 100, func(s *Scenario) { s.Titles = s.Titles[:2] }, func(r Result) bool { return r.Admitted < 190 }},
		{"low level", 400, 400, func(s *Scenario) { s.Viewers[0].Level = 1 }, nil},
		{"adaptive", 250, 250, func(s *Scenario) { s.Viewers[0].Adaptive = true }, func(r Result) bool { return r.AdaptiveLevel == 2 }},
		{"adaptive gives way and recovers", 130, 250, func(s *Scenario) {
			s.Duration, s.Viewers[0].Stay, s.Viewers[0].Adaptive = 330*time.Second, true, true
			s.Viewers = append(s.Viewers, Viewers{Count: 120, Ramp: 32 * time.Second, FromStart: true, Poisson: true})
		}, func(r Result) bool { return r.AdaptiveLevel < 3 && r.FinalAdaptiveLevel == 3 }},
		{"little memory", 50, 4, func(s *Scenario) { s.Memory = 48 << 20 }, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := benchmark(c.viewers, 20)
			if c.change != nil {
				c.change(&s)
			}
			r := mustRun(t, s)
			wantClean(t, s, r)
			if r.Admitted < c.least || c.holds != nil && !c.holds(r) {
				r.StartDelays, r.SeekDelays = []time.Duration{percentile(r.StartDelays, 50), percentile(r.StartDelays, 99)}, nil
				t.Errorf("want at least %d admitted, and the scenario's own condition: %+v", c.least, r)
			}
		})
	}
}

// mixed makes an overloaded server of any shape, with restless viewers.
func mixed(seed uint64, recorded []Title) Scenario {
	random := rand.New(rand.NewPCG(seed, 0))
	s := Scenario{Disk: rotating, Disks: 1 + int(seed*7%16), Duration: 3 * time.Minute, Seed: seed}
	s.Disk.Rate = layout.BytesPerSecond(15e6 + 60e6*random.Float64()/math.Sqrt(float64(s.Disks)))
	s.Memory = int64(float64(s.Disk.Rate) * float64(s.Disks) * (2 + 12*random.Float64()))
	s.Layout = []string{"periodic", "zlevel", "aid5", "aid3", "none"}[random.IntN(5)]
	s.SegmentSize, s.Copy, s.Sharing = 1<<(20+random.IntN(4)), random.IntN(2) == 0, random.IntN(4) == 0
	for range 8 {
		s.Titles = append(s.Titles, scenes(random, time.Duration(2+random.IntN(8))*time.Minute, 3e5*math.Exp(2.5*random.Float64())))
	}
	if len(recorded) > 0 {
		s.Titles = append(s.Titles[:3], recorded...)
	}
	count := int(float64(s.Disk.Rate) * float64(s.Disks) / 1e6)
	operations := Operations{SeekEvery: 2 * time.Minute, PauseEvery: time.Minute, PauseFor: 8 * time.Second}
	s.Viewers = []Viewers{
		{Count: count, Ramp: time.Minute, Poisson: true, Stay: true, Operations: operations},
		{Count: count / 2, Ramp: s.Duration, Poisson: true, FromStart: true, Level: 2},
		{Count: 2, Stay: true, Operations: Operations{SeekEvery: 3 * time.Second, SeekBy: 20 * time.Second}},
		{Count: 1, Greedy: true},
	}
	return s
}

func TestGuaranteesHoldUnderMixedLoad(t *testing.T) {
	seeds, recorded := uint64(4), traces(t)
	if os.Getenv("MRVFS_LONG") != "" {
		seeds = 64
	}
	for i, policy := range []string{"smoothed", "peak", "instantaneous", "vbrsim", "data-limit"} {
		for seed := range seeds {
			seed += uint64(i) * seeds
			t.Run(fmt.Sprint(policy, "/", seed), func(t *testing.T) {
				s := mixed(seed, recorded[:len(recorded)*int(seed%2)])
				s.Policy = policy
				r := mustRun(t, s)
				if policy != "smoothed" && policy != "peak" {
					// They admit on where the readers are, and so promise no bound
					// on the wait of one who seeks.
					r.MissedDeadlines -= r.LateStarts
				}
				if wantClean(t, s, r); r.Admitted == 0 {
					t.Error("nobody was admitted")
				}
			})
		}
	}
}

func TestAverageMissesWhereTheDefaultDoesNot(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	s := Scenario{Disk: rotating, Disks: 1, Memory: 800 << 20, Duration: 10 * time.Minute, Seed: 3}
	s.Viewers = []Viewers{{Count: 60, Ramp: 30 * time.Second, Stay: true}}
	for range 10 {
		s.Titles = append(s.Titles, scenes(random, 10*time.Minute, 3e6))
	}
	wantClean(t, s, mustRun(t, s))
	s.Policy = "average"
	if r := mustRun(t, s); r.MissedDeadlines == 0 || r.Stalls == 0 {
		t.Errorf("%d viewers at their mean rates missed nothing", r.Admitted)
	}
}

func TestPoliciesAdmitInTheirOrder(t *testing.T) {
	admitted := 0
	for _, policy := range []string{"peak", "data-limit", "instantaneous", "vbrsim", "optimal"} {
		s := benchmark(250, 20)
		s.Policy, s.Duration = policy, 21*time.Second
		r := mustRun(t, s)
		if r.Admitted < admitted {
			t.Errorf("%s admits %d, fewer than the policy before it, %d", policy, r.Admitted, admitted)
		}
		admitted = r.Admitted
	}
}

func TestCapacityIsWhatARunAdmits(t *testing.T) {
	for _, c := range []struct{ layout, policy string }{{"periodic", ""}, {"zlevel", ""}, {"none", "peak"}, {"aid5", "statistical"}} {
		s := benchmark(250, 20)
		s.Layout, s.Policy, s.Viewers[0].Ramp, s.Duration = c.layout, c.policy, 0, time.Millisecond
		got, err := Capacity(s, 0)
		if want := mustRun(t, s).Admitted; err != nil || got < want-3 || got > want+3 {
			t.Errorf("%v: capacity %d, a run admits %d; error %v", c, got, want, err)
		}
	}
}

func TestFollowersAreServedFromMemory(t *testing.T) {
	s := benchmark(4, 1)
	s.Viewers[0].FromStart, s.Memory, s.Duration, s.Sharing = true, 200<<20, 200*time.Second, true
	if r := mustRun(t, s); r.BytesRead > r.BytesPlayed/3 {
		t.Errorf("four viewers 5 s apart read %d bytes and played %d", r.BytesRead, r.BytesPlayed)
	}
	s.Piggyback = 0.05
	r := mustRun(t, s)
	if wantClean(t, s, r); r.Merges == 0 {
		t.Error("none merged")
	}
}

func TestDeadDiskWithoutParityFailsViewers(t *testing.T) {
	s := benchmark(10, 4)
	s.Duration, s.Faults = 100*time.Second, []Fault{{At: 21 * time.Second}}
	if r := mustRun(t, s); r.Failed != 10 {
		t.Errorf("%d of 10 failed", r.Failed)
	}
}

func TestRunsRepeatAndLeaveNothingBehind(t *testing.T) {
	s := mixed(5, nil)
	s.Sharing, s.Parity, s.Layout, s.Viewers[0].Adaptive = true, 1, "periodic", true
	s.Faults = []Fault{{At: time.Minute, Disk: 1}}
	r, err := play(s)
	if err != nil {
		t.Fatal(err)
	}
	if again := mustRun(t, s); !reflect.DeepEqual(again, r.result) {
		t.Error("two runs of one scenario differ")
	}
	for _, v := range r.viewers {
		if v.stream != nil {
			r.core.Close(v.stream)
		}
	}
	status := r.core.Status()
	for _, d := range status.Disks {
		if d.Slack != time.Minute || d.Reserved != 0 {
			t.Errorf("disk %d is left with slack %v and %v reserved", d.Index, d.Slack, d.Reserved)
		}
	}
}

func TestBadScenariosAreRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Scenario){
		"disks":    func(s *Scenario) { s.Disks = 65 },
		"parity":   func(s *Scenario) { s.Disks, s.Parity = 1, 1 },
		"rate":     func(s *Scenario) { s.Disk.Rate = layout.BytesPerSecond(math.NaN()) },
		"memory":   func(s *Scenario) { s.Memory = 0 },
		"segment":  func(s *Scenario) { s.SegmentSize = -1 },
		"layout":   func(s *Scenario) { s.Layout = "raid" },
		"policy":   func(s *Scenario) { s.Policy = "statistical=2" },
		"duration": func(s *Scenario) { s.Duration = 0 },
		"viewers":  func(s *Scenario) { s.Viewers[0].Count = math.MaxInt },
		"fault":    func(s *Scenario) { s.Faults = []Fault{{Disk: 4}} },
		"no title": func(s *Scenario) { s.Titles = nil },
		"empty":    func(s *Scenario) { s.Titles[0].Pictures = nil },
		"huge":     func(s *Scenario) { s.Titles[0].Pictures = []Picture{{Size: math.MaxInt64}} },
	} {
		s := benchmark(1, 1)
		spoil(&s)
		if _, err := Run(s); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

// BenchmarkRun reports how many times faster than real time 200 viewers play.
func BenchmarkRun(b *testing.B) {
	s := benchmark(200, 20)
	s.Disks, s.Memory, s.Duration, s.Viewers[0].Stay = 5, 4<<30, 10*time.Minute, true
	for b.Loop() {
		mustRun(b, s)
	}
	b.ReportMetric(s.Duration.Seconds()*float64(b.N)/b.Elapsed().Seconds(), "x-real-time")
}

// BenchmarkLowRateStreams reports the share of a core that 1,000 streams of
// 400 kb/s take, the simulation's own work included.
func BenchmarkLowRateStreams(b *testing.B) {
	s := benchmark(1000, 1)
	s.Titles[0] = video(time.Hour, func(float64) float64 { return 50e3 })
	s.Disk, s.Duration = Disk{Size: 1 << 40, Rate: 500e6, MinSeek: 100 * time.Microsecond, MaxSeek: 100 * time.Microsecond}, 2*time.Minute
	for b.Loop() {
		if r := mustRun(b, s); r.Admitted != 1000 || r.Stalls > 0 {
			b.Fatalf("%d admitted, %d stalls", r.Admitted, r.Stalls)
		}
	}
	b.ReportMetric(100*b.Elapsed().Seconds()/float64(b.N)/s.Duration.Seconds(), "%-of-a-core")
}
