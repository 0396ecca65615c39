package sharing

import (
	"math"
	"testing"
)

// mixed is the mix and the speed of the paper's Figure 7d.
func mixed(mean, shape float64) Operations {
	return Operations{Forward: 0.2, Rewind: 0.2, Speed: 3, Mean: mean, Shape: shape}
}

var table2 = []struct {
	length, wait, mean, buffer float64
	streams                    int
}{{60, 0.5, 5, 30, 60}, {90, 0.25, 2, 44.5, 182}}

func TestTable2(t *testing.T) {
	for _, movie := range table2 {
		model, p := NewModel(mixed(movie.mean, 1)), Split(movie.length, movie.wait, movie.streams)
		hit := model.Hits(p).Any
		found, _ := model.Reaching(movie.length, movie.wait, 0.5)
		t.Logf("published split hits %.4f; ours is %+v", hit, found)
		if p.Buffer != movie.buffer || math.Abs(hit-0.5) > 0.01 || math.Abs(float64(found.Streams-movie.streams)) > 1 {
			t.Errorf("%+v: buffer %g, hit probability %.4f, and a search finds %+v", movie, p.Buffer, hit, found)
		}
	}
}

// The paper does not say which operations Table 2 is for. No mix gives both
// rows exactly: what lifts the second above B/l lifts the first further.
func TestNoMixGivesBothRowsOfTable2(t *testing.T) {
	var reached [2]bool
	var hits [2][2]Hits
	for i, movie := range table2 {
		for more := range 2 {
			hits[i][more] = NewModel(mixed(movie.mean, 1)).Hits(Split(movie.length, movie.wait, movie.streams+more))
		}
	}
	for forward := 0.0; forward <= 100; forward++ {
		for rewind := 0.0; forward+rewind <= 100; rewind++ {
			mix := func(h Hits) float64 {
				return (forward*h.Forward + rewind*h.Rewind + (100-forward-rewind)*h.Pause) / 100
			}
			var exact [2]bool
			for i, h := range hits {
				exact[i] = mix(h[0]) >= 0.5 && mix(h[1]) < 0.5
				reached[i] = reached[i] || exact[i]
			}
			if exact[0] && exact[1] {
				t.Errorf("%g%% forward and %g%% rewind give both", forward, rewind)
			}
		}
	}
	if !reached[0] || !reached[1] {
		t.Errorf("each row alone should follow from some mix: %v", reached)
	}
}

func within5Percent(t *testing.T, what string, model, simulated float64) {
	t.Helper()
	if !(math.Abs(model-simulated) <= 0.05*simulated) {
		t.Errorf("%s: the model gives %.4f, the simulator %.4f", what, model, simulated)
	}
}

func TestHitsAgainstSimulation(t *testing.T) {
	for _, shares := range [][2]float64{{1, 0}, {0, 1}, {0, 0}, {0.2, 0.2}} {
		ops := mixed(8, 2) // Figure 7
		ops.Forward, ops.Rewind = shares[0], shares[1]
		for _, streams := range []int{30, 60, 90} {
			p := Split(120, 1, streams)
			hit, _ := Simulate(p, ops, Merge{}, 50_000, 1)
			within5Percent(t, "hit probability", NewModel(ops).Hits(p).Any, hit)
		}
	}
}

func TestHoldAgainstSimulation(t *testing.T) {
	for _, movie := range table2 {
		p, ops := Split(movie.length, movie.wait, movie.streams), mixed(movie.mean, 1)
		for _, m := range []Merge{{}, {0.05, 0}, {0.05, movie.wait / 8}, {0.05, movie.wait / 4}, {0.05, movie.wait}} {
			hit, hold := Simulate(p, ops, m, 20_000, 1)
			within5Percent(t, "hit probability", NewModel(ops).Hits(p).Any, hit)
			within5Percent(t, "holding time", m.Hold(p), hold)
		}
	}
}

func TestExtremes(t *testing.T) {
	model := NewModel(mixed(5, 1))
	if h := model.Hits(Partitions{Length: 60, Streams: 3, Buffer: 60}); math.Abs(h.Any-1) > 1e-9 {
		t.Errorf("with all in memory: %+v", h)
	}
	if h := model.Hits(Split(60, 0.5, 120)); h.Pause != 0 || h.Rewind != 0 || math.Abs(h.Forward-5.0/60) > 1e-3 {
		t.Errorf("pure batching hits only by running off the end: %+v", h)
	}
}

func TestReserveIsEquation3(t *testing.T) {
	queueing := func(m int, load float64) float64 {
		term, sum := 1.0, 0.0
		for k := range m {
			sum, term = sum+term, term*load/float64(k+1)
		}
		last := term / (1 - load/float64(m))
		return last / (sum + last)
	}
	for _, load := range []float64{0.3, 2, 17.5, 400} {
		const service, patience = 2, 0.05
		m, got := Reserve(load/service, service, patience)
		wait := func(m int) float64 { return queueing(m, load) * service / (float64(m) - load) }
		if math.Abs(got-queueing(m, load)) > 1e-9 || wait(m) > patience || float64(m-1) > load && wait(m-1) <= patience {
			t.Errorf("load %g: %d streams, queueing %g", load, m, got)
		}
	}
}

func TestExperiments3And4(t *testing.T) {
	s := Service{Length: 60, Wait: 0.5, Patience: 0.05, Arrivals: 15, Requests: 200, Model: NewModel(mixed(1, 1)), StreamPrice: 70, MinutePrice: 720}
	_, merging := s.Designs([]Merge{{Drift: 0.05}})
	_, staying := s.Designs([]Merge{{}})
	t.Logf("%+v\n%+v\n%+v\n%+v", merging, staying, s.PureStreams(), s.PureBuffer())
	if merging.Streams < 20 || merging.Streams > 30 || merging.Hits.Any < 0.75 || merging.Hits.Any > 0.85 {
		t.Errorf("the paper finds 20 to 30 streams and 0.75 to 0.85: %+v", merging)
	}
	if staying.Cost <= merging.Cost || staying.Streams > 2 || s.PureStreams().Cost <= merging.Cost {
		t.Errorf("without merging: %+v", staying)
	}
}
