// Smallfiles creates or visits many small files under a directory, and prints
// the mean microseconds for one.
//
//	create  makes them all, and syncs
//	lookup  finds a random tenth by name, each for the first time
//	stat    asks the filesystem, not the kernel's cache, about the same tenth
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

var (
	count        = flag.Int("n", 100_000, "files")
	perDirectory = flag.Int("per-directory", 1000, "files in each directory")
	content      = flag.String("content", "", "file to copy into each, instead of 100 bytes")
)

func main() {
	flag.Parse()
	if flag.NArg() != 2 {
		log.Fatal("usage: smallfiles [flags] create|lookup|stat DIR")
	}
	var (
		began = time.Now()
		n     int
		err   error
	)
	switch root := flag.Arg(1); flag.Arg(0) {
	case "create":
		n, err = *count, create(root)
	case "lookup":
		n, err = visit(root, 0)
	case "stat":
		n, err = visit(root, unix.AT_STATX_FORCE_SYNC)
	default:
		err = fmt.Errorf("unknown work %q", flag.Arg(0))
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", float64(time.Since(began).Microseconds())/float64(n))
}

func pathOf(root string, i int) string {
	return filepath.Join(root, strconv.Itoa(i / *perDirectory), fmt.Sprintf("title-%d.ts", i))
}

func create(root string) (err error) {
	data := make([]byte, 100)
	if *content != "" {
		data, err = os.ReadFile(*content)
	}
	for i := 0; i < *count && err == nil; i++ {
		if i%*perDirectory == 0 {
			err = os.Mkdir(filepath.Dir(pathOf(root, i)), 0o755)
		}
		err = errors.Join(err, os.WriteFile(pathOf(root, i), data, 0o644))
	}
	if err != nil {
		return err
	}
	dir, err := os.Open(root)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func visit(root string, flags int) (n int, err error) {
	sample := rand.New(rand.NewPCG(1, 1)).Perm(*count)[:max(*count/10, 1)]
	for _, i := range sample {
		if err := unix.Statx(unix.AT_FDCWD, pathOf(root, i), flags, unix.STATX_BASIC_STATS, new(unix.Statx_t)); err != nil {
			return 0, fmt.Errorf("%s: %w", pathOf(root, i), err)
		}
	}
	return len(sample), nil
}
