package tools

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

func infoCommand() *cli.Command {
	return &cli.Command{
		Name: "info", Args: "PATH",
		Summary: "Describe a file: its coding, its levels and where it lies",
		About: `PATH is a file on a mount or, with --disk, on a volume that is not mounted. For a
file that has no views it says why.`,
		Examples: []cli.Example{{Does: "See how large a film's views are", Line: "mrvfs info /mnt/video/movie.ts"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			asJSON := flags.Bool("json", false, "print JSON")
			volume := addOffline(flags)
			return func(_ context.Context, c *cli.Console, args []string) error {
				info, err := describeFile(c, volume, args[0])
				switch {
				case err != nil:
					return err
				case *asJSON:
					return c.JSON(info)
				}
				return printInfo(c, info)
			}
		},
	}
}

func describeFile(c *cli.Console, volume *offline, name string) (info fs.FileInfo, err error) {
	if len(volume.disks) == 0 {
		return control.Info(name)
	}
	err = volume.read(c, func(v *fs.Volume) error {
		info, err = v.Info(inVolume(name))
		return err
	})
	return info, err
}

func printInfo(c *cli.Console, info fs.FileInfo) error {
	facts := c.Table()
	facts.Row("size", fmt.Sprintf("%s (%d bytes), %s on the disks", cli.Size(info.Size), info.Size, cli.Size(info.Stored)))
	facts.Row("layout", describeLayout(info.Layout, info.Parity, info.SegmentSize))
	for _, fact := range [][2]string{{"container", info.Container}, {"codec", info.Codec}, {"no views", info.Reason}} {
		if fact[1] != "" {
			facts.Row(fact[0], fact[1])
		}
	}
	if info.Duration > 0 {
		facts.Row("duration", time.Duration(info.Duration*float64(time.Second)).Round(10*time.Millisecond))
	}
	levels := c.Table("LEVEL", "SIZE", "SHARE", "RATE", "PICTURES")
	for _, l := range info.Levels {
		levels.Row(l.Name, cli.Size(l.Bytes), percent(float64(l.Bytes)/float64(max(info.Size, 1))), cli.Rate(l.BitRate).String()+"b/s", l.Pictures)
	}
	disks := c.Table("DISK", "HOLDS", "BY LEVEL")
	for _, d := range info.Disks {
		var parts []string
		for _, n := range d.Levels {
			parts = append(parts, cli.Size(n).String())
		}
		disks.Row(d.Disk, cli.Size(d.Bytes), strings.Join(parts, " + "))
	}
	return c.Tables(facts, levels, disks)
}

func describeLayout(layout string, parity int, segmentSize int64) string {
	return fmt.Sprintf("%s, parity %d, segments of %s", layout, parity, cli.Size(segmentSize))
}

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }
