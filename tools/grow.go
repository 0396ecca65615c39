package tools

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/fs/control"
	"mrvfs/layout"
	"mrvfs/tools/internal/cli"
)

func growCommand() *cli.Command {
	return &cli.Command{
		Name: "grow", Args: "DIR DISK...",
		Summary: "Add disks to a mounted volume, and spread its files over them",
		About: `The disks belong to the volume as soon as they are measured, and every later mount
needs them. If the spreading is interrupted, compact completes it.`,
		Examples: []cli.Example{{Does: "Add two disks", Line: "mrvfs grow /mnt/video /dev/sdf /dev/sdg"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			var o fs.DiskOptions
			addDiskOptions(flags, &o)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				r := recruits{dir: args[0], disks: args[1:], options: o}
				if err := r.look(ctx); err != nil {
					return err
				}
				if total := len(r.before.Disks) + len(r.disks); total > layout.MaxDisks {
					return fmt.Errorf("a volume has at most %d disks, not %d", layout.MaxDisks, total)
				}
				return r.enlist(ctx, 0, func() error {
					return runUpkeep(c, "spreading", "moved", func(progress func(fs.Progress)) (fs.UpkeepReport, error) {
						return control.Grow(ctx, r.dir, r.disks, progress)
					})
				})
			}
		},
	}
}

// recruits are disks that are to join the volume mounted on dir.
type recruits struct {
	dir     string
	disks   []string
	options fs.DiskOptions
	before  fs.Status
}

// look learns the state of the volume, and refuses one that cannot take disks.
func (r *recruits) look(ctx context.Context) (err error) {
	if r.before, err = control.Status(ctx, r.dir); err == nil && r.before.ReadOnly {
		return fmt.Errorf("%s is mounted read-only", r.dir)
	}
	return err
}

// enlist makes the disks ready and runs job. If that fails, the images made for
// it are removed, but only when it is certain that none has become a member.
func (r *recruits) enlist(ctx context.Context, least int64, job func() error) error {
	undo, err := fs.Provide(r.disks, r.before, least, r.options)
	if err != nil {
		return suggestForce(err)
	}
	if err = job(); err == nil {
		return nil
	}
	same := func(a, b fs.DiskStatus) bool { return a.UUID == b.UUID && a.Name == b.Name }
	if after, errStatus := control.Status(ctx, r.dir); errStatus == nil && slices.EqualFunc(r.before.Disks, after.Disks, same) {
		return errors.Join(err, undo())
	}
	return err
}
