package volume

import (
	"fmt"
	"time"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched"
)

// longestPlay bounds the play time of a plan. A lower rate is raised to fit.
const longestPlay = 1000 * time.Hour

// plan returns the timetable of reads for playing c. Handles that play the same
// thing share one.
func (c *content) plan() (*sched.Plan, error) {
	const maxPlans = 8
	f := c.source.f
	set := c.tokens
	set.Auto = c.padded
	f.mu.Lock()
	growing := f.writers > 0
	title := fmt.Sprintf("%d.%d.%d.%d.%x.%t@%s", f.id, c.cut, f.revision, f.mapVersion.Load(), f.v.disks.unusable(), growing, set)
	plan := f.plans[title]
	f.mu.Unlock()
	if plan != nil {
		return plan, nil
	}

	size, list := c.size(), f.newNeedList()
	if _, err := c.addNeeds(list, 0, size); err != nil {
		return nil, err
	}
	plan = &sched.Plan{Title: title, Needs: list.needs(), Adaptive: c.padded, Growing: growing}
	if set.Rate != 0 {
		plan.Marks = steadyMarks(size, set.Rate)
	} else {
		plan.Marks = c.marks(size)
	}
	plan.Tables = c.tableBytes(len(plan.Needs))

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.plans == nil || len(f.plans) >= maxPlans {
		f.plans = map[string]*sched.Plan{}
	}
	f.plans[title] = plan
	return plan, nil
}

// tableBytes estimates what a stream of c keeps on the heap, with room for the
// collector. Each is charged all of it, though those of one title share most.
func (c *content) tableBytes(needs int) int64 {
	const (
		perNeed     = 320 // its part of a mapping, of the plan and of the scheduler's jobs
		perPage     = 140 // its row of the index's table, and its mark
		perViewPage = 180 // its place in a view
	)
	bytes := perNeed * int64(needs)
	if c.parts != nil {
		pages := int64(len(c.parts()))
		if bytes += perPage * pages; c.view != nil {
			bytes += perViewPage * pages
		}
	}
	return bytes
}

// topLevel returns the highest level of a plan that may shed some, or else 0.
func topLevel(p *sched.Plan) (top uint32) {
	for i := 0; p.Adaptive && i < len(p.Needs); i++ {
		top = max(top, uint32(p.Needs[i].Level))
	}
	return top
}

// steadyMarks plays a file at a constant rate. They span at least a second, so
// that they give the rate of an empty file that will grow.
func steadyMarks(size int64, rate layout.BytesPerSecond) []sched.Mark {
	size = max(size, int64(rate), 1)
	seconds := min(float64(size)/float64(rate), longestPlay.Seconds())
	return []sched.Mark{{}, {Offset: size, At: time.Duration(seconds * float64(time.Second))}}
}

// marks plays c by its own clock.
func (c *content) marks(size int64) []sched.Mark {
	parts := c.parts()
	marks := make([]sched.Mark, 1, len(parts)+1)
	for _, p := range parts {
		if p.Offset > 0 && p.Offset < size {
			marks = append(marks, sched.Mark{Offset: p.Offset, At: min(p.At, longestPlay)})
		}
	}
	last, end := marks[len(marks)-1], c.video.summary.Duration
	switch {
	case last.At == 0 && end == 0:
		return steadyMarks(size, defaultWriteRate)
	case last.At > 0 && (c.tokens.Trick != mrv.NoTrick || c.video.growing):
		// The last part lasts as long as its bytes do at the rate so far.
		end = time.Duration(min(float64(last.At)*float64(size)/float64(last.Offset), float64(longestPlay)))
	}
	return append(marks, sched.Mark{Offset: size, At: max(min(end, longestPlay), last.At)})
}
