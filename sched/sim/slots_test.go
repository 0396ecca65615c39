package sim

import (
	"math/rand/v2"
	"testing"
)

func admits(t *testing.T, policy string, s Slots) Verdict {
	t.Helper()
	v, err := AdmitSlots(policy, s)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestMakaroffsFigures(t *testing.T) {
	s := Slots{MinRead: 26, Buffers: 52, Streams: [][]int{
		{2, 3, 6, 6, 6, 7, 6, 6, 7, 7, 6, 8},
		{15, 10, 24, 23, 12, 16, 18, 24, 22, 25, 20, 23},
	}}
	for policy, want := range map[string]Verdict{
		"peak": {}, "instantaneous": {Slot: 3}, "data-limit": {Slot: 3}, "statistical": {},
		"vbrsim": {Admitted: true}, "average": {Admitted: true}, "statistical=0.6": {Admitted: true},
	} {
		if got := admits(t, policy, s); got != want {
			t.Errorf("%s: %+v, want %+v", policy, got, want)
		}
	}
	s.Buffers = 5
	if got := admits(t, "vbrsim", s); got != (Verdict{Slot: 4}) {
		t.Errorf("vbrsim with 5 buffers: %+v", got)
	}
}

func TestEachPolicyAcceptsWhatTheStricterOneDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	chain := []string{"peak", "instantaneous", "vbrsim", "optimal"}
	gains, rash := make([]int, len(chain)), 0
	for range 2000 {
		s := Slots{MinRead: 26, Buffers: random.IntN(60), Streams: make([][]int, 2+random.IntN(5))}
		for i := range s.Streams {
			for len(s.Streams[i]) < 40 {
				blocks := 1 + random.IntN(9)
				for range 1 + random.IntN(8) {
					s.Streams[i] = append(s.Streams[i], blocks)
					s.Achieved = append(s.Achieved, 26+random.IntN(6))
				}
			}
		}
		before := false
		for i, policy := range chain {
			admitted := admits(t, policy, s).Admitted
			if before && !admitted {
				t.Fatalf("%s refuses what %s accepts: %+v", policy, chain[i-1], s)
			}
			if admitted && !before {
				gains[i]++
			}
			before = admitted
		}
		if !before && admits(t, "average", s).Admitted {
			rash++
		}
	}
	for i, n := range gains {
		if n == 0 {
			t.Errorf("%s never accepts more than the policy before it", chain[i])
		}
	}
	if rash == 0 {
		t.Error("average never accepts what fails")
	}
}
