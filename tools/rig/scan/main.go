// Scan indexes a video as a mount would, and throws the index away.
package main

import (
	"errors"
	"io"
	"log"
	"os"

	"mrvfs/mrv"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: scan FILE")
	}
	if err := scan(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func scan(name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	summary, err := mrv.Build(f, info.Size(), io.Discard)
	if err == nil && summary.Reason != "" {
		return errors.New(summary.Reason)
	}
	return err
}
