package profile

import (
	"math"
	"time"

	"mrvfs/layout"
)

// A Disk is the cost model of one disk.
type Disk struct {
	layout.Calibration
	// Live disks serve streams.
	Live bool
}

// Positioning is what a read is charged before its first byte. A sweep may
// hold fewer reads than the calibration's, so it leans a third toward a random seek.
func (d Disk) Positioning() time.Duration { return (2*d.Position + d.Seek) / 3 }

// Transfer is how long so many bytes take to pass the head.
func (d Disk) Transfer(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / float64(d.Rate) * float64(time.Second))
}

// A Model is all that a profile depends on besides its plan. It never changes;
// a new one takes its place.
type Model struct {
	Disks []Disk
	// Memory is what streams may reserve.
	Memory int64
	// BlockSize is the cache's, at which jobs may be cut. Memory is charged in
	// real blocks even if a simulation's are larger.
	BlockSize int64
	// Ahead is how long before the reader needs it a job may fall due.
	Ahead time.Duration
	// Headroom charges streams for the loss of any one more disk.
	Headroom bool
}

const (
	// maxPatience bounds the smoothing, and so the wait at a start.
	maxPatience = 10 * time.Second
	minPatience = 10 * time.Millisecond
	// minJob is the least that is worth a system call and its bookkeeping.
	minJob = 128 << 10
	// manyStreams is more than jobs are ever cut to make room for.
	manyStreams = 8192
)

func (m *Model) live(i layout.DiskIndex) bool { return int(i) < len(m.Disks) && m.Disks[i].Live }

// Totals returns the number of live disks, their joint rate, and their mean
// positioning time.
func (m *Model) Totals() (disks int, rate layout.BytesPerSecond, positioning time.Duration) {
	for _, d := range m.Disks {
		if d.Live {
			disks, rate, positioning = disks+1, rate+d.Rate, positioning+d.Positioning()
		}
	}
	return disks, rate, positioning / time.Duration(max(disks, 1))
}

// Patience is how long memory could stand in for the disks. A stream that is
// smoothed over this long takes no greater share of memory than of disk time,
// so the bursts of all admitted streams fit in memory together.
func (m *Model) Patience() time.Duration {
	_, rate, _ := m.Totals()
	seconds := min(float64(m.Memory)/max(float64(rate), 1), maxPatience.Seconds())
	return max(time.Duration(seconds*float64(time.Second)), minPatience)
}

// jobSize returns the size of read at which a stream of this rate takes equal
// shares of memory and of disk time; larger reads waste the one and smaller
// reads the other.
func (m *Model) jobSize(bytesPerSecond float64) int64 {
	disks, rate, positioning := m.Totals()
	if disks == 0 {
		return math.MaxInt32
	}
	// size/memory = bytesPerSecond*(positioning/size/disks + 1/rate)
	half := float64(m.Memory) * bytesPerSecond / float64(rate) / 2
	size := half + math.Sqrt(half*half+float64(m.Memory)*bytesPerSecond*positioning.Seconds()/float64(disks))
	return int64(min(max(size, bytesPerSecond/2, minJob, float64(2*m.BlockSize), float64(m.Memory/manyStreams)), math.MaxInt32))
}
