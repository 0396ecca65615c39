package sizing

import (
	"math/rand/v2"
	"testing"

	"mrvfs/sched/sim"
)

func admit(t *testing.T, policy string, s sim.Slots) sim.Verdict {
	t.Helper()
	v, err := sim.AdmitSlots(policy, s)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestMakaroffFigures1And2(t *testing.T) {
	stream := []int{2, 3, 6, 6, 6, 7, 6, 6, 7, 7, 6, 8}
	server := []int{15, 10, 24, 23, 12, 16, 18, 24, 22, 25, 20, 23}
	s := sim.Slots{Streams: [][]int{server, stream}, MinRead: 26, Buffers: 1000}
	if v := admit(t, "instantaneous", s); v.Admitted || v.Slot != 3 {
		t.Errorf("instantaneous: got %+v, want a refusal at slot 3", v)
	}
	if v := admit(t, "vbrsim", s); !v.Admitted {
		t.Errorf("vbrsim should read ahead of the peaks: %+v", v)
	}
}

func randomSlots(random *rand.Rand) sim.Slots {
	const slots = 60
	s := sim.Slots{MinRead: 26, Buffers: 200}
	stagger := random.IntN(3)
	for i := range 2 + random.IntN(7) {
		blocks := make([]int, i*stagger, slots)
		for scene := 0; len(blocks) < slots; {
			if scene == 0 || random.IntN(8) == 0 {
				scene = 1 + random.IntN(8)
			}
			blocks = append(blocks, scene+random.IntN(2))
		}
		s.Streams = append(s.Streams, blocks)
	}
	for range slots {
		s.Achieved = append(s.Achieved, s.MinRead+random.IntN(4))
	}
	return s
}

// fallsBehind plays the slots on a disk that reads as far ahead as it can.
func fallsBehind(s sim.Slots) bool {
	ahead := 0
	for slot, achieved := range s.Achieved {
		ahead += achieved
		for _, blocks := range s.Streams {
			ahead -= blocks[slot]
		}
		if ahead < 0 {
			return true
		}
	}
	return false
}

func TestEachPolicyAcceptsWhatTheLastDoes(t *testing.T) {
	policies := []string{"peak", "instantaneous", "vbrsim", "optimal"}
	random := rand.New(rand.NewPCG(1, 0))
	accepted, averageFailed := make([]int, len(policies)), 0
	for range 1000 {
		s := randomSlots(random)
		last := false
		for i, policy := range policies {
			admitted := admit(t, policy, s).Admitted
			if last && !admitted || admitted && fallsBehind(s) {
				t.Fatalf("%s admits: %v, the policy before it: %v, for %+v", policy, admitted, last, s)
			}
			if last = admitted; admitted {
				accepted[i]++
			}
		}
		if admit(t, "average", s).Admitted && fallsBehind(s) {
			averageFailed++
		}
	}
	t.Logf("%v accept %v; average accepts %d that fail", policies, accepted, averageFailed)
	for i := 1; i < len(policies); i++ {
		if accepted[i] <= accepted[i-1] {
			t.Errorf("%s accepts no more than %s", policies[i], policies[i-1])
		}
	}
	if averageFailed == 0 {
		t.Error("average accepted nothing that fails")
	}
}
