// Scan indexes a video as a mount would, and throws the index away. It prints
// the microseconds that this takes.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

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
	began := time.Now()
	summary, err := mrv.Build(f, info.Size(), io.Discard)
	if err != nil {
		return err
	}
	if summary.Reason != "" {
		return errors.New(summary.Reason)
	}
	fmt.Println(time.Since(began).Microseconds())
	return nil
}
