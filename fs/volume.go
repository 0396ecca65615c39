// Package fs is a volume of mrvfs as a library: what a mount offers, with no
// kernel in between.
//
// [Format] makes a volume of some disks and [Open] opens it. A [Volume] is an
// [io/fs.FS] that can also be written. Its paths are those of io/fs, such as
// "films/movie.ts", except that they need not be UTF-8. Symbolic links are
// followed inside the volume; one that is absolute or climbs above the root is
// an error. No permissions are checked: whoever can open the disks has it all.
//
// Whatever is written reads back exactly. If it is video it also gains views,
// which are opened by name as on a mount: "movie@low.ts" has the key pictures,
// and "movie@rt.ts" is either refused or never starved. [Volume.OpenLevel] and
// [File.Reserve] do the same without names, and [Volume.ReadBatch] hands the
// disks many reads at once. A program with a layered coding of its own supplies
// the levels itself, through [File.WriteSegment].
//
// Errors are [io/fs.PathError]s that match the errno which a mount would give.
// Writes reach the disks within seconds, or when Sync or [Volume.Close] returns.
package fs

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"syscall"

	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
)

const (
	// DefaultMemory applies when Options.Memory is 0.
	DefaultMemory = volume.DefaultMemory
	// MinMemory is the least that a volume works with.
	MinMemory = volume.MinMemory
	// DefaultUserShare applies when Options.UserShare is 0.
	DefaultUserShare = volume.DefaultUserShare
)

// The results of a volume. Their JSON forms are what the commands print.
type (
	// Status is the state of the disks and the streams.
	Status = volume.Status
	// DiskStatus is the health and load of one disk.
	DiskStatus = volume.DiskStatus
	// FileInfo says how a file is coded and where it lies.
	FileInfo = volume.FileInfo
	// Space is the size of a volume and what is free of it, in bytes of files.
	Space = volume.Space
	// Progress says how much of a long job is Done, out of a Total.
	Progress = volume.Progress
	// UpkeepReport says what a scrub, a rebuild or a compaction did.
	UpkeepReport = volume.UpkeepReport
	// CheckReport says what Check found.
	CheckReport = volume.CheckReport
	// Refused is the error of a reservation for which there is no room.
	Refused = volume.Refused //nolint:errname // It reads as errors.As(err, &refused).
)

// Options say how a volume is opened. The zero value is a good default.
type Options struct {
	// Memory bounds all buffers and caches, in bytes.
	Memory int64
	// Admission names the policy that accepts or refuses reservations.
	Admission string
	// NoSharing makes the viewers of one title read it separately.
	NoSharing bool
	// Degraded allows for disks that are missing, stale or failed.
	Degraded bool
	// ReadOnly writes nothing at all to the disks.
	ReadOnly bool
	// OrdinaryShare of each disk's time is never reserved. 0 gives the default.
	OrdinaryShare float64
	// StreamsPerUser, unless 0, and UserShare limit the reservations of each
	// user of a mount but root and its owner.
	StreamsPerUser int
	UserShare      float64
	// LimitHeap keeps Go's memory limit at what the volume's blocks leave of Memory,
	// plus 160 MB. It is for a program that does little but serve this volume.
	LimitHeap bool
	// Log is told of faults and repairs. Nil discards them.
	Log *slog.Logger
}

// A Volume is an open set of disks. Its methods may be called concurrently.
type Volume volume.Volume

var (
	_ fs.StatFS     = (*Volume)(nil)
	_ fs.ReadDirFS  = (*Volume)(nil)
	_ fs.ReadLinkFS = (*Volume)(nil)
)

func (v *Volume) core() *volume.Volume { return (*volume.Volume)(v) }

// Open locks and opens the volume on the named disks, which may come in any
// order. If it refuses a disk, it has written nothing.
func Open(names []string, o Options) (*Volume, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	disks, err := openDisks(names, o)
	if err != nil {
		return nil, err
	}
	v, err := volume.Open(disks, volume.Options{
		Memory: o.Memory, Admission: o.Admission, NoSharing: o.NoSharing, Degraded: o.Degraded,
		ReadOnly: o.ReadOnly, OrdinaryShare: o.OrdinaryShare, StreamsPerUser: o.StreamsPerUser, UserShare: o.UserShare,
		LimitHeap: o.LimitHeap, Log: o.Log,
	})
	if err != nil {
		return nil, errors.Join(err, layout.CloseAll(disks))
	}
	for _, d := range disks {
		if layout.Cached(d) {
			o.Log.Warn("the filesystem under this image refuses direct I/O, so it goes through the page cache", "disk", d.Name())
		}
	}
	return (*Volume)(v), nil
}

// openDisks opens the disks of a volume. A degraded one does without those that
// are gone, so that the command line which mounted it before still serves.
func openDisks(names []string, o Options) ([]layout.Disk, error) {
	mode := layout.ReadWrite
	if o.ReadOnly {
		mode = layout.ReadOnly
	}
	if !o.Degraded {
		return layout.OpenAll(names, mode)
	}
	if err := layout.Distinct(names); err != nil {
		return nil, err
	}
	var disks []layout.Disk
	var absent []error
	for _, name := range names {
		switch d, err := layout.Open(name, mode); {
		case err == nil:
			disks = append(disks, d)
		case isGone(err):
			absent = append(absent, err)
		default:
			return nil, errors.Join(err, layout.CloseAll(disks))
		}
	}
	if len(disks) == 0 && len(absent) > 0 {
		return nil, errors.Join(absent...)
	}
	for _, err := range absent {
		o.Log.Warn("going on without a disk", "cause", err)
	}
	return disks, nil
}

// isGone tells a disk that is not there from one that is busy or forbidden.
func isGone(err error) bool {
	gone := []error{
		fs.ErrNotExist, syscall.ENXIO, syscall.ENODEV, syscall.ENOMEDIUM, syscall.EIO,
		syscall.ECONNREFUSED, syscall.EHOSTUNREACH, syscall.ENETUNREACH, os.ErrDeadlineExceeded, context.DeadlineExceeded,
	}
	return slices.ContainsFunc(gone, func(target error) bool { return errors.Is(err, target) })
}

// Sync returns when everything written so far would survive a power cut.
func (v *Volume) Sync() error { return v.core().Sync() }

// Close stores all that was written and releases the disks. Its error reports
// any data that was lost since Open. Files must be closed first.
func (v *Volume) Close() error { return v.core().Close() }

// Space returns what df shows.
func (v *Volume) Space() Space { return v.core().Space() }

// Status reports on disks and streams. It never waits for a disk.
func (v *Volume) Status() Status { return v.core().Status() }
