// Package layout holds the disks of a volume and the arithmetic that spreads
// bytes over them: striping, block checksums and parity. It knows neither
// files nor video.
package layout

import "time"

const (
	// SectorSize is the unit of allocation and of alignment. It suits disks
	// with 512-byte and with 4,096-byte sectors.
	SectorSize = 4096
	// BlockSize is the unit that is checksummed, buffered and read alone.
	BlockSize = 64 << 10
	// MaxDisks is the most disks that a volume can have.
	MaxDisks = 64
	// MinDiskSize is the size of the smallest usable disk.
	MinDiskSize = 64 << 20
)

// DiskIndex is a disk's place in its volume, counted from 0.
type DiskIndex uint8

// DiskOffset is a position on a disk, in bytes.
type DiskOffset int64

// BytesPerSecond is a transfer rate.
type BytesPerSecond float64

// An Extent is a range of whole sectors on one disk.
type Extent struct {
	Disk   DiskIndex
	Offset DiskOffset
	Length int64
}

// End returns the offset just past the extent.
func (e Extent) End() DiskOffset { return e.Offset + DiskOffset(e.Length) }

// A Disk is a block device, an image file or a remote export. Its methods may
// be called concurrently.
//
// A transfer moves the buffers in order, starting at off, and moves all of
// them or fails. The offset and each buffer's address and length are multiples
// of SectorSize.
type Disk interface {
	// Name is what the user called the disk.
	Name() string
	// Size is a multiple of SectorSize.
	Size() int64
	Read(bufs [][]byte, off DiskOffset) error
	Write(bufs [][]byte, off DiskOffset) error
	// Flush makes every write that has returned survive a power cut.
	Flush() error
	Close() error
}

// A Calibration is the measured speed of one disk.
type Calibration struct {
	// Rate is the sustained transfer rate in the disk's slowest zone.
	Rate BytesPerSecond `json:"bytes_per_second"`
	// Position is the mean time to the first byte of a read in elevator order.
	Position time.Duration `json:"position_ns"`
	// Seek is the mean time to the first byte of a read at a random place.
	Seek time.Duration `json:"seek_ns"`
}
