package tools

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched/sim"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/sizing"
	"mrvfs/tools/internal/plan/title"
)

func simulateCommand() *cli.Command {
	return &cli.Command{
		Name: "simulate", Args: "[VIDEO...]",
		Summary: "Run the mount's scheduler on modelled disks and a virtual clock",
		About: `Offers viewers to the scheduler that a mount runs, on disks with a seek curve and
rotation. Unless told otherwise all viewers overlap in time, start at random places,
seek back to the beginning when they reach the end, and share nothing.
The same seed gives the same result. Titles are as for plan.

Besides the mount's admission policies there are two with foresight, which know
where each viewer starts and what positioning really costs: optimal and ideal.`,
		Examples: []cli.Example{
			{Does: "Offer 250 viewers to four disks", Line: "mrvfs simulate --trace film.txt --disks 4 --viewers 250 --admission smoothed --seed 1 --json"},
			{Does: "Lose a disk under load", Line: "mrvfs simulate movie.ts --viewers 150 --parity 1 --fail 2@30s"},
			{Does: "Let viewers of popular titles merge", Line: "mrvfs simulate films/*.ts --viewers 500 --ramp 20m --poisson --from-start --zipf 1 --sharing --piggyback 0.05"},
		},
		Define: defineSimulate,
	}
}

type simulateFlags struct {
	flags           *pflag.FlagSet
	scenario        sim.Scenario
	viewers         sim.Viewers
	memory, segment cli.Size
	kind            layout.Kind
	level           string
	copies          int
	skew            float64
	faults          []string
}

func defineSimulate(flags *pflag.FlagSet) cli.Action {
	f := &simulateFlags{flags: flags, memory: 3 << 30}
	s, v := &f.scenario, &f.viewers
	flags.IntVar(&v.Count, "viewers", 100, "offer `N` viewers")
	flags.IntVar(&s.Disks, "disks", 4, "the volume has `N` disks")
	flags.Var(&f.memory, "memory", "the mount's memory")
	flags.StringVar(&s.Policy, "admission", "smoothed", "the admission `POLICY`: one of the mount's, optimal or ideal")
	flags.StringVar(&s.Layout, "layout", "auto", "the `LAYOUT` of the titles")
	flags.Var(&f.segment, "segment", "the segment size, in place of the one that mkfs would choose")
	flags.IntVar(&s.Parity, "parity", 0, "survive the loss of `N` disks")
	flags.Uint64Var(&s.Seed, "seed", 1, "the `SEED` of all that is random")
	flags.DurationVar(&v.Ramp, "ramp", 20*time.Second, "the time over which viewers arrive")
	flags.DurationVar(&s.Duration, "duration", 0, "the length of the run, in place of the ramp and ten minutes")
	flags.BoolVar(&v.Poisson, "poisson", false, "viewers arrive at random, not evenly")
	flags.BoolVar(&v.FromStart, "from-start", false, "viewers begin at the beginning and leave at the end")
	flags.IntVar(&f.copies, "copies", 1, "store each title `N` times, as different files")
	flags.Float64Var(&f.skew, "zipf", 0, "the n-th title is chosen in proportion to 1/n^`SKEW`; 0 takes them in turn")
	flags.StringVar(&f.level, "level", "high", "the `LEVELS` watched, by equal shares of the viewers: low, medium, high or auto, with commas between")
	flags.DurationVar(&v.SeekEvery, "seek-every", 0, "the mean playing time between a viewer's seeks")
	flags.DurationVar(&v.SeekBy, "seek-by", 0, "the mean distance of a seek, either way, in place of anywhere")
	flags.DurationVar(&v.PauseEvery, "pause-every", 0, "the mean playing time between a viewer's pauses")
	flags.DurationVar(&v.PauseFor, "pause-for", 10*time.Second, "the mean length of a pause")
	flags.BoolVar(&s.Sharing, "sharing", false, "viewers of one title share its blocks")
	flags.Float64Var(&s.Piggyback, "piggyback", 0, "a viewer plays slower by this `SHARE` to merge with one behind; implies --sharing")
	flags.BoolVar(&s.Copy, "copy", false, "a copy into the volume runs throughout")
	flags.StringArrayVar(&f.faults, "fail", nil, "kill a disk, as `DISK@TIME`, or slow it by a factor, as DISK@TIMExFACTOR; may be repeated")
	titleFlags, driveFlags := addTitleFlags(flags, 0, 2*time.Hour), addDriveFlags(flags, false)
	return planAction(flags, func(ctx context.Context, c *cli.Console, args []string) (planReport, error) {
		disk, err := driveFlags.load(ctx)
		if err := cmp.Or(err, f.check(), f.setFaults(), f.setViewers()); err != nil {
			return nil, err
		}
		titles, err := titleFlags.load(ctx, c, args)
		if err != nil {
			return nil, err
		}
		if err := f.setTitles(titles); err != nil {
			return nil, err
		}
		s.Disk = disk.Simulated()
		s.Sharing = s.Sharing || s.Piggyback > 0
		return runSimulation(sizing.Mounted(*s, f.kind, int64(f.segment), int64(f.memory)))
	})
}

func (f *simulateFlags) check() error {
	s, v := &f.scenario, &f.viewers
	kinds, err := plannedLayouts(s.Layout)
	if err != nil {
		return err
	}
	f.kind = kinds[0]
	if !f.flags.Changed("duration") {
		s.Duration = v.Ramp + 10*time.Minute
	}
	return cmp.Or(
		flagWithin("viewers", v.Count, 1, maxPlanViewers),
		flagWithin("disks", s.Disks, 1, layout.MaxDisks),
		flagWithin("memory", f.memory, sizing.MemoryStep, maxPlanMemory),
		overrideFlag(f.flags, "segment", &f.segment, f.segment, minPlanSegment, maxPlanSegment),
		flagWithin("parity", s.Parity, 0, min(maxPlanParity, s.Disks-1)),
		flagWithin("ramp", v.Ramp, 0, maxPlanLength),
		flagWithin("duration", s.Duration, max(v.Ramp, time.Second), 2*maxPlanLength),
		flagWithin("copies", f.copies, 1, 1000),
		flagWithin("zipf", f.skew, 0, 10),
		overrideFlag(f.flags, "seek-every", &v.SeekEvery, v.SeekEvery, time.Second, maxPlanLength),
		flagWithin("seek-by", v.SeekBy, 0, maxPlanLength),
		overrideFlag(f.flags, "pause-every", &v.PauseEvery, v.PauseEvery, time.Second, maxPlanLength),
		flagWithin("pause-for", v.PauseFor, time.Millisecond, maxPlanLength),
		flagWithin("piggyback", s.Piggyback, 0, 0.5),
	)
}

func (f *simulateFlags) setFaults() error {
	s := &f.scenario
	for _, text := range f.faults {
		disk, rest, _ := strings.Cut(text, "@")
		at, factor, slowed := strings.Cut(rest, "x")
		var fault sim.Fault
		index, errDisk := strconv.Atoi(disk)
		var errAt, errFactor error
		if fault.At, errAt = time.ParseDuration(at); slowed {
			fault.Slowdown, errFactor = strconv.ParseFloat(factor, 64)
		}
		switch {
		case cmp.Or(errDisk, errAt, errFactor) != nil:
			return cli.Usagef("--fail %q: want a disk and a time, such as 2@30s or 2@30sx3", text)
		case index < 0 || index >= s.Disks:
			return cli.Usagef("--fail %q: the disks are 0 to %d", text, s.Disks-1)
		case fault.At < 0 || fault.At >= s.Duration:
			return cli.Usagef("--fail %q: the run lasts %v", text, s.Duration)
		case slowed && (math.IsNaN(fault.Slowdown) || fault.Slowdown < 1 || fault.Slowdown > 1000):
			return cli.Usagef("--fail %q: the factor must be from 1 to 1000", text)
		}
		fault.Disk = layout.DiskIndex(index)
		s.Faults = append(s.Faults, fault)
	}
	return nil
}

// setViewers makes a group for each level.
func (f *simulateFlags) setViewers() error {
	known := []string{"auto", mrv.Low.String(), mrv.Medium.String(), mrv.High.String()}
	names := strings.Split(strings.ToLower(f.level), ",")
	for i, name := range names {
		level := slices.Index(known, name)
		if level < 0 {
			return cli.Usagef("--level: unknown level %q: choose from %s", name, strings.Join(known, ", "))
		}
		group := f.viewers
		group.Count = (f.viewers.Count + i) / len(names)
		group.Level, group.Adaptive, group.Stay = uint8(level), level == 0, !group.FromStart
		if group.Count > 0 {
			f.scenario.Viewers = append(f.scenario.Viewers, group)
		}
	}
	return nil
}

func (f *simulateFlags) setTitles(titles []*title.Title) error {
	s, pictures := &f.scenario, 0
	for _, t := range titles {
		if pictures += f.copies * len(t.Pictures); pictures > maxPlanPictures {
			return cli.Usagef("--copies: the titles would have more than %d pictures", maxPlanPictures)
		}
		simulated := t.Simulated()
		for range f.copies {
			rank := len(s.Titles) + 1
			if simulated.Name = fmt.Sprintf("%d %s", rank, t.Name); f.skew > 0 {
				simulated.Popularity = math.Pow(float64(rank), -f.skew)
			}
			s.Titles = append(s.Titles, simulated)
		}
	}
	return nil
}
