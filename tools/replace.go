package tools

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
)

func replaceCommand() *cli.Command {
	return &cli.Command{
		Name: "replace", Args: "DIR INDEX DISK",
		Summary: "Put a new disk in the place of a failed or failing one",
		About: `INDEX is the old disk's, as status shows it. DISK must be at least as large. A disk
that still works is copied, and a failed one is rebuilt from parity; either way
only the blocks in use move. DISK may be the failed disk itself, if it is back.`,
		Examples: []cli.Example{{Does: "Rebuild disk 2 onto a new one", Line: "mrvfs replace /mnt/video 2 /dev/sdf"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			var o fs.DiskOptions
			addDiskOptions(flags, &o)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				index, err := strconv.ParseUint(args[1], 10, 32)
				if err != nil {
					return cli.Usagef("INDEX is a number from 0, not %q", args[1])
				}
				r := recruits{dir: args[0], disks: args[2:], options: o}
				if err := r.look(ctx); err != nil {
					return err
				}
				if have := len(r.before.Disks); int(index) >= have {
					return fmt.Errorf("the volume has disks 0 to %d, and no disk %d", have-1, index)
				}
				return r.enlist(ctx, r.before.Disks[index].Size, func() error {
					return runUpkeep(c, "rebuilding", "rebuilt", func(progress func(fs.Progress)) (fs.UpkeepReport, error) {
						return control.Replace(ctx, r.dir, layout.DiskIndex(index), r.disks[0], progress)
					})
				})
			}
		},
	}
}
