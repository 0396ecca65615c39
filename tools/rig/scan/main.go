// Scan indexes a video as a mount would, and throws the index away. It prints
// the microseconds that this takes.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"mrvfs/mrv"
)

var preload = flag.Bool("preload", false, "read the file into memory before the clock starts")

func main() {
	if flag.Parse(); flag.NArg() != 1 {
		log.Fatal("usage: scan [-preload] FILE")
	}
	if err := scan(flag.Arg(0)); err != nil {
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
	var src io.ReaderAt = f
	if *preload {
		data := make([]byte, info.Size())
		if _, err := io.ReadFull(f, data); err != nil {
			return err
		}
		src = bytes.NewReader(data)
	}
	began := time.Now()
	summary, err := mrv.Build(src, info.Size(), io.Discard)
	if err != nil {
		return err
	}
	if summary.Reason != "" {
		return errors.New(summary.Reason)
	}
	fmt.Println(time.Since(began).Microseconds())
	return nil
}
