package tools

import (
	"context"
	"errors"
	"path"
	"syscall"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

func rmCommand() *cli.Command {
	return &cli.Command{
		Name: "rm", Args: "PATH...",
		Summary:  "Remove files or empty directories from a volume that is not mounted",
		Examples: []cli.Example{{Does: "Remove a film and so its views", Line: "mrvfs rm --disk d0.img --disk d1.img films/movie.ts"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			recursive := flags.BoolP("recursive", "r", false, "remove directories with all that they hold")
			return func(ctx context.Context, c *cli.Console, names []string) error {
				return volume.write(c, func(v *fs.Volume) error {
					return eachPath(ctx, names, func(name string) error { return remove(ctx, v, inVolume(name), *recursive) })
				})
			}
		},
	}
}

// remove empties a directory only after an attempt to remove it has shown that
// nothing but its contents stands in the way.
func remove(ctx context.Context, v *fs.Volume, name string, recursive bool) error {
	if name == "." {
		return errors.New("the root of the volume cannot be removed")
	}
	if err := v.Remove(name); !recursive || !errors.Is(err, syscall.ENOTEMPTY) {
		return err
	}
	entries, err := v.ReadDir(name)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if err := errors.Join(ctx.Err(), remove(ctx, v, path.Join(name, e.Name()), true)); err != nil {
			return err
		}
	}
	return v.Remove(name)
}
