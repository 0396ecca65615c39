package sim

import (
	"math"
	"math/rand/v2"
	"time"

	"mrvfs/layout"
)

// A Disk is the model of one drive.
type Disk struct {
	Size int64
	Rate layout.BytesPerSecond
	// A seek takes from MinSeek to MaxSeek, by the square root of its distance.
	MinSeek, MaxSeek time.Duration
	// SeekCurve, if set, replaces that: it takes a fraction of the full stroke.
	SeekCurve func(stroke float64) time.Duration
	// Revolution is 0 for a disk that does not rotate.
	Revolution time.Duration
}

// Calibration returns what calibrating such a disk would measure.
func (d Disk) Calibration() layout.Calibration {
	const (
		steps = 256
		sweep = 32 // reads in one pass of the elevator
	)
	var random, ordered float64
	for i := range steps {
		// These invert the distributions of the distance between two random
		// places, and between neighbours among a sweep's.
		rest := 1 - (float64(i)+0.5)/steps
		random += float64(d.seek(1 - math.Sqrt(rest)))
		ordered += float64(d.seek(1 - math.Pow(rest, 1.0/sweep)))
	}
	return layout.Calibration{
		Rate:     d.Rate,
		Position: time.Duration(ordered/steps) + d.Revolution/2,
		Seek:     time.Duration(random/steps) + d.Revolution/2,
	}
}

func (d Disk) seek(stroke float64) time.Duration {
	if d.SeekCurve != nil {
		return d.SeekCurve(stroke)
	}
	return d.MinSeek + time.Duration(math.Sqrt(stroke)*float64(d.MaxSeek-d.MinSeek))
}

func (d Disk) passOver(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / float64(d.Rate) * float64(time.Second))
}

// A drive is a Disk at work. It serves transfers in the order of their arrival.
type drive struct {
	Disk
	head     layout.DiskOffset
	freeAt   time.Duration
	busy     time.Duration
	slowdown float64 // 0 once dead
}

// serve returns when a transfer that arrives now ends.
func (d *drive) serve(now time.Duration, e layout.Extent, random *rand.Rand) time.Duration {
	var position time.Duration
	if gap := int64(e.Offset - d.head); gap != 0 {
		position = d.seek(min(1, math.Abs(float64(gap))/float64(d.Size)))
		position += time.Duration(random.Float64() * float64(d.Revolution))
		if gap > 0 {
			position = min(position, d.passOver(gap))
		}
	}
	took := time.Duration(float64(position+d.passOver(e.Length)) * d.slowdown)
	d.head, d.freeAt, d.busy = e.End(), max(now, d.freeAt)+took, d.busy+took
	return d.freeAt
}
