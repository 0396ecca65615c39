package tools

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/plan/drive"
)

// driveFlags describe the disks of a planning command: a preset, overridden by
// a volume's calibration, overridden by single figures.
type driveFlags struct {
	// own holds just these flags, so that changes to them can be told.
	own            *pflag.FlagSet
	preset         string
	volume         string
	rate           cli.Rate
	size           cli.Size
	position, seek time.Duration
	prices         drive.Prices
}

func addDriveFlags(flags *pflag.FlagSet, priced bool) *driveFlags {
	f := &driveFlags{own: pflag.NewFlagSet("disk", pflag.ContinueOnError)}
	f.own.SortFlags = false
	f.own.StringVar(&f.preset, "preset", drive.Presets()[0].Name, "the `KIND` of disk: "+drive.Names())
	f.own.StringVar(&f.volume, "volume", "", "take the disk's speed from a volume: the `PATH` of its mount, or of one of its disks")
	f.own.Var(&f.rate, "disk-rate", "the transfer rate, in bits per second")
	f.own.DurationVar(&f.position, "position", 0, "the time to the first byte in elevator order")
	f.own.DurationVar(&f.seek, "seek", 0, "the time to the first byte at a random place")
	f.own.Var(&f.size, "disk-size", "the size of one disk")
	if priced {
		f.own.Float64Var(&f.prices.Disk, "disk-price", 0, "the `PRICE` of one disk, in place of the preset's")
		f.own.Float64Var(&f.prices.MemoryGiB, "memory-price", 0, "the `PRICE` of 1G of memory, in place of the preset's")
		f.own.Float64Var(&f.prices.StoredGiB, "storage-price", 0, "a further `PRICE` for each 1G of titles stored")
	}
	flags.AddFlagSet(f.own)
	return f
}

func (f *driveFlags) given() bool {
	given := false
	f.own.VisitAll(func(flag *pflag.Flag) { given = given || flag.Changed })
	return given
}

func (f *driveFlags) load(ctx context.Context) (drive.Model, error) {
	m, err := drive.Preset(f.preset)
	if err != nil {
		return m, cli.Usagef("--preset: %w", err)
	}
	if f.volume != "" {
		c, err := slowestCalibration(ctx, f.volume)
		if err != nil {
			return m, fmt.Errorf("--volume: %w", err)
		}
		m = m.Calibrated(c)
		m.Name = f.volume
	}
	c, size, rate := m.Calibration(), cli.Size(m.Size), rateOf(m.Rate)
	if err := cmp.Or(
		overrideFlag(f.own, "disk-rate", &rate, f.rate, 1e6, maxPlanRate),
		overrideFlag(f.own, "disk-size", &size, f.size, layout.MinDiskSize, 1<<50),
		overrideFlag(f.own, "position", &c.Position, f.position, 0, time.Second),
		overrideFlag(f.own, "seek", &c.Seek, f.seek, 0, time.Second),
		overrideFlag(f.own, "disk-price", &m.Prices.Disk, f.prices.Disk, 0, maxPlanPrice),
		overrideFlag(f.own, "memory-price", &m.Prices.MemoryGiB, f.prices.MemoryGiB, 1/maxPlanPrice, maxPlanPrice),
		overrideFlag(f.own, "storage-price", &m.Prices.StoredGiB, f.prices.StoredGiB, 0, maxPlanPrice),
	); err != nil {
		return m, err
	}
	if f.own.Changed("position") || f.own.Changed("seek") {
		if f.own.Changed("seek") && c.Seek < c.Position {
			return m, cli.Usagef("--seek %v is less than the %v in elevator order: give --position too", c.Seek, roughly(c.Position.Seconds()))
		}
		m = m.Calibrated(c)
	}
	m.Rate, m.Size = bytesPerSecond(rate), int64(size)
	return m, nil
}

// overrideFlag sets *to if the flag was given.
func overrideFlag[T cmp.Ordered](flags *pflag.FlagSet, name string, to *T, value, least, most T) error {
	if !flags.Changed(name) {
		return nil
	}
	*to = value
	return flagWithin(name, value, least, most)
}

// slowestCalibration returns the worst of each figure over a volume's disks,
// since streams visit them all.
func slowestCalibration(ctx context.Context, path string) (layout.Calibration, error) {
	all, err := volumeCalibrations(ctx, path)
	if err != nil {
		return layout.Calibration{}, err
	}
	slowest := layout.Calibration{Rate: bytesPerSecond(maxPlanRate)}
	for _, c := range all {
		slowest = layout.Calibration{Rate: min(slowest.Rate, c.Rate), Position: max(slowest.Position, c.Position), Seek: max(slowest.Seek, c.Seek)}
	}
	if slowest.Rate <= 0 {
		return slowest, errors.New("a disk has no measured rate: run mrvfs calibrate")
	}
	return slowest, nil
}

func volumeCalibrations(ctx context.Context, path string) ([]layout.Calibration, error) {
	var all []layout.Calibration
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		status, err := control.Status(ctx, path)
		for _, d := range status.Disks {
			all = append(all, d.Calibration)
		}
		return all, err
	}
	volume, err := fs.Inspect([]string{path})
	for _, m := range volume.Members {
		all = append(all, m.Calibration)
	}
	return all, err
}
