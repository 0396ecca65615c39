// Package tools holds the commands of mrvfs: their flags, their output and
// their progress bars, one command to a file. The work itself is done by
// package fs.
package tools

import (
	"os"
	"path/filepath"

	"mrvfs/tools/internal/cli"
)

// Main runs the command line args, whose first word is the program's name, and
// returns the exit status.
func Main(args []string) int {
	if os.Getenv("PATH") == "" { // mount(8) and umount(8) give their helpers none.
		_ = os.Setenv("PATH", "/usr/bin:/bin") // It fails only for a bad name.
	}
	for _, helper := range helpers() {
		if helper.Name == filepath.Base(args[0]) {
			return helper.Main(args[1:])
		}
	}
	if len(args) == 2 && args[1] == "--version" {
		return root().Main([]string{"version"})
	}
	return root().Main(args[1:])
}

// root is the table of commands, in the order in which help lists them.
func root() *cli.Command {
	return &cli.Command{
		Name:    "mrvfs",
		Summary: "Keep video on several disks, with smaller views and guaranteed playback",
		About: `A DISK is a block device, an image file or an NBD export, of 64M or more. An
export is nbd://HOST[:PORT][/NAME], nbds://... with TLS, or
nbd+unix:///[NAME]?socket=PATH.

Sizes take K, M, G and T, in powers of 1024. Rates are in bits per second, so
20M is 20,000,000. Results go to standard output and messages to standard error;
progress shows only on a terminal. The exit status is 0 for success, 1 for
failure and 2 for a wrong command line, except from fsck.`,
		Examples: []cli.Example{
			{Does: "See it work, in a temporary folder", Line: "mrvfs demo"},
			{Does: "Learn about one command", Line: "mrvfs mount --help"},
		},
		Commands: []*cli.Command{
			mkfsCommand(), mountCommand(), unmountCommand(), fsckCommand(),
			infoCommand(), statusCommand(),
			lsCommand(), rmCommand(), mvCommand(), putCommand(), getCommand(),
			calibrateCommand(), scrubCommand(), replaceCommand(), growCommand(), compactCommand(),

			planCommand(), simulateCommand(),
			demoCommand(), versionCommand(), completionCommand(), manualCommand(),
		},
	}
}
