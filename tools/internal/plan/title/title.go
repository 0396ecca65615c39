// Package title describes a video by its demand alone: how many bytes of each
// level a viewer consumes in each picture interval. It reads that from traces
// and from video files.
package title

import (
	"math"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched/sim"
)

// Limits of a title. They keep every sum of sizes exact in a float64.
const (
	MaxPictures     = 4_000_000
	MaxPictureBytes = 1 << 30
	MinFPS          = 0.1
	MaxFPS          = 1000
)

// A Picture holds the bytes of one picture interval that belong to the low,
// the medium and the high level, each without the levels below it.
type Picture [mrv.High]int64

// Bytes returns what a viewer of the level consumes of the picture.
func (p Picture) Bytes(level mrv.Level) int64 {
	var sum int64
	for _, n := range p[:level] {
		sum += n
	}
	return sum
}

// A Title has at least one picture and one byte.
type Title struct {
	Name     string
	FPS      float64
	Pictures []Picture
}

// Constant returns a title of one level and one rate, which lasts a second or more.
func Constant(rate layout.BytesPerSecond, length time.Duration) *Title {
	const fps = 10
	t := &Title{Name: "constant rate", FPS: fps, Pictures: make([]Picture, int(length.Seconds()*fps))}
	spread(t.Pictures, Picture{int64(math.Round(float64(rate) * float64(len(t.Pictures)) / fps))})
	return t
}

// At returns the time at which picture i begins to be consumed.
func (t *Title) At(i int) time.Duration {
	return time.Duration(math.Round(float64(i) / t.FPS * float64(time.Second)))
}

// Duration returns the playing time.
func (t *Title) Duration() time.Duration { return t.At(len(t.Pictures)) }

// Sizes returns the bytes of each picture interval at the level.
func (t *Title) Sizes(level mrv.Level) []int64 {
	sizes := make([]int64, len(t.Pictures))
	for i, p := range t.Pictures {
		sizes[i] = p.Bytes(level)
	}
	return sizes
}

// Bytes returns the size of the whole title at the level.
func (t *Title) Bytes(level mrv.Level) int64 {
	var sum int64
	for _, p := range t.Pictures {
		sum += p.Bytes(level)
	}
	return sum
}

// MeanRate returns the average rate at the level.
func (t *Title) MeanRate(level mrv.Level) layout.BytesPerSecond {
	return layout.BytesPerSecond(float64(t.Bytes(level)) * t.FPS / float64(len(t.Pictures)))
}

// PeakRate returns the rate during the largest picture.
func (t *Title) PeakRate(level mrv.Level) layout.BytesPerSecond {
	return layout.BytesPerSecond(float64(slices.Max(t.Sizes(level))) * t.FPS)
}

// Rounds returns the bytes consumed in each whole round; a picture that spans
// a border is shared out. A title shorter than a round gives one round.
func (t *Title) Rounds(round time.Duration) []int64 {
	perRound := round.Seconds() * t.FPS
	count := int(float64(len(t.Pictures))/perRound + 1e-9)
	if count == 0 {
		return []int64{t.Bytes(mrv.High)}
	}
	rounds := make([]int64, count)
	var next int
	var whole, before int64
	for r := range rounds {
		end := float64(r+1) * perRound
		for ; next < len(t.Pictures) && float64(next+1) <= end; next++ {
			whole += t.Pictures[next].Bytes(mrv.High)
		}
		consumed := whole
		if next < len(t.Pictures) {
			consumed += int64(math.Round((end - float64(next)) * float64(t.Pictures[next].Bytes(mrv.High))))
		}
		rounds[r], before = consumed-before, consumed
	}
	return rounds
}

// Simulated returns the title as the simulator takes it. There a picture has
// one level, so an interval with several is cut into one picture for each.
func (t *Title) Simulated() sim.Title {
	mixed := slices.ContainsFunc(t.Pictures, func(p Picture) bool { return slices.Max(p[:]) < p.Bytes(mrv.High) })
	s := sim.Title{Name: t.Name, PicturesPerSecond: t.FPS}
	if mixed {
		s.PicturesPerSecond *= float64(mrv.High)
	}
	for _, p := range t.Pictures {
		largest := slices.Index(p[:], slices.Max(p[:]))
		for i, size := range p {
			if mixed || i == largest {
				s.Pictures = append(s.Pictures, sim.Picture{Size: size, Level: uint8(i + 1)})
			}
		}
	}
	return s
}
