package tools

import (
	"context"

	"github.com/spf13/pflag"

	"mrvfs/tools/internal/cli"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Args: "SHELL",
		Summary:  "Print the completion script for bash, zsh or fish",
		Examples: []cli.Example{{Does: "Complete commands and flags in this bash", Line: "source <(mrvfs completion bash)"}},
		Define: func(*pflag.FlagSet) cli.Action {
			return func(_ context.Context, c *cli.Console, args []string) error {
				script, err := root().Completion(args[0])
				c.Printf("%s", script)
				return err
			}
		},
	}
}
