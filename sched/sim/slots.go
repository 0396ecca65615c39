package sim

import (
	"errors"
	"slices"
	"strings"

	"mrvfs/sched/internal/policy"
	"mrvfs/sched/smooth"
)

// Slots is one disk in Makaroff's terms: blocks a slot.
type Slots struct {
	// Streams holds each stream's block schedule, the newcomer's included.
	// Leading zeros put a start off.
	Streams [][]int
	// MinRead is how many blocks the disk is sure to read in a slot.
	MinRead int
	// Buffers is how many blocks can be read before their slot.
	Buffers int
	// Achieved is what the disk will in fact read in each slot. Only "optimal"
	// knows it; past its end MinRead holds.
	Achieved []int
}

// A Verdict is a policy's answer.
type Verdict struct {
	Admitted bool
	// Slot is the first overloaded one, counted from 1; 0 if none is to blame.
	Slot int
}

// AdmitSlots asks a policy whether the streams fit together.
func AdmitSlots(policyName string, s Slots) (Verdict, error) {
	rule, _, err := parsePolicy(policyName)
	if err != nil {
		return Verdict{}, err
	}
	if s.MinRead <= 0 || s.Buffers < 0 {
		return Verdict{}, errors.New("minRead must be positive, and the buffers cannot be negative")
	}
	var (
		unit     = float64(s.MinRead)
		load     = policy.Load{Capacity: 1, Buffer: float64(s.Buffers) / unit}
		schedule []float64
		odds     []policy.Odds
	)
	for _, blocks := range s.Streams {
		if slices.ContainsFunc(blocks, func(n int) bool { return n < 0 }) {
			return Verdict{}, errors.New("a block schedule holds a negative count")
		}
		schedule = append(schedule, make([]float64, max(0, len(blocks)-len(schedule)))...)
		first := slices.IndexFunc(blocks, func(n int) bool { return n > 0 })
		if first < 0 {
			continue
		}
		curve, chances := smooth.Curve{{}}, policy.Odds{1}
		for i, n := range blocks[first:] {
			schedule[first+i] += float64(n) / unit
			curve = append(curve, smooth.Point{Seconds: float64(i + 1), Total: curve[i].Total + float64(n)/unit})
			chances = chances.Move(float64(n)/unit, 1/float64(len(blocks)-first))
		}
		share := policy.Share{Mean: curve.Mean(), Smoothed: curve.Peak(), Peak: curve.Peak()}
		if load.Buffer > 0 {
			share.Smoothed = max(share.Mean, curve.Rate(load.Buffer, 0))
		}
		load.All.Add(share, 1)
		odds = append(odds, chances)
	}
	load.Schedule = func() []float64 { return schedule }
	load.Odds = func() []policy.Odds { return odds }
	if strings.EqualFold(policyName, "optimal") {
		for _, n := range s.Achieved {
			load.Achieved = append(load.Achieved, float64(n)/unit)
		}
	}
	v := rule.Judge(&load)
	return Verdict{Admitted: v.Admit, Slot: v.Slot}, nil
}
