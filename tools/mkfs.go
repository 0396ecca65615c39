package tools

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
)

func mkfsCommand() *cli.Command {
	return &cli.Command{
		Name: "mkfs", Args: "DISK...",
		Summary: "Format disks as a new volume and measure their speed",
		About: `A volume has 1 to 64 disks, which may differ in size. Their order here gives
their indexes, and never matters again. The disks should be idle, since
admission relies on the speeds measured now.

A disk that holds a filesystem, a partition table, swap space, or part of a
RAID, LVM or LUKS volume is refused unless forced. One that is in use is always
refused. When anything is refused, nothing has been written or created.`,
		Examples: []cli.Example{
			{Does: "Try it on four image files", Line: "mrvfs mkfs --size 4G d0.img d1.img d2.img d3.img"},
			{Does: "Make a volume that survives the loss of one disk", Line: "mrvfs mkfs --parity 1 --label films /dev/sd[b-e]"},
		},
		Define: defineMkfs,
	}
}

func defineMkfs(flags *pflag.FlagSet) cli.Action {
	var o fs.FormatOptions
	kind := flags.String("layout", "auto", "place new files by this `LAYOUT`: auto, none, aid3, aid5, zlevel or periodic")
	flags.IntVar(&o.Parity, "parity", 0, "survive the loss of `N` disks: 0, 1 or 2")
	flags.StringVarP(&o.Label, "label", "L", "", "give the volume a `NAME` to mount it by")
	flags.Var((*cli.Size)(&o.SegmentSize), "segment", "cut files into segments of this size, not of one that suits the measured speeds")
	addDiskOptions(flags, &o.DiskOptions)
	return func(_ context.Context, c *cli.Console, disks []string) (err error) {
		if o.Layout, err = layout.ParseKind(*kind); err != nil {
			return cli.Usagef("%w", err)
		}
		if o.Parity < 0 || o.Parity > layout.MaxParity {
			return cli.Usagef("--parity is 0, 1 or 2, not %d", o.Parity)
		}
		bar := c.Steps("calibrating")
		o.Progress = follower(bar)
		info, err := fs.Format(disks, o)
		bar.Close()
		if err != nil {
			return suggestForce(err)
		}
		c.Printf("volume %s: layout %s\n", volumeName(info.Label, info.UUID.String()), describeLayout(info.Layout.String(), info.Parity, info.SegmentSize))
		table := c.Table(append([]string{"INDEX", "DISK", "SIZE"}, calibrationHeadings...)...)
		for i, m := range info.Members {
			rate, position, seek := calibrationCells(m.Calibration)
			table.Row(i, disks[i], cli.Size(m.Size), rate, position, seek)
		}
		return table.Flush()
	}
}

// addDiskOptions declares the flags of the commands that overwrite disks.
func addDiskOptions(flags *pflag.FlagSet, o *fs.DiskOptions) {
	flags.Var((*cli.Size)(&o.Size), "size", "create missing disks as sparse image files of this size")
	flags.BoolVarP(&o.Force, "force", "f", false, "overwrite disks that hold something")
}

func suggestForce(err error) error {
	if errors.Is(err, fs.ErrOccupied) {
		return fmt.Errorf("%w\nnothing was written; --force overwrites what the disks hold", err)
	}
	return err
}

func volumeName(label, uuid string) string {
	if label == "" {
		return uuid
	}
	return fmt.Sprintf("%q (%s)", label, uuid)
}

// follower returns a function that moves bar.
func follower(bar *cli.Progress) func(fs.Progress) {
	return func(p fs.Progress) { bar.Set(p.Done, p.Total) }
}
