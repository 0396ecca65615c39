// Package abi lays out the ioctls of an open file, for the mount and for its Go
// client. It mirrors fs/ioctl/mrvfs.h, which is the contract and says what each
// field means. Nothing here may ever change; reserved fields may gain a meaning.
package abi

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Version is in every argument.
const Version = 1

// A Command is an ioctl number.
type Command uint32

// Architectures differ in how they mark an ioctl's direction, so the marks are
// taken from well-known numbers.
const (
	directionMask = 0xe000_0000
	noArgument    = unix.BLKRRPART & directionMask
	toDaemon      = unix.FS_IOC_SETFLAGS & directionMask
	fromDaemon    = unix.FS_IOC_GETFLAGS & directionMask
	magic         = 0xd6 << 8
	sizeShift     = 16
)

// The commands.
const (
	Reserve     = Command(toDaemon | unsafe.Sizeof(Reservation{})<<sizeShift | magic | 1)
	SetLevel    = Command(toDaemon | unsafe.Sizeof(Level{})<<sizeShift | magic | 2)
	Pause       = Command(noArgument | magic | 3)
	Resume      = Command(noArgument | magic | 4)
	GetCounters = Command(fromDaemon | unsafe.Sizeof(Counters{})<<sizeShift | magic | 5)
)

// Reservation is struct mrvfs_reservation.
type Reservation struct {
	Version       uint32
	Flags         uint32
	BitsPerSecond uint64
	Reserved      [2]uint64
}

// Level is struct mrvfs_level.
type Level struct {
	Version  uint32
	Level    uint32
	Reserved [3]uint64
}

// The bits of Counters.Flags.
const (
	Paused = 1 << iota
	Writer
)

// Counters is struct mrvfs_counters.
type Counters struct {
	Version             uint32
	Flags               uint32
	BitsPerSecond       uint64
	Position            uint64
	Bytes               uint64
	BufferedNanoseconds uint64
	Memory              uint64
	Seeks               uint64
	Missed              uint64
	Level               uint32
	Padding             uint32
	Reserved            [7]uint64
}
