package fs_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/mrv"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// scratchVolume formats three image files, and opens them.
func scratchVolume() (v *fs.Volume, remove func()) {
	dir, err := os.MkdirTemp("", "mrvfs")
	check(err)
	disks := []string{filepath.Join(dir, "0"), filepath.Join(dir, "1"), filepath.Join(dir, "2")}
	_, err = fs.Format(disks, fs.FormatOptions{Layout: layout.ZLevel, DiskOptions: fs.DiskOptions{Size: 64 << 20}})
	check(err)
	v, err = fs.Open(disks, fs.Options{Memory: 128 << 20, NoSharing: true})
	check(err)
	return v, func() { check(errors.Join(v.Close(), os.RemoveAll(dir))) }
}

func Example() {
	disks := []string{"/dev/sdb", "/dev/sdc", "/dev/sdd"}
	_, err := fs.Format(disks, fs.FormatOptions{Label: "films", Parity: 1})
	check(err)
	v, err := fs.Open(disks, fs.Options{})
	check(err)
	defer func() { check(v.Close()) }()

	movie, err := v.Create("movie.ts")
	check(err)
	_, err = io.Copy(movie, os.Stdin)
	check(errors.Join(err, movie.Close()))

	preview, err := v.OpenLevel(context.Background(), "movie.ts", mrv.Low)
	check(err)
	defer preview.Close()
	check(preview.Reserve(0))
	_, err = io.Copy(os.Stdout, preview)
	check(err)
}

func ExampleFile_WriteSegment() {
	v, remove := scratchVolume()
	defer remove()

	f, err := v.Create("layered")
	check(err)
	defer f.Close()
	check(f.WriteSegment([]byte("base 1"), []byte("more 1"), []byte("fine 1"), []byte("finest 1")))
	check(f.WriteSegment([]byte("base 2"), []byte("more 2"), []byte("fine 2"), []byte("finest 2")))

	segments, err := f.Segments()
	check(err)
	for _, s := range segments {
		components, err := f.ReadSegment(s, 2)
		check(err)
		fmt.Printf("%q\n", components)
	}
	// Output:
	// ["base 1" "more 1"]
	// ["base 2" "more 2"]
}

func ExampleVolume_ReadBatch() {
	v, remove := scratchVolume()
	defer remove()

	f, err := v.Create("words")
	check(err)
	defer f.Close()
	_, err = io.WriteString(f, "one two three")
	check(err)

	batch := []fs.Request{
		{File: f, Offset: 8, Buffer: make([]byte, 100)},
		{File: f, Offset: 0, Buffer: make([]byte, 3)},
	}
	check(v.ReadBatch(context.Background(), batch))
	for _, r := range batch {
		fmt.Println(string(r.Buffer[:r.N]), r.Err)
	}
	// Output:
	// three EOF
	// one <nil>
}

func ExampleRefused() {
	v, remove := scratchVolume()
	defer remove()

	f, err := v.Create("data")
	check(err)
	_, err = f.Write(make([]byte, 1<<20))
	check(errors.Join(err, f.Close()))

	for range 1000 {
		viewer, err := v.Open("data@rt=100M")
		if _, refused := errors.AsType[*fs.Refused](err); refused {
			fmt.Println("the volume is full")
			break
		}
		check(err)
		defer viewer.Close()
	}
	// Output: the volume is full
}
