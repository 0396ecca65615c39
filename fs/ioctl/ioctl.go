// Package ioctl controls the reservation of a file that is open on a mount.
//
// A reservation belongs to the open file, and ends when that is closed. Errors
// match the errno under errors.Is: EBUSY when there is no room, EINVAL for a
// file without a reservation, ENOTTY on another filesystem. The header mrvfs.h
// in this folder offers the same to C, and states the contract.
package ioctl

import (
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mrvfs/fs/internal/abi"
)

// A Level is one of a video's views.
type Level uint32

// The levels.
const (
	Low Level = 1 + iota
	Medium
	High
)

// BitsPerSecond is a stream's rate.
type BitsPerSecond uint64

// OwnRate reserves what the video needs from moment to moment.
const OwnRate BitsPerSecond = 0

// Counters describe a stream.
type Counters struct {
	Paused, Writer bool
	// Rate is the mean rate that is reserved.
	Rate BitsPerSecond
	// Level is what an auto stream fetches now, and 0 for other streams.
	Level Level
	// Position is the offset at which the reader was last seen.
	Position int64
	// Bytes have been moved so far.
	Bytes int64
	// Buffered is the play time that is in memory ahead of the reader.
	Buffered time.Duration
	// Memory is the number of bytes that are reserved.
	Memory int64
	// Missed counts the deadlines that the disks did not meet.
	Seeks, Missed int64
}

// Reserve takes a reservation for f, or changes its rate. A writer's own rate is
// 20 Mb/s. From then on f bypasses the page cache.
func Reserve(f *os.File, rate BitsPerSecond) error {
	arg := abi.Reservation{Version: abi.Version, BitsPerSecond: uint64(rate)}
	if err := call(f, "reserve", abi.Reserve, unsafe.Pointer(&arg)); err != nil {
		return err
	}
	return bypassCache(f)
}

// SetLevel makes f read the view of another level, and moves its reservation to
// that view's rate. Offsets are then those of that view. The file must have
// been opened by a name with tokens, or with O_DIRECT.
func SetLevel(f *os.File, level Level) error {
	arg := abi.Level{Version: abi.Version, Level: uint32(level)}
	return call(f, "set level", abi.SetLevel, unsafe.Pointer(&arg))
}

// Pause lends the stream's disk time to ordinary I/O. It keeps its place.
func Pause(f *os.File) error { return call(f, "pause", abi.Pause, nil) }

// Resume ends a pause.
func Resume(f *os.File) error { return call(f, "resume", abi.Resume, nil) }

// ReadCounters describes f's stream.
func ReadCounters(f *os.File) (Counters, error) {
	var c abi.Counters
	err := call(f, "read counters", abi.GetCounters, unsafe.Pointer(&c))
	return Counters{
		Paused:   c.Flags&abi.Paused != 0,
		Writer:   c.Flags&abi.Writer != 0,
		Rate:     BitsPerSecond(c.BitsPerSecond),
		Level:    Level(c.Level),
		Position: int64(c.Position),
		Bytes:    int64(c.Bytes),
		Buffered: time.Duration(c.BufferedNanoseconds),
		Memory:   int64(c.Memory),
		Seeks:    int64(c.Seeks),
		Missed:   int64(c.Missed),
	}, err
}

func call(f *os.File, operation string, command abi.Command, arg unsafe.Pointer) error {
	return withDescriptor(f, operation, func(fd uintptr) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, uintptr(command), uintptr(arg)); errno != 0 {
			return errno
		}
		return nil
	})
}

func bypassCache(f *os.File) error {
	return withDescriptor(f, "set O_DIRECT", func(fd uintptr) error {
		flags, err := unix.FcntlInt(fd, unix.F_GETFL, 0)
		if err == nil {
			_, err = unix.FcntlInt(fd, unix.F_SETFL, flags|unix.O_DIRECT)
		}
		return err
	})
}

func withDescriptor(f *os.File, operation string, do func(fd uintptr) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	errControl := raw.Control(func(fd uintptr) { err = do(fd) })
	if err = errors.Join(errControl, err); err != nil {
		return &os.PathError{Op: operation, Path: f.Name(), Err: err}
	}
	return nil
}
