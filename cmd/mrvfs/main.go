// Mrvfs formats, mounts and maintains volumes of the mrvfs video filesystem.
// Run "mrvfs --help" for its commands.
package main

import (
	"os"

	"mrvfs/tools"
)

func main() { os.Exit(tools.Main(os.Args)) }
