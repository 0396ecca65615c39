package tools

import (
	"context"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
)

func manualCommand() *cli.Command {
	return &cli.Command{
		Name: "manual", Args: "[DIR]",
		Summary:  "Write the manual pages into DIR, or print the reference as Markdown",
		Examples: []cli.Example{{Does: "Install the manual pages", Line: "mrvfs manual /usr/local/share/man/man8"}},
		Define: func(*pflag.FlagSet) cli.Action {
			return func(_ context.Context, c *cli.Console, args []string) error {
				if len(args) == 0 {
					c.Printf("%s", root().Markdown("Commands\n\nThis page is made from the program's own help, by `make docs`."))
					return nil
				}
				return writeManPages(args[0])
			}
		},
	}
}

func writeManPages(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, program := range append(helpers(), root()) {
		for name, page := range program.ManPages("mrvfs " + version()) {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(page), 0o644); err != nil {
				return err
			}
		}
	}
	return nil
}
