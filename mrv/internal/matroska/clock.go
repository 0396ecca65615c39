package matroska

import "time"

const (
	// maxTicks bounds a timestamp, so that the index can hold differences of them.
	maxTicks ticks = 1 << 58
	// maxPlay bounds play time, so that the slowest motion cannot overflow.
	maxPlay = 200 * 24 * time.Hour
	// Timestamps that move further than these have jumped: no time has passed.
	longestGap     = 10 * time.Minute
	longestReorder = 10 * time.Second
)

// clock turns timestamps, which may jump, into play time.
type clock struct {
	scale   time.Duration
	started bool
	latest  ticks // the highest timestamp since the last jump
	played  ticks // its play time
}

// tell takes the next timestamp, and returns its play time. After a jump, time
// goes on by step.
func (c *clock) tell(t, step ticks) ticks {
	switch gap := t - c.latest; {
	case !c.started:
		c.started, c.latest = true, t
	case gap > ticks(longestGap/c.scale) || gap < -ticks(longestReorder/c.scale):
		c.latest, c.played = t, c.played+step
	case gap > 0:
		c.latest, c.played = t, c.played+gap
	}
	c.played = min(c.played, ticks(maxPlay/c.scale))
	return c.played + t - c.latest
}

func (c *clock) elapsed() time.Duration { return time.Duration(c.played) * c.scale }
