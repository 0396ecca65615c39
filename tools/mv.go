package tools

import (
	"context"

	"github.com/spf13/pflag"

	"mrvfs/fs"
	"mrvfs/tools/internal/cli"
)

func mvCommand() *cli.Command {
	return &cli.Command{
		Name: "mv", Args: "PATH... TARGET",
		Summary:  "Rename or move files on a volume that is not mounted",
		About:    "If TARGET is a directory the files move into it. A file that has the new name is replaced.",
		Examples: []cli.Example{{Does: "Rename a film", Line: "mrvfs mv --disk d0.img --disk d1.img movie.ts classic.ts"}},
		Define: func(flags *pflag.FlagSet) cli.Action {
			volume := addOffline(flags)
			return func(ctx context.Context, c *cli.Console, args []string) error {
				sources, target := args[:len(args)-1], args[len(args)-1]
				return volume.write(c, func(v *fs.Volume) error {
					return eachPair(ctx, sources, target, isDirectory(v.Stat(inVolume(target))), func(from, to string) error {
						return v.Rename(inVolume(from), inVolume(to))
					})
				})
			}
		},
	}
}
