package cluster

import (
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"
)

func TestTable42(t *testing.T) {
	node := Node{Disk: 20 << 20, Link: 20 << 20, Stream: 1 << 19, Block: 256 << 10}
	for _, row := range [][4]int{{5, 128, 5120, 64}, {10, 64, 2560, 32}, {20, 32, 1280, 16}, {40, 16, 640, 8}, {80, 8, 320, 4}} {
		nodes := 640 / row[0]
		got := [4]int{row[0], nodes, node.Capacity(nodes), int(node.Latency(nodes).Seconds())}
		if got != row || got[0]*got[2] != 25_600 {
			t.Errorf("got %v, want %v", got, row)
		}
	}
	node.Link /= 2
	if got := node.Capacity(8); got != 160 {
		t.Errorf("a link of half the disks' rate carries %d viewers, want 160", got)
	}
}

func TestFigure45(t *testing.T) {
	const half = time.Second / 2
	periods := []time.Duration{2 * half, 4 * half, 6 * half, 3 * half, 3 * half, 4 * half, 3 * half}
	want := [][]int{
		{1, 2, 3, 4, 5, 6, 7},
		{1, 0, 2, 0, 3, 0, 4},
		{1, 0, 0, 2, 0, 0, 3},
		{1, 2, 0, 3, 4, 0, 5},
		{0, 1, 2, 0, 3, 4, 0},
		{0, 1, 0, 2, 0, 3, 0},
		nil, // a seventh finds no room
	}
	if got := Rounds(periods, 4, 7); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRoundsKeepEveryStreamFed(t *testing.T) {
	const rounds = 200
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		periods := []time.Duration{time.Second}
		for range 12 {
			periods = append(periods, time.Second+time.Duration(random.Int64N(int64(5*time.Second))))
		}
		reads := 1 + random.IntN(5)
		load := make([]int, rounds)
		for stream, blocks := range Rounds(periods, reads, rounds) {
			read := 0
			for round, block := range blocks {
				read = max(read, block)
				load[round] += min(block, 1)
				// A stream starts within as many rounds as a lane has members.
				if due := int(time.Duration(round-6) * time.Second / periods[stream]); read < due || load[round] > reads {
					t.Fatalf("%v, round %d: stream %d has %d of %d blocks; %d of %d reads", periods, round, stream, read, due, load[round], reads)
				}
			}
		}
	}
}

func TestTheorem42(t *testing.T) {
	for ports := 1; ports <= 256; ports *= 2 {
		pairs := map[[2]int]bool{}
		for k := range ports {
			slot := Slot(ports, k)
			if n := Conflicts(slot); n != 0 {
				t.Fatalf("slot %d of %d has %d conflicts", k, ports, n)
			}
			for source, destination := range slot {
				pairs[[2]int{source, destination}] = true
			}
		}
		if len(pairs) != ports*ports {
			t.Errorf("%d ports: the slots join %d pairs", ports, len(pairs))
		}
	}
	if Conflicts([]int{0, 4, 2, 6, 1, 5, 3, 7}) == 0 {
		t.Error("bit reversal must block an Omega network")
	}
	if Ports(1) != 1 || Ports(5) != 8 || Ports(8) != 8 {
		t.Error("wrong number of ports")
	}
}

func TestEquation413AgainstSimulation(t *testing.T) {
	// Table 4.3 with a read-ahead of 1. With 2, packets are late only so near
	// saturation that a simulation takes long to settle.
	table43 := Network{Clusters: 10, Access: 1e9 / 8, Cluster: 10 << 20, Stream: 1.5e6 / 8, Block: 256 << 10, ReadAhead: 1}
	equalRates := Network{Clusters: 1, Access: 1 << 20, Cluster: 1 << 20, Stream: 1 << 16, Block: 256 << 10, ReadAhead: 1}
	for _, c := range []struct {
		Network
		clients, packets int
	}{{table43, 525, 1_500_000}, {equalRates, 12, 100_000}} {
		// One run varies by a tenth, since late packets come in long bursts.
		const runs = 4
		model, simulated := c.Late(c.clients), 0.0
		for seed := range uint64(runs) {
			simulated += c.Simulate(c.clients, c.packets, seed+1) / runs
		}
		t.Logf("%d clients: %.4f by the equation, %.4f simulated", c.clients, model, simulated)
		if model < 0.02 || math.Abs(model-simulated) > 0.1*model {
			t.Errorf("%+v: %.4f by the equation, %.4f simulated", c, model, simulated)
		}
	}
	if got, erlang := equalRates.Late(12), 5*math.Exp(-4); math.Abs(got-erlang) > 1e-3 {
		t.Errorf("equal rates give %g, want %g", got, erlang)
	}
	if n := table43.Clients(0.05); table43.Late(n) >= 0.05 || table43.Late(n+1) < 0.05 || table43.Late(600) != 1 {
		t.Errorf("%d clients is not the limit", n)
	}
}

func thesisFarm(clusters int) Farm {
	return Farm{Clusters: clusters, Capacity: 25_600 / clusters, Titles: 1000, Replicated: 1000 / clusters, Skew: 1}
}

func TestReplicationKeepsTwentyClustersFull(t *testing.T) {
	if got := thesisFarm(20).Admitted(25_600, 1); got < 25_590 {
		t.Errorf("20 clusters admit %.0f", got)
	}
	if got := thesisFarm(80).Admitted(25_600, 1); got > 25_500 {
		t.Errorf("80 clusters should have hot spots, but admit %.0f", got)
	}
}

// The thesis credits replication with 50 to 250 viewers. By its own Zipf law
// the first title alone draws 3,420, and one of 20 clusters holds 1,280.
func TestReplicationGainsMoreThanPublished(t *testing.T) {
	with := thesisFarm(20)
	without := with
	without.Replicated = 0
	demand, all := make([]float64, with.Clusters), 0.0
	for rank := range with.Titles {
		demand[rank%with.Clusters] += 1 / float64(rank+1)
		all += 1 / float64(rank+1)
	}
	var want float64
	for _, d := range demand {
		want += min(25_600*d/all, float64(with.Capacity))
	}
	got := without.Admitted(25_600, 1)
	if math.Abs(got-want) > 0.01*want || with.Admitted(25_600, 1)-got < 3420-1280 {
		t.Errorf("%.0f are admitted without replication, want about %.0f", got, want)
	}
}

func TestServe(t *testing.T) {
	f := Farm{Clusters: 2, Capacity: 2, Titles: 3}
	ranks := []int{0, 0, 0, 2, 1}
	if got := f.Serve(ranks); got != 3 {
		t.Errorf("got %d, want 3", got)
	}
	f.Replicated = 1
	if got := f.Serve(ranks); got != 4 {
		t.Errorf("with a replica got %d, want 4", got)
	}
}

func TestSteadyWaitsOnlyAtHotSpots(t *testing.T) {
	f := Farm{Clusters: 10, Capacity: 400, Titles: 1000, Replicated: 100, Skew: 1}
	if used, wait := f.Steady(0.8, time.Hour, 1); math.Abs(used-0.8) > 0.03 || wait > time.Second {
		t.Errorf("with replicas: utilisation %.3f, wait %v", used, wait)
	}
	f.Replicated = 0
	if used, wait := f.Steady(0.8, time.Hour, 1); used > 0.76 || wait < time.Minute {
		t.Errorf("without: utilisation %.3f, wait %v", used, wait)
	}
}
