// Package tools holds the commands of mrvfs: their flags, their output and
// their progress bars, one command to a file. The work itself is done by
// package fs.
package tools

import "mrvfs/tools/internal/cli"

// Main runs the command line args, whose first word is the program's name, and
// returns the exit status.
func Main(args []string) int {
	return root().Main(args[1:])
}

// root is the table of commands, in the order in which help lists them.
func root() *cli.Command {
	return &cli.Command{
		Name:    "mrvfs",
		Summary: "Keep video on several disks, with smaller views and guaranteed playback",
		About: `Sizes take K, M, G and T, in powers of 1024. Rates are in bits per second, so
20M is 20,000,000. Results go to standard output and messages to standard error.`,
		Commands: []*cli.Command{
			// volumes

			// planning
		},
	}
}
