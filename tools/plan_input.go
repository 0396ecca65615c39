package tools

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/title"
)

// Limits of what the planning commands take.
const (
	maxPlanViewers  = 100_000
	maxPlanPictures = 5 * title.MaxPictures
	maxPlanLength   = 24 * time.Hour
	minPlanRate     = cli.Rate(1e3)
	maxPlanRate     = cli.Rate(1e12)
	maxPlanPrice    = 1e12
)

// flagWithin returns a usage error unless a flag's value is in range. NaN is not.
func flagWithin[T cmp.Ordered](name string, value, least, most T) error {
	if value >= least && value <= most {
		return nil
	}
	return cli.Usagef("--%s is %v, and must be from %v to %v", name, value, least, most)
}

func bytesPerSecond(r cli.Rate) layout.BytesPerSecond { return layout.BytesPerSecond(r / 8) }

func rateOf(r layout.BytesPerSecond) cli.Rate { return cli.Rate(r * 8) }

// titleFlags name the titles of a planning command.
type titleFlags struct {
	flags  *pflag.FlagSet
	traces []string
	fps    string
	rate   cli.Rate
	length time.Duration
}

// addTitleFlags takes the title to assume when none is named; a rate of 0 makes one required.
func addTitleFlags(flags *pflag.FlagSet, rate cli.Rate, length time.Duration) *titleFlags {
	f := &titleFlags{flags: flags, rate: rate}
	flags.StringArrayVar(&f.traces, "trace", nil, "read a title's picture sizes from `FILE`, or - for standard input; may be repeated")
	flags.StringVar(&f.fps, "fps", "", "`N` pictures a second, in place of what the titles say")
	flags.Var(&f.rate, "stream-rate", "assume one title of this constant rate, in place of files")
	flags.DurationVar(&f.length, "length", length, "the playing time of that title")
	return f
}

func (f *titleFlags) load(ctx context.Context, c *cli.Console, videos []string) ([]*title.Title, error) {
	if len(f.traces)+len(videos) == 0 {
		return f.constant()
	}
	if f.flags.Changed("stream-rate") || f.flags.Changed("length") {
		return nil, cli.Usagef("--stream-rate and --length stand in for video files and traces: give one or the other")
	}
	var fps float64
	if f.fps != "" {
		var err error
		if fps, err = title.ParseRate(f.fps); err != nil {
			return nil, cli.Usagef("--fps: %w", err)
		}
	}
	var titles []*title.Title
	pictures := 0
	for i, path := range append(f.traces, videos...) {
		read := readVideoTitle
		if i < len(f.traces) {
			read = readTraceTitle
		}
		t, err := read(ctx, c, path, fps)
		if err != nil {
			return nil, err
		}
		if pictures += len(t.Pictures); pictures > maxPlanPictures {
			return nil, fmt.Errorf("the titles have more than %d pictures together: plan with a sample of them", maxPlanPictures)
		}
		titles = append(titles, t)
	}
	return titles, nil
}

func (f *titleFlags) constant() ([]*title.Title, error) {
	if f.rate == 0 && !f.flags.Changed("stream-rate") {
		return nil, cli.Usagef("missing titles: name video files, or give --trace or --stream-rate")
	}
	if err := cmp.Or(
		flagWithin("stream-rate", f.rate, minPlanRate, 10e9),
		flagWithin("length", f.length, time.Second, maxPlanLength),
	); err != nil {
		return nil, err
	}
	return []*title.Title{title.Constant(bytesPerSecond(f.rate), f.length)}, nil
}

// typical returns the mean rate and length of the titles, for models that know
// only one title of constant rate.
func (f *titleFlags) typical(ctx context.Context, c *cli.Console, videos []string) (layout.BytesPerSecond, time.Duration, error) {
	titles, err := f.load(ctx, c, videos)
	if err != nil {
		return 0, 0, err
	}
	rate, length := meanOfTitles(titles)
	return rate, length, nil
}

// meanOfTitles weighs the titles equally.
func meanOfTitles(titles []*title.Title) (rate layout.BytesPerSecond, length time.Duration) {
	for _, t := range titles {
		rate += t.MeanRate(mrv.High) / layout.BytesPerSecond(len(titles))
		length += t.Duration() / time.Duration(len(titles))
	}
	return rate, length
}

func readTraceTitle(_ context.Context, c *cli.Console, path string, fps float64) (*title.Title, error) {
	if path == "-" {
		return title.ReadTrace(path, c.In, fps)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return title.ReadTrace(path, file, fps)
}

func readVideoTitle(ctx context.Context, c *cli.Console, path string, fps float64) (*title.Title, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("video %q is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	bar := c.Progress(path)
	defer bar.Close()
	return title.ReadVideo(path, watchedVideo{ctx, file, info.Size(), bar}, info.Size(), fps)
}

// A watchedVideo shows how far it has been read, and ends with its context.
type watchedVideo struct {
	ctx  context.Context
	file io.ReaderAt
	size int64
	bar  *cli.Progress
}

func (v watchedVideo) ReadAt(p []byte, off int64) (int, error) {
	if err := v.ctx.Err(); err != nil {
		return 0, err
	}
	v.bar.Set(off, v.size)
	return v.file.ReadAt(p, off)
}
