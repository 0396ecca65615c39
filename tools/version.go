package tools

import (
	"cmp"
	"context"
	"runtime"
	"runtime/debug"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
)

// release is set by the linker in packaged builds.
var release string

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(release, info.Main.Version)
	}
	return release
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:     "version",
		Summary:  "Print the version",
		Examples: []cli.Example{{Does: "Find out what to put in a bug report", Line: "mrvfs version"}},
		Define: func(*pflag.FlagSet) cli.Action {
			return func(_ context.Context, c *cli.Console, _ []string) error {
				c.Printf("mrvfs %s (%s, %s/%s)\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
				return nil
			}
		},
	}
}
