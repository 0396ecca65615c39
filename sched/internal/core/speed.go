package core

import (
	"math"
	"time"
)

const (
	// speedMemory is the time over which observations fade.
	speedMemory = 5 * time.Second
	// leastEvidence is the work below which the calibration makes up the rest,
	// so that a few slow transfers on an idle disk prove little.
	leastEvidence = time.Second
	// speedTolerance is the slowdown that Lead and the bank absorb unnoticed.
	speedTolerance = 1.04
	// outlier caps a transfer's time as a multiple of what was to be expected,
	// so that one hiccup of the host is not taken for a slow disk.
	outlier = 4
)

// speed compares a disk with its calibration.
type speed struct {
	// slowdown multiplies all costs. It is at least 1, and moves in steps.
	slowdown float64

	// Fading sums of seconds.
	observed, expected, busy float64
	at                       time.Duration
}

func (s *speed) fade(now time.Duration) {
	if now-s.at >= TickEvery {
		keep := math.Exp(-float64(now-s.at) / float64(speedMemory))
		s.observed, s.expected, s.busy, s.at = s.observed*keep, s.expected*keep, s.busy*keep, now
	}
}

func (s *speed) observe(now time.Duration, t *Transfer, took time.Duration, err error) {
	s.fade(now)
	s.busy += took.Seconds()
	if err == nil && t.Op != OpFlush {
		// Transfers in flight together may end in any order, so one of them can
		// rightly be given the time of all.
		most := outlier * s.slowdown * max(t.work, flyingWork/2).Seconds()
		s.observed += min(took.Seconds(), most)
		s.expected += t.work.Seconds()
	}
}

// review brings slowdown up to date, and reports whether it changed.
func (s *speed) review(now time.Duration) bool {
	const step = 1.02
	s.fade(now)
	ratio := 1 + (s.observed-s.expected)/max(s.expected, leastEvidence.Seconds())
	switch {
	case ratio < speedTolerance && s.slowdown == 1:
		return false
	case ratio < 1+(speedTolerance-1)*3/4:
		s.slowdown = 1
	case ratio > s.slowdown*step || ratio < s.slowdown/step:
		s.slowdown = ratio
	default:
		return false
	}
	return true
}

// load returns the fraction of recent time that the disk was busy.
func (s *speed) load() float64 { return min(1, s.busy/speedMemory.Seconds()) }
