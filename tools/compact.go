package tools

import (
	"context"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

func compactCommand() *cli.Command {
	return &cli.Command{
		Name: "compact", Args: "DIR",
		Summary:  "Move fragmented and misplaced files to their proper layout",
		About:    "It also gives views to files that were stored before their format was understood.",
		Examples: []cli.Example{{Does: "Tidy up after many overwrites", Line: "mrvfs compact /mnt/video"}},
		Define: func(*pflag.FlagSet) cli.Action {
			return func(ctx context.Context, c *cli.Console, args []string) error {
				return runUpkeep(c, "compacting", "moved", func(progress func(fs.Progress)) (fs.UpkeepReport, error) {
					return control.Compact(ctx, args[0], progress)
				})
			}
		},
	}
}
