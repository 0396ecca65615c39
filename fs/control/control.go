// Package control talks to a running mount: it describes files, reports the
// status, runs upkeep and unmounts.
//
// Wherever a function takes dir, any path on the mount will do, except that
// Unmount wants the mount point. Anyone who may use the mount may call Info and
// Status; the rest is for root and the user who mounted it. Cancelling the
// context stops a job, which can be run again later. All but Info need the
// caller to share the daemon's network namespace.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mrvfs/fs"
	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/rpc"
	"mrvfs/layout"
)

// ErrNotMounted is matched by the error for a path that is on no mrvfs mount.
var ErrNotMounted = mounts.ErrNotMounted

// maxAttribute is the kernel's limit on the size of an extended attribute.
const maxAttribute = 64 << 10

// Info describes a file or a view. It needs the right to read it.
func Info(path string) (fs.FileInfo, error) {
	var info fs.FileInfo
	if _, _, err := mounts.Holding(path); err != nil {
		return info, err
	}
	buf := make([]byte, maxAttribute)
	n, err := unix.Getxattr(path, rpc.InfoAttribute, buf)
	switch {
	case err == nil:
		err = json.Unmarshal(buf[:n], &info)
	case errors.Is(err, unix.ENODATA):
		return info, fmt.Errorf("%s is not a regular file", path)
	}
	if err != nil {
		return info, fmt.Errorf("%s: %w", path, err)
	}
	return info, nil
}

// Status reports on disks and streams. It never waits for a disk.
func Status(ctx context.Context, dir string) (fs.Status, error) {
	return call[fs.Status](ctx, dir, rpc.Request{Operation: rpc.Status}, nil)
}

// Calibrate measures every disk again and returns the results by disk index.
func Calibrate(ctx context.Context, dir string) ([]layout.Calibration, error) {
	return call[[]layout.Calibration](ctx, dir, rpc.Request{Operation: rpc.Calibrate}, nil)
}

// Scrub reads every block and heals what it can. Progress may be nil.
func Scrub(ctx context.Context, dir string, progress func(fs.Progress)) (fs.UpkeepReport, error) {
	return call[fs.UpkeepReport](ctx, dir, rpc.Request{Operation: rpc.Scrub}, progress)
}

// Compact moves fragmented and misplaced files to their proper layout.
func Compact(ctx context.Context, dir string, progress func(fs.Progress)) (fs.UpkeepReport, error) {
	return call[fs.UpkeepReport](ctx, dir, rpc.Request{Operation: rpc.Compact}, progress)
}

// Replace rebuilds the disk of the given index onto a new one. The daemon opens
// that disk and overwrites whatever it holds.
func Replace(ctx context.Context, dir string, index layout.DiskIndex, disk string, progress func(fs.Progress)) (fs.UpkeepReport, error) {
	return callWithDisks(ctx, dir, rpc.Request{Operation: rpc.Replace, Index: index}, []string{disk}, progress)
}

// Grow adds disks and rebalances. The daemon opens them and overwrites whatever
// they hold.
func Grow(ctx context.Context, dir string, disks []string, progress func(fs.Progress)) (fs.UpkeepReport, error) {
	return callWithDisks(ctx, dir, rpc.Request{Operation: rpc.Grow}, disks, progress)
}

// callWithDisks makes paths absolute, since the daemon has its own working directory.
func callWithDisks(ctx context.Context, dir string, r rpc.Request, disks []string, progress func(fs.Progress)) (fs.UpkeepReport, error) {
	for _, name := range disks {
		if !strings.Contains(name, "://") {
			var err error
			if name, err = filepath.Abs(name); err != nil {
				return fs.UpkeepReport{}, err
			}
		}
		r.Disks = append(r.Disks, []byte(name))
	}
	return call[fs.UpkeepReport](ctx, dir, r, progress)
}
