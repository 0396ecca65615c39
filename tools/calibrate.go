package tools

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
)

func calibrateCommand() *cli.Command {
	return &cli.Command{
		Name: "calibrate", Args: "[DIR|DISK...]",
		Summary: "Measure a volume's disks again",
		About: `Admission works from each disk's transfer rate in its slowest zone, its time to
position in elevator order, and its time to seek at random. Measure again after
moving the disks to another machine or network, at a time when they are idle.
It takes a mounted DIR, or the disks of a volume that is not mounted.`,
		Examples: []cli.Example{{Does: "Measure a mounted volume", Line: "mrvfs calibrate /mnt/video"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				results, err := calibrate(ctx, c, volume, args)
				if err != nil {
					return err
				}
				table := c.Table(append([]string{"INDEX"}, calibrationHeadings...)...)
				for i, result := range results {
					rate, position, seek := calibrationCells(result)
					table.Row(i, rate, position, seek)
				}
				return table.Flush()
			}
		},
	}
}

func calibrate(ctx context.Context, c *cli.Console, volume *offline, args []string) (results []layout.Calibration, err error) {
	if cli.IsTerminal(c.Err) {
		c.Notef("measuring, which takes a few seconds")
	}
	if len(args) == 1 && len(volume.disks) == 0 && isDirectory(os.Stat(args[0])) {
		return control.Calibrate(ctx, args[0])
	}
	if volume.disks = append(volume.disks, args...); len(volume.disks) == 0 {
		return nil, cli.Usagef("missing DIR or DISK")
	}
	err = volume.write(c, func(v *fs.Volume) error {
		results, err = v.Calibrate(ctx)
		return err
	})
	return results, err
}

var calibrationHeadings = []string{"RATE", "POSITION", "SEEK"}

func calibrationCells(c layout.Calibration) (rate, position, seek string) {
	return fmt.Sprintf("%.0f MB/s", c.Rate/1e6),
		fmt.Sprintf("%.2f ms", c.Position.Seconds()*1e3),
		fmt.Sprintf("%.2f ms", c.Seek.Seconds()*1e3)
}
