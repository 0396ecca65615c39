package profile

import (
	"math"
	"slices"
	"sort"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/smooth"
)

// MaxLevel takes in every level.
const MaxLevel = math.MaxUint8

// maxCutJobs bounds what cutting makes of a title, since jobs take memory too.
const maxCutJobs = 2048

// A Demand is what a stream takes of the volume.
type Demand struct {
	// Shares holds its share of each disk's time.
	Shares []policy.Share
	// Memory is the most that it holds if it reads nothing early, and Typical
	// what it holds on average.
	Memory, Typical int64
	// Seeking is the part of its mean shares that goes on positioning.
	Seeking float64
}

// A Profile is the analysis of a plan under a model.
type Profile struct {
	Plan  *Plan
	Model *Model
	// Jobs are in order of From.
	Jobs []Job
	// Levels is the highest level of any job, and at least 1.
	Levels uint8
	// Bytes is the memory that the whole title would take.
	Bytes int64
	// Sweep is how far ahead to read to keep every disk busy.
	Sweep int64

	demands []Demand // by level from 1; only the highest unless adaptive
	odds    []policy.Odds
}

// New analyses a plan.
func New(p *Plan, m *Model) *Profile {
	pr := &Profile{Plan: p, Model: m, Jobs: m.jobs(p.Needs), Levels: 1}
	var largest int64
	for i := range pr.Jobs {
		j := &pr.Jobs[i]
		pr.Bytes += j.Footprint(MaxLevel, layout.BlockSize)
		largest = max(largest, j.Span(MaxLevel).Length)
		for _, part := range j.Parts {
			pr.Levels = max(pr.Levels, part.Level)
		}
	}
	disks, _, _ := m.Totals()
	pr.Sweep = min(largest*int64(3*disks), m.Memory/3)
	order(pr.Jobs, p.Marks)
	pr.demands = []Demand{pr.demand(pr.Levels)}
	// Smaller jobs save memory, but cost positionings and keep a stream on one
	// disk for longer. Whichever lets most such streams in wins.
	whole, size := pr.Jobs, max(m.jobSize(float64(pr.Bytes)/pr.seconds()), pr.Bytes/maxCutJobs)
	for _, size := range [...]int64{6 * size, 3 * size, 2 * size, size} {
		if trial := (Profile{Plan: p, Model: m, Jobs: m.cut(whole, size)}); len(trial.Jobs) != len(pr.Jobs) {
			order(trial.Jobs, p.Marks)
			if d := trial.demand(pr.Levels); m.weight(&d) < m.weight(&pr.demands[0]) {
				pr.Jobs, pr.demands[0] = trial.Jobs, d
			}
		}
	}
	for level := pr.Levels - 1; p.Adaptive && level > 0; level-- {
		pr.demands = slices.Insert(pr.demands, 0, pr.demand(level))
	}
	return pr
}

// weight is the largest part that a demand takes of any resource.
func (m *Model) weight(d *Demand) float64 {
	var sum float64
	for _, s := range d.Shares {
		sum += s.Smoothed
	}
	disks, _, _ := m.Totals()
	return max(sum/float64(max(disks, 1)), float64(d.Memory)/float64(max(m.Memory, 1)))
}

// Demand returns what the stream takes at a level. Only an adaptive one can
// take less than all.
func (pr *Profile) Demand(level uint8) *Demand {
	return &pr.demands[min(int(level), len(pr.demands))-1]
}

// First returns the index before which no job is needed at or past an offset.
func (pr *Profile) First(offset int64) int {
	return sort.Search(len(pr.Jobs), func(i int) bool { return pr.Jobs[i].reach > offset })
}

// Rate returns the mean rate at which the reader moves.
func (pr *Profile) Rate() layout.BytesPerSecond {
	marks := pr.Plan.Marks
	if len(marks) == 0 {
		return 0
	}
	return layout.BytesPerSecond(float64(marks[len(marks)-1].Offset-marks[0].Offset) / pr.seconds())
}

// seconds is the title's length. A still picture counts as one second.
func (pr *Profile) seconds() float64 {
	if d := pr.Plan.Duration(); d > 0 {
		return d.Seconds()
	}
	return 1
}

// A tally is the work of some jobs over play time.
type tally struct {
	curve smooth.Curve
	total float64
}

// add counts an amount that falls due at once. The curve needs only the foot
// of each step, as the largest step is allowed for separately.
func (t *tally) add(at time.Duration, amount float64) {
	if n := len(t.curve); n == 0 || t.curve[n-1].Seconds < at.Seconds() {
		t.curve = append(t.curve, smooth.Point{Seconds: at.Seconds(), Total: t.total})
	}
	t.total += amount
}

// rate returns the least rate that keeps up, given a head start, one step in
// hand, and so much besides.
func (t *tally) rate(headStart time.Duration, inHand float64) float64 {
	return t.curve.Rate(headStart.Seconds(), inHand)
}

func (t *tally) largestStep() float64 {
	var largest float64
	for i, top := len(t.curve)-1, t.total; i >= 0; i-- {
		largest, top = max(largest, top-t.curve[i].Total), t.curve[i].Total
	}
	return largest
}

func (pr *Profile) demand(level uint8) Demand {
	var (
		m        = pr.Model
		all      = tally{curve: make(smooth.Curve, 0, len(pr.Jobs))}
		disks    = make([]tally, len(m.Disks))
		transfer = make([]float64, len(m.Disks))
		holdings = make([]holding, 0, len(pr.Jobs))
		clock    = Clock{Marks: pr.Plan.Marks}
		bytes    int64
	)
	for i := range pr.Jobs {
		j := &pr.Jobs[i]
		if positioning, passing := m.costs(j, level); positioning+passing > 0 {
			cost, size := positioning+passing, j.Footprint(level, layout.BlockSize)
			all.add(j.At, cost.Seconds())
			disks[j.Disk()].add(j.At, cost.Seconds())
			transfer[j.Disk()] += passing.Seconds()
			holdings, bytes = append(holdings, holding{j.At, clock.At(j.To), size}), bytes+size
		}
	}
	d := Demand{Shares: make([]policy.Share, len(m.Disks))}
	if all.total == 0 {
		return d
	}
	// A title's few positionings are spread over at least a second, or a clip
	// of three pictures would fill a disk. Its bytes count at their true rate.
	seconds := max(pr.seconds(), 1)
	patience := m.Patience()
	smoothed, peak := all.rate(patience, 0), all.rate(minPatience, 0)
	// A disk is charged more than its part of these only if the stream dwells on
	// it for more than a segment, whose levels may come to it in turn.
	visit := all.largestStep()
	for i, t := range disks {
		s, fraction := &d.Shares[i], t.total/all.total
		s.Mean = max(t.total/seconds, transfer[i]/pr.seconds())
		d.Seeking += (t.total - transfer[i]) / seconds
		s.Smoothed = max(s.Mean, smoothed*fraction, t.rate(patience, visit))
		s.Peak = max(s.Smoothed, peak*fraction, t.rate(minPatience, visit))
	}
	window, most := mostHeld(holdings, 0), mostHeld(holdings, m.Ahead)
	if m.Headroom {
		groups := pr.addHeadroom(d.Shares, disks, level)
		window, most = max(window, mostHeld(groups, 0)), max(most, mostHeld(groups, m.Ahead))
	}
	// What is due early in a burst is part of that burst, which the smoothed
	// rate has paid for already.
	early := int64(float64(bytes) * max(1/seconds, smoothed/all.total) * m.Ahead.Seconds())
	d.Memory = min(window+early, most)
	if pr.Plan.Growing {
		m.spread(d.Shares)
		d.Memory = window + early
	}
	d.Typical = min(d.Memory, window/2+int64(float64(bytes)/seconds*m.Ahead.Seconds()))
	return d
}

// spread evens out the shares of a title whose future could lie on any disk.
func (m *Model) spread(shares []policy.Share) {
	var sum policy.Share
	for _, s := range shares {
		sum.Add(s, 1)
	}
	disks, _, _ := m.Totals()
	for i := range shares {
		if shares[i] = (policy.Share{}); m.live(layout.DiskIndex(i)) {
			shares[i].Add(sum, 1/float64(disks))
		}
	}
}

// A holding is memory that is full at one play time, and freed evenly until another.
type holding struct {
	from, to time.Duration
	bytes    int64
}

// mostHeld returns the most memory that holdings, in order, take at once if
// each is filled so long before its time.
func mostHeld(holdings []holding, early time.Duration) int64 {
	var (
		most float64
		live []holding
	)
	for i, h := range holdings {
		live = append(live, h)
		if i+1 < len(holdings) && holdings[i+1].from == h.from {
			continue
		}
		now, held, kept := h.from-early, 0.0, live[:0]
		for _, l := range live {
			switch {
			case now <= l.from:
				held += float64(l.bytes)
			case now < l.to:
				held += float64(l.bytes) * float64(l.to-now) / float64(l.to-l.from)
			default:
				continue
			}
			kept = append(kept, l)
		}
		most, live = max(most, held), kept
	}
	return int64(most)
}

// Odds returns for each disk the chance of each share that the stream takes of
// a slot, at the least that it can read. The first answer is remembered, so
// calls must not overlap, and the slot must depend on the model alone.
func (pr *Profile) Odds(slot time.Duration) []policy.Odds {
	if pr.odds != nil {
		return pr.odds
	}
	level := uint8(MaxLevel)
	if pr.Plan.Adaptive {
		level = 1
	}
	var (
		slots = max(1, math.Ceil(pr.seconds()/slot.Seconds()))
		odds  = make([]policy.Odds, len(pr.Model.Disks))
		loads = make([]time.Duration, len(odds))
	)
	for i := range odds {
		odds[i] = policy.Odds{1}
	}
	for i := range pr.Jobs {
		j := &pr.Jobs[i]
		if !j.Lost {
			loads[j.Disk()] += pr.Model.Cost(j, level)
		}
		if i+1 < len(pr.Jobs) && pr.Jobs[i+1].At/slot == j.At/slot {
			continue
		}
		for d, load := range loads {
			odds[d] = odds[d].Move(load.Seconds()/slot.Seconds(), 1/slots)
		}
		clear(loads)
	}
	pr.odds = odds
	return odds
}
