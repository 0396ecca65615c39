package tools

import (
	"reflect"
	"testing"
)

func simulated(t testing.TB, flags string) simulateReport {
	t.Helper()
	return planningJSON[simulateReport](t, planningTrace(), "simulate --trace - --disks 2 --duration 50s "+flags)
}

func TestSimulateKeepsTheGuarantee(t *testing.T) {
	admitted := map[string]int{}
	for _, policy := range []string{"peak", "smoothed", "vbrsim", "optimal", "ideal"} {
		r := simulated(t, "--viewers 200 --admission "+policy)
		if r.Admitted == 0 || r.Refused == 0 || r.MostPlaying != r.Admitted || r.Missed != 0 || r.Utilisation <= 0 || r.Utilisation > 1 {
			t.Errorf("%s: %+v", policy, r)
		}
		admitted[policy] = r.Admitted
	}
	// The others are ordered only on equal streams, and here each run ends up
	// with different ones.
	for policy, n := range admitted {
		if policy != "peak" && n <= admitted["peak"] {
			t.Errorf("%s admits no more than peak: %v", policy, admitted)
		}
	}
}

func TestSimulateFollowsItsSeed(t *testing.T) {
	const flags = "--viewers 30 --poisson --copies 3 --zipf 1 --seek-every 20s --pause-every 30s --level low,high,auto --seed "
	first := simulated(t, flags+"1")
	if !reflect.DeepEqual(first, simulated(t, flags+"1")) || reflect.DeepEqual(first, simulated(t, flags+"2")) {
		t.Error("the result must depend on the seed, and on nothing else")
	}
	if first.Offered != 30 || first.Seek.Longest == 0 {
		t.Errorf("got %+v", first)
	}
}

func TestSimulateOptionsTakeEffect(t *testing.T) {
	const flags = "--viewers 20 --from-start "
	plain := simulated(t, flags)
	for _, saving := range []string{"--level low", "--sharing"} {
		if r := simulated(t, flags+saving); r.Read > plain.Read*3/4 {
			t.Errorf("%s reads %d bytes, against %d", saving, r.Read, plain.Read)
		}
	}
	if r := simulated(t, "--viewers 2 --from-start --ramp 30s --duration 170s --piggyback 0.2"); r.Merges == 0 {
		t.Errorf("piggybacking: %+v", r)
	}
	if r := simulated(t, flags+"--fail 1@25s"); r.Failed == 0 {
		t.Errorf("a dead disk without parity: %+v", r)
	}
	if r := simulated(t, flags+"--fail 1@25s --parity 1"); r.Failed != 0 || r.Stalled != 0 {
		t.Errorf("a dead disk with parity: %+v", r)
	}
}

func BenchmarkSimulate200Viewers(b *testing.B) {
	trace, seconds := planningTrace(), 0.0
	for b.Loop() {
		r := planningJSON[simulateReport](b, trace, "simulate --trace - --disks 4 --memory 4G --viewers 200 --duration 10m")
		if r.Admitted != 200 {
			b.Fatalf("admitted %d", r.Admitted)
		}
		seconds += r.Seconds
	}
	b.ReportMetric(seconds/b.Elapsed().Seconds(), "x-real-time")
}
