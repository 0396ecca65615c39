package tools

import (
	"context"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

// The exit statuses of fsck(8).
const (
	fsckRepaired    = 1
	fsckDamaged     = 4
	fsckFailure     = 8
	fsckUsage       = 16
	fsckInterrupted = 32
)

func fsckCommand() *cli.Command {
	return &cli.Command{
		Name: "fsck", Args: "DISK...",
		Summary: "Check a volume that is not mounted, and repair it",
		About: `A volume needs no check after a crash or a power cut. Without --repair nothing is
written. With it, superblocks and metadata are restored from their copies, the
record of free space is rebuilt, and files that have lost their names go to
lost+found.

The exit status is 0 if the volume is clean, 1 if it was repaired, 4 if damage is
left, 8 if the check could not run, and 16 for a wrong command line.`,
		Examples: []cli.Example{
			{Does: "Check the metadata and every block of data", Line: "mrvfs fsck --data /dev/sd[b-e]"},
			{Does: "Repair a volume, found by its label", Line: "mrvfs fsck --repair mrvfs:films"},
		},
		UsageStatus: fsckUsage, FailureStatus: fsckFailure,
		Define: func(flags *pflag.FlagSet) cli.Action { return addFsckFlags(flags).run },
	}
}

// A checker holds the flags of fsck.
type checker struct {
	fs.CheckOptions
	json bool
	*finder
}

func addFsckFlags(flags *pflag.FlagSet) *checker {
	k := &checker{}
	flags.BoolVar(&k.Repair, "repair", false, "mend what can be mended")
	flags.BoolVar(&k.Data, "data", false, "also read every block of every file")
	flags.BoolVar(&k.Degraded, "degraded", false, "check without disks that are missing, stale or failed")
	flags.BoolVar(&k.json, "json", false, "print the report as JSON")
	k.finder = addFinder(flags)
	return k
}

func (k *checker) run(ctx context.Context, c *cli.Console, sources []string) error {
	disks, err := k.resolve(sources)
	if err != nil {
		return err
	}
	report, err := k.check(ctx, c, disks)
	if err != nil {
		return suggestDegraded(err)
	}
	if k.json {
		err = c.JSON(report)
	} else {
		printCheck(c, report)
	}
	switch {
	case err != nil || report.Found == 0:
		return err
	case report.Left > 0:
		return cli.ExitError(fsckDamaged)
	}
	return cli.ExitError(fsckRepaired)
}

// check gives up on a check that only reads when ctx ends. A repair goes on.
func (k *checker) check(ctx context.Context, c *cli.Console, disks []string) (fs.CheckReport, error) {
	bar := c.Progress("checking")
	defer bar.Close()
	k.Progress = follower(bar)
	var (
		report fs.CheckReport
		done   = make(chan error, 1)
	)
	go func() {
		var err error
		report, err = fs.Check(disks, k.CheckOptions)
		done <- err
	}()
	for interrupt := ctx.Done(); ; interrupt = nil {
		select {
		case err := <-done:
			return report, err
		case <-interrupt:
			if !k.Repair {
				return fs.CheckReport{}, cli.ExitError(fsckInterrupted)
			}
			c.Notef("finishing the repair; interrupt again to stop at once")
		}
	}
}

func printCheck(c *cli.Console, r fs.CheckReport) {
	for _, p := range r.Problems {
		if p.Repaired {
			c.Printf("repaired: ")
		}
		c.Printf("%s\n", cli.Printable(p.Text))
	}
	printDamaged(c, r.Damaged)
	if r.Found == 0 {
		c.Printf("clean: %d inodes, %s in use\n", r.Inodes, cli.Size(r.UsedBytes))
	} else {
		c.Printf("problems: %d found, %d repaired, %d left\n", r.Found, r.Found-r.Left, r.Left)
	}
}

func printDamaged(c *cli.Console, files []string) {
	for _, name := range files {
		c.Printf("damaged file: %s\n", cli.Printable(name))
	}
}
