// Viewers plays video files the way many independent players would, through
// plain open and read, and prints how they fared as one line of JSON.
//
// Each viewer starts at its own place in the library, begins to play once it
// holds one second of video, and reads no more than -buffer ahead of its
// picture, following the file's real bit rate. A read that returns after its
// bytes were due is a stall. An open that fails with EBUSY is a refusal. A FILE
// may also be an http:// address, where a refusal is status 503.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	readSize = 128 << 10
	preroll  = time.Second
)

var (
	count      = flag.Int("n", 10, "viewers")
	ramp       = flag.Duration("ramp", 20*time.Second, "time over which the viewers arrive")
	hold       = flag.Duration("hold", 30*time.Second, "time for which all play after the last has arrived")
	buffer     = flag.Duration("buffer", 2*time.Second, "how far a viewer reads ahead of its picture")
	bulkRead   = flag.String("bulk-read", "", "file to read over and over, at full speed, meanwhile")
	bulkDest   = flag.String("bulk-write", "", "file to copy the first video to, over and over, meanwhile")
	recorders  = flag.Int("recorders", 0, "writers that record at a steady rate meanwhile")
	recordDir  = flag.String("record-dir", "", "directory that they write to")
	recordRate = flag.Float64("record-rate", 8e6, "their rate, in bits per second")
	source     = flag.String("source", "", "a copy of the first video on a fast disk, used for probing and -bulk-write")
)

type outcome struct {
	err     error
	startup time.Duration
	stalls  int
	bytes   int64
}

func main() {
	flag.Parse()
	files := flag.Args()
	if len(files) == 0 {
		log.Fatal("usage: viewers [flags] FILE...  (copies of one video)")
	}
	if *source == "" {
		*source = files[0]
	}
	line, err := probe(*source)
	if err != nil {
		log.Fatal(err)
	}
	total := *ramp + *hold
	if line.duration() < total+*buffer {
		log.Fatalf("the video lasts %v, the run needs %v", line.duration(), total+*buffer)
	}

	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), total)
	defer cancel()
	var (
		wg       sync.WaitGroup
		bulk     atomic.Int64
		outcomes = make([]outcome, *count)
	)
	if *bulkRead != "" {
		wg.Go(func() { repeat(ctx, func() error { return pump(ctx, *bulkRead, os.DevNull, &bulk) }) })
	}
	if *bulkDest != "" {
		wg.Go(func() { repeat(ctx, func() error { return pump(ctx, *source, *bulkDest, &bulk) }) })
	}
	recordings := make([]recording, *recorders)
	for i := range recordings {
		wg.Go(func() {
			time.Sleep(*ramp * time.Duration(i) / time.Duration(*recorders))
			recordings[i] = record(ctx, filepath.Join(*recordDir, fmt.Sprintf("camera%d.ts", i)))
		})
	}
	// A viewer who arrives late starts as far on as if it had been there from
	// the beginning, so the viewers of one file stay evenly spaced.
	perFile := time.Duration((*count + len(files) - 1) / len(files))
	spacing := (line.duration() - total - *buffer) / perFile
	for i := range outcomes {
		arrival := *ramp * time.Duration(i) / time.Duration(*count)
		from := spacing*time.Duration(i)/time.Duration(len(files)) + arrival
		wg.Go(func() {
			time.Sleep(arrival)
			outcomes[i] = watch(ctx, files[i%len(files)], line, from)
		})
	}
	wg.Wait()
	report(outcomes, recordings, bulk.Load(), time.Since(began))
}

func watch(ctx context.Context, path string, line timeline, from time.Duration) (o outcome) {
	asked := time.Now()
	first := line.offsetAt(from) &^ (readSize - 1)
	f, err := open(path, first)
	if err != nil {
		return outcome{err: err}
	}
	defer f.Close()

	var zero time.Time // when the picture at time 0 is or was due; unset during preroll
	from = line.timeAt(first)
	buf := make([]byte, readSize)
	for off := first; ctx.Err() == nil && off+readSize <= line.offsetAt(line.duration()); off += readSize {
		at := line.timeAt(off)
		if zero.IsZero() && at >= from+preroll {
			o.startup, zero = time.Since(asked), time.Now().Add(-from)
		}
		if !zero.IsZero() {
			time.Sleep(time.Until(zero.Add(at - *buffer)))
		}
		if o.err = f.read(buf, off); o.err != nil {
			return o
		}
		o.bytes += readSize
		if late := time.Since(zero.Add(at)); !zero.IsZero() && late > 0 {
			o.stalls++
			zero = zero.Add(late + preroll)
		}
	}
	if zero.IsZero() {
		o.startup, o.stalls = time.Since(asked), 1
	}
	return o
}

func repeat(ctx context.Context, job func() error) {
	for ctx.Err() == nil {
		if err := job(); err != nil {
			log.Fatal(err)
		}
	}
}

// pump copies one file to another and leaves the copy on disk.
func pump(ctx context.Context, from, to string, moved *atomic.Int64) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.Create(to)
	if err != nil {
		return err
	}
	defer out.Close()
	buf := make([]byte, 1<<20)
	for ctx.Err() == nil {
		n, _ := in.Read(buf)
		if n == 0 {
			break
		}
		if _, err := out.Write(buf[:n]); err != nil {
			return err
		}
		moved.Add(int64(n))
	}
	if to == os.DevNull {
		return unix.Fadvise(int(in.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
	return out.Sync()
}
