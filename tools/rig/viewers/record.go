package main

import (
	"context"
	"errors"
	"os"
	"time"
)

// A recording is how one steady writer fared.
type recording struct {
	err     error
	slowest time.Duration // of its writes
}

// record writes the source video to a new file at a steady rate, as a camera would.
func record(ctx context.Context, path string) (r recording) {
	in, err := os.Open(*source)
	if err != nil {
		return recording{err: err}
	}
	defer in.Close()
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return recording{err: err}
	}
	buf, began := make([]byte, readSize), time.Now()
	for off := int64(0); ctx.Err() == nil && r.err == nil; off += readSize {
		time.Sleep(time.Until(began.Add(time.Duration(float64(8*off) / *recordRate * float64(time.Second)))))
		if _, r.err = in.ReadAt(buf, off); r.err == nil {
			asked := time.Now()
			_, r.err = out.Write(buf)
			r.slowest = max(r.slowest, time.Since(asked))
		}
	}
	r.err = errors.Join(r.err, out.Sync(), out.Close())
	return r
}
