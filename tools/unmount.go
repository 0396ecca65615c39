package tools

import (
	"context"

	"github.com/spf13/pflag"

	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

func unmountCommand() *cli.Command {
	return &cli.Command{
		Name: "unmount", Args: "DIR",
		Summary: "Store all data, detach a mount and release its disks",
		About: `It returns when all data is on the disks and the disks are free. If they have
failed it still detaches and releases them, and reports the loss. It also clears
a mount whose daemon has died.`,
		Examples: []cli.Example{{Does: "Unmount before pulling the disks", Line: "mrvfs unmount /mnt/video"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			force := flags.BoolP("force", "f", false, "unmount even if files are open; what was written to them is kept")
			return func(ctx context.Context, _ *cli.Console, args []string) error {
				return control.Unmount(ctx, args[0], *force)
			}
		},
	}
}
