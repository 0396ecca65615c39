// Mrvfs-gateway shows several mrvfs servers as one, and copies popular titles
// between them. Run "mrvfs-gateway --help" for its flags.
package main

import (
	"os"

	"mrvfs/tools/gateway"
)

func main() { os.Exit(gateway.Main(os.Args[1:])) }
