package title

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"mrvfs/mrv"
)

// maxHeaderLines allows a title, a subtitle and the headings.
const maxHeaderLines = 3

// ReadTrace reads one picture a line, as "TYPE BYTES" or as ffprobe's CSV of
// frames or of packets. The picture rate is fps unless that is 0; then it comes
// from a line "# fps N", from ffprobe's stream line or from a column of times.
//
// A trace does not tell which pictures are references, so I pictures count as
// low, P pictures as medium and B pictures as high.
func ReadTrace(name string, r io.Reader, fps float64) (*Title, error) {
	var p traceParser
	if err := p.parse(r); err != nil {
		return nil, fmt.Errorf("trace %q: %w", name, err)
	}
	t := &Title{Name: name, FPS: fps, Pictures: p.pictures}
	if t.FPS == 0 {
		t.FPS = p.fps
	}
	if t.FPS == 0 && len(p.times) > len(p.pictures)/2 {
		t.FPS = rateOfTimes(p.times)
	}
	switch {
	case len(t.Pictures) == 0:
		return nil, fmt.Errorf(`trace %q: no pictures: expected lines such as "I 18059"`, name)
	case t.Bytes(mrv.High) == 0:
		return nil, fmt.Errorf("trace %q: every picture has 0 bytes", name)
	case t.FPS == 0:
		return nil, fmt.Errorf(`trace %q: line 1: no picture rate: begin with "# fps N", or give --fps`, name)
	}
	if err := checkRate(t.FPS); err != nil {
		return nil, fmt.Errorf("trace %q: %w", name, err)
	}
	return t, nil
}

type traceParser struct {
	fps         float64
	headerLines int
	headings    []string
	pictures    []Picture
	times       []float64
}

func (p *traceParser) parse(r io.Reader) error {
	s, n := lines(r), 1
	for ; s.Scan(); n++ {
		if n > maxLines {
			return fmt.Errorf("line %d: a trace may have %d lines at most", n, maxLines)
		}
		if err := p.line(s.Text()); err != nil {
			return fmt.Errorf("line %d: %w", n, err)
		}
	}
	if errors.Is(s.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d: longer than %d bytes", n, maxLineBytes)
	}
	return s.Err()
}

func (p *traceParser) line(text string) error {
	if strings.ContainsRune(text, 0) {
		return errors.New("not text: give a video file as an argument, without --trace")
	}
	f := fields(text)
	switch {
	case len(f) == 0, f[0] == "side_data":
		return nil
	case f[0][0] == '#':
		return p.comment(text)
	case f[0] == "stream", f[0] == "program", len(f) == 1 && isFraction(f[0]):
		return p.streamLine(f)
	case len(p.pictures) == 0 && p.headerLines < maxHeaderLines && isHeader(f):
		p.headerLines++
		p.headings = headings(text)
		return checkUnit(p.headings)
	case len(p.headings) > 0 && slices.Equal(headings(text), p.headings):
		return nil // repeated where two files were joined
	case len(p.pictures) == MaxPictures:
		return fmt.Errorf("a trace may have %d pictures at most", MaxPictures)
	}
	return p.picture(f)
}

func (p *traceParser) picture(f []string) error {
	if len(f) > 1 && f[1] != "video" && slices.Contains([]string{"audio", "subtitle", "data"}, f[1]) {
		return nil
	}
	r, err := parseRow(f, p.headings)
	if err != nil {
		return err
	}
	var picture Picture
	picture[r.level-1] = r.bytes
	p.pictures = append(p.pictures, picture)
	if r.timed {
		p.times = append(p.times, r.seconds)
	}
	return nil
}

func (p *traceParser) comment(text string) error {
	f := fields(strings.NewReplacer("#", " ", ":", " ", "=", " ").Replace(text))
	if len(f) == 0 || f[0] != "fps" {
		return nil
	}
	if len(f) != 2 {
		return errors.New(`expected one number after "# fps", such as 25, 29.97 or 30000/1001`)
	}
	return p.setRate(f[1])
}

// streamLine takes the rate from ffprobe's line for stream=r_frame_rate.
func (p *traceParser) streamLine(f []string) error {
	for _, field := range f {
		if _, value := cutKey(field); isFraction(value) && value != "0/0" {
			return p.setRate(value)
		}
	}
	return nil
}

func (p *traceParser) setRate(text string) error {
	fps, err := ParseRate(text)
	if err != nil {
		return err
	}
	if p.fps != 0 && p.fps != fps {
		return fmt.Errorf("picture rate %g contradicts the earlier %g", fps, p.fps)
	}
	p.fps = fps
	return nil
}

// ParseRate reads a picture rate such as 25, 29.97 or 30000/1001.
func ParseRate(text string) (float64, error) {
	top, bottom, divided := strings.Cut(text, "/")
	if !divided {
		bottom = "1"
	}
	a, errTop := strconv.ParseFloat(top, 64)
	b, errBottom := strconv.ParseFloat(bottom, 64)
	if errTop != nil || errBottom != nil {
		return 0, fmt.Errorf("picture rate %.40q is not a number", text)
	}
	return a / b, checkRate(a / b)
}

func checkRate(fps float64) error {
	if fps >= MinFPS && fps <= MaxFPS {
		return nil
	}
	return fmt.Errorf("picture rate %g is not between %g and %d", fps, MinFPS, MaxFPS)
}

// rateOfTimes averages the steps between pictures, since containers round
// times, and leaves out jumps of the clock. A column that never changes is
// the duration of a picture.
func rateOfTimes(times []float64) float64 {
	slices.Sort(times)
	if len(times) < 2 {
		return 0
	}
	if times[0] > 0 && times[0] == times[len(times)-1] {
		return 1 / times[0]
	}
	steps := make([]float64, len(times)-1)
	for i := range steps {
		steps[i] = times[i+1] - times[i]
	}
	slices.Sort(steps)
	var count, sum float64
	for _, step := range steps {
		if step <= 10*steps[len(steps)/2] {
			count, sum = count+1, sum+step
		}
	}
	if sum == 0 {
		return 0
	}
	// Times have six decimals, so further digits of the rate are noise.
	fps, _ := strconv.ParseFloat(strconv.FormatFloat(count/sum, 'g', 6, 64), 64)
	return fps
}
