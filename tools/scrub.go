package tools

import (
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/tools/internal/cli"
)

func scrubCommand() *cli.Command {
	return &cli.Command{
		Name: "scrub", Args: "DIR",
		Summary: "Read every block of a mounted volume, and heal the bad ones",
		About: `Like all upkeep it takes only the disk time that streams and other work leave, and
is for root and the mount's owner. It fails if blocks are lost, and names their files.`,
		Examples: []cli.Example{{Does: "Find rot while parity can still mend it", Line: "mrvfs scrub /mnt/video"}},
		Define: func(*pflag.FlagSet) cli.Action {
			return func(ctx context.Context, c *cli.Console, args []string) error {
				return runUpkeep(c, "scrubbing", "checked", func(progress func(fs.Progress)) (fs.UpkeepReport, error) {
					return control.Scrub(ctx, args[0], progress)
				})
			}
		},
	}
}

// runUpkeep shows a job's progress, and then what it has done.
func runUpkeep(c *cli.Console, doing, done string, job func(func(fs.Progress)) (fs.UpkeepReport, error)) error {
	bar := c.Progress(doing)
	report, err := job(follower(bar))
	bar.Close()
	printDamaged(c, report.Damaged)
	if err != nil {
		return err
	}
	c.Printf("%s %s: %d blocks healed, %d lost\n", done, cli.Size(report.Bytes), report.Healed, report.Lost)
	if report.Skipped > 0 {
		c.Notef("%d files were in use or had no room to move to, and were left as they are", report.Skipped)
	}
	if report.Lost > 0 {
		return fmt.Errorf("%d blocks are lost: restore the damaged files from a backup", report.Lost)
	}
	return nil
}
