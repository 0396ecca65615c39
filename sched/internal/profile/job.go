package profile

import (
	"cmp"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
)

// Adjacent is the widest gap that a disk passes over rather than seek.
const Adjacent = 256 << 10

// A Part is one read of a job.
type Part struct {
	cache.Read
	Level uint8
}

// A Job is what a stream reads from one disk at one time.
type Job struct {
	// Parts lie in rising order on the disk, side by side unless it was cut.
	Parts []Part
	// The reader needs it while in [From, To), and reaches From at play time At.
	From, To int64
	At       time.Duration
	// Whole jobs help to rebuild a dead disk's data, so none of their blocks
	// may go before To.
	Whole bool
	// OwnTo is where a Whole job stops being needed for its own sake.
	OwnTo int64
	// Lost jobs lie on a dead disk. They cost nothing, and only hold on to what
	// is in memory already.
	Lost bool

	reach int64 // the greatest To of this and all earlier jobs
}

// Disk returns the disk that the job reads.
func (j *Job) Disk() layout.DiskIndex { return j.Parts[0].Disk }

// Span returns the range of the disk from the first to the last byte of the
// levels up to the given one.
func (j *Job) Span(level uint8) layout.Extent {
	span := layout.Extent{Disk: j.Disk()}
	for i := range j.Parts {
		if p := &j.Parts[i]; p.Level <= level {
			if span.Length == 0 {
				span.Offset = p.Offset
			}
			span.Length = int64(p.End() - span.Offset)
		}
	}
	return span
}

// Footprint returns the memory that a job's levels take, in whole blocks.
func (j *Job) Footprint(level uint8, blockSize int64) int64 {
	var blocks int64
	for i := range j.Parts {
		if p := &j.Parts[i]; p.Level <= level {
			blocks += (p.Length + blockSize - 1) / blockSize
		}
	}
	return blocks * blockSize
}

// Cost returns the disk time of the levels up to the given one.
func (m *Model) Cost(j *Job, level uint8) time.Duration {
	positioning, transfer := m.costs(j, level)
	return positioning + transfer
}

func (m *Model) costs(j *Job, level uint8) (positioning, transfer time.Duration) {
	if j.Lost {
		return 0, 0
	}
	var (
		d     = &m.Disks[j.Disk()]
		bytes int64
		head  layout.DiskOffset
	)
	for i := range j.Parts {
		p := &j.Parts[i]
		if p.Level > level {
			continue
		}
		if bytes == 0 || p.Offset-head > Adjacent {
			positioning, head = positioning+d.Positioning(), p.Offset
		}
		bytes, head = bytes+int64(p.End()-head), p.End()
	}
	return positioning, d.Transfer(bytes)
}

type span struct{ from, to int64 }

func (s span) join(n *Need) span {
	if s == (span{}) {
		return span{n.From, n.To}
	}
	return span{min(s.from, n.From), max(s.to, n.To)}
}

// damage returns, for each group that has a member on a dead disk, where the
// reader wants that member.
func (m *Model) damage(needs []Need) map[int32]span {
	var damaged map[int32]span
	for i := range needs {
		if n := &needs[i]; n.Group != 0 && !n.Standby && !m.live(n.Disk) {
			if damaged == nil {
				damaged = map[int32]span{}
			}
			damaged[n.Group] = damaged[n.Group].join(n)
		}
	}
	return damaged
}

// jobs gathers needs into jobs, in order of From. The members of a damaged
// group are read once, early enough and kept long enough to serve both their
// own part of the title and the lost one.
func (m *Model) jobs(needs []Need) []Job {
	var (
		damaged = m.damage(needs)
		jobs    = make([]Job, 0, len(needs)/3+1)
		parts   = make([]Part, 0, len(needs))
		latest  [1 << 8]int // for each disk, one more than the index of its last job
	)
	for i := range needs {
		n := &needs[i]
		window, whole := span{n.From, n.To}, false
		if lost, ok := damaged[n.Group]; ok && m.live(n.Disk) {
			if window, whole = lost, true; !n.Standby {
				window = lost.join(n)
			}
		}
		if n.Length <= 0 || n.Standby && !whole {
			continue
		}
		part, own := Part{n.Read, max(n.Level, 1)}, n.To
		if n.Standby {
			own = 0
		}
		if k := latest[n.Disk]; k > 0 && jobs[k-1].continuesWith(part, window) {
			j := &jobs[k-1]
			j.From, j.To = min(j.From, window.from), max(j.To, window.to)
			j.Whole, j.OwnTo = j.Whole || whole, max(j.OwnTo, own)
			if k < len(jobs) {
				j.Parts = append(slices.Clip(j.Parts), part)
				continue
			}
			// The last job's parts end the shared array.
			parts = append(parts, part)
			j.Parts = parts[len(parts)-len(j.Parts)-1:]
			continue
		}
		parts = append(parts, part)
		jobs = append(jobs, Job{
			Parts: parts[len(parts)-1:], From: window.from, To: window.to,
			Whole: whole, OwnTo: own, Lost: !m.live(n.Disk),
		})
		latest[n.Disk] = len(jobs)
	}
	return jobs
}

func (j *Job) continuesWith(p Part, window span) bool {
	gap := p.Offset - j.Parts[len(j.Parts)-1].End()
	return gap >= 0 && gap <= Adjacent && window.from-j.From <= (j.To-j.From)/2 && window.to > j.From
}

// cut splits the jobs that are too large to be worth their memory.
func (m *Model) cut(jobs []Job, size int64) []Job {
	pieces := func(j *Job) int64 {
		n := j.Span(MaxLevel).Length / size
		if j.Whole || n < 3 && !j.linear() {
			return 1
		}
		return max(n, 1)
	}
	var total int64
	for i := range jobs {
		total += pieces(&jobs[i])
	}
	if total == int64(len(jobs)) {
		return jobs
	}
	out := make([]Job, 0, total)
	for i := range jobs {
		for k, n := int64(0), pieces(&jobs[i]); k < n; k++ {
			if piece := m.piece(&jobs[i], k, n); len(piece.Parts) > 0 {
				out = append(out, piece)
			}
		}
	}
	return out
}

// linear reports whether the job holds the reader's bytes in the reader's order.
func (j *Job) linear() bool {
	// Checksums and the last sector's padding are all that it may add.
	extra := j.Parts[0].Length - (j.To - j.From)
	return len(j.Parts) == 1 && extra >= 0 && extra <= layout.SectorSize+j.Parts[0].Length/1024
}

// piece returns the k-th of n shares of each part. Where levels interleave, a
// share matches its place in the title only roughly, so it is needed early.
func (m *Model) piece(j *Job, k, n int64) Job {
	if n == 1 {
		return *j
	}
	length := float64(j.To - j.From)
	margin := int64(length) / n / 2
	if j.linear() {
		margin = 2 * layout.SectorSize
	}
	out := Job{Parts: make([]Part, 0, len(j.Parts)), From: j.To, To: j.From, Lost: j.Lost}
	for _, p := range j.Parts {
		blocks := (p.Length + m.BlockSize - 1) / m.BlockSize
		from, to := (blocks*k+n-1)/n*m.BlockSize, min(p.Length, (blocks*(k+1)+n-1)/n*m.BlockSize)
		if from < to {
			scale := length / float64(p.Length)
			out.From = min(out.From, j.From+int64(float64(from)*scale)-margin)
			out.To = max(out.To, j.From+int64(float64(to)*scale)+margin)
			p.Offset, p.Length = p.Offset+layout.DiskOffset(from), to-from
			out.Parts = append(out.Parts, p)
		}
	}
	out.From, out.To = max(out.From, j.From), min(out.To, j.To)
	return out
}

// order sorts jobs and gives them their times.
func order(jobs []Job, marks []Mark) {
	byFrom := func(a, b Job) int { return cmp.Compare(a.From, b.From) }
	if !slices.IsSortedFunc(jobs, byFrom) {
		slices.SortStableFunc(jobs, byFrom)
	}
	clock, reach := Clock{Marks: marks}, int64(0)
	for i := range jobs {
		reach = max(reach, jobs[i].To)
		jobs[i].At, jobs[i].reach = clock.At(jobs[i].From), reach
	}
}
