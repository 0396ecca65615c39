package title

import (
	"bytes"
	"fmt"
	"io"
	"math"

	"mrvfs/mrv"
)

// ReadVideo indexes a video file. All its bytes count, sound and container
// too. The timetable is the one that a mount schedules by, so the bytes of each
// GOP are spread evenly over its pictures. The picture rate fps, if not 0,
// replaces the file's own clock.
func ReadVideo(name string, src io.ReaderAt, size int64, fps float64) (*Title, error) {
	t, err := readVideo(src, size, fps)
	if err != nil {
		return nil, fmt.Errorf("video %q: %w", name, err)
	}
	t.Name = name
	return t, nil
}

func readVideo(src io.ReaderAt, size int64, fps float64) (*Title, error) {
	var stored bytes.Buffer
	summary, err := mrv.Build(src, size, &stored)
	pictures := summary.Pictures[mrv.High-1]
	switch {
	case err != nil:
		return nil, err
	case summary.Reason != "":
		return nil, fmt.Errorf("%s (a trace needs --trace)", summary.Reason)
	case pictures < 1 || pictures > MaxPictures:
		return nil, fmt.Errorf("it has %d pictures, and a title needs 1 to %d", pictures, MaxPictures)
	case fps == 0 && summary.Duration <= 0:
		return nil, fmt.Errorf("this %s file has no clock: give --fps", summary.Container)
	case fps == 0:
		fps = float64(pictures) / summary.Duration.Seconds()
	}
	if err := checkRate(fps); err != nil {
		return nil, err
	}
	index, err := mrv.OpenIndex(bytes.NewReader(stored.Bytes()), int64(stored.Len()))
	if err != nil {
		return nil, err
	}
	view, err := index.View(src, mrv.Spec{Level: mrv.High})
	if err != nil {
		return nil, err
	}
	t := &Title{FPS: fps, Pictures: make([]Picture, pictures)}
	return t, t.addParts(index, view.Parts())
}

func (t *Title) addParts(index *mrv.Index, parts []mrv.Part) error {
	count, duration := len(t.Pictures), index.Summary().Duration
	first := func(i int) int {
		switch {
		case i == len(parts):
			return count
		case duration <= 0:
			return i * count / len(parts)
		}
		return min(int(math.Round(float64(parts[i].At)/float64(duration)*float64(count))), count-1)
	}
	for i, part := range parts {
		runs, err := index.Runs(part.Offset, part.Length)
		if err != nil {
			return err
		}
		// What the runs leave out is container, which every level reads.
		levels := Picture{part.Length}
		for _, run := range runs {
			levels[0] -= run.Length
			levels[run.Level-1] += run.Length
		}
		spread(t.Pictures[first(i):max(first(i+1), first(i)+1)], levels)
	}
	return nil
}

func spread(pictures []Picture, levels Picture) {
	n := int64(len(pictures))
	for level, size := range levels {
		for i := range n {
			pictures[i][level] += size/n + size%n*(i+1)/n - size%n*i/n
		}
	}
}
