// Package sim runs the mount's scheduler on a virtual clock and modelled
// disks. Admission, read-ahead, the queues and the cache are the very code
// that a mount runs; only the viewers and the disks are made up. Equal
// scenarios give equal results.
package sim

import (
	"time"

	"mrvfs/layout"
)

// A Picture is one picture of a title, in stored order.
type Picture struct {
	Size int64
	// Level is the lowest level that keeps the picture, from 1. 0 means 1.
	Level uint8
}

// A Title is a video.
type Title struct {
	Name              string
	PicturesPerSecond float64
	Pictures          []Picture
	// Popularity weighs the choice of a title. If all are 0, viewers take the
	// titles in turn.
	Popularity float64
}

// Operations are what a viewer does besides watching. Each field but the last
// is the mean of an exponential distribution; 0 means never.
type Operations struct {
	SeekEvery  time.Duration // play time between seeks
	PauseEvery time.Duration // play time between pauses
	PauseFor   time.Duration
	// SeekBy is the mean distance of a seek, either way. 0 seeks anywhere.
	SeekBy time.Duration
}

// Viewers is a group of viewers who behave alike. Each starts to play once it
// holds one second, and reads two seconds ahead of its picture.
type Viewers struct {
	Count int
	// Ramp is the time over which they arrive: evenly, or as a Poisson process.
	Ramp    time.Duration
	Poisson bool
	// FromStart has all begin at the beginning. Otherwise each begins at a
	// random place, early enough to outlast the run if the title allows.
	FromStart bool
	// Stay has a viewer who reaches the end begin again rather than leave.
	Stay bool
	// Level is the highest level that they watch; 0 is all.
	Level uint8
	// Adaptive viewers shed levels under load.
	Adaptive bool
	// Greedy viewers read as fast as they can. They cannot stall.
	Greedy bool
	Operations
}

// A Fault strikes one disk.
type Fault struct {
	At   time.Duration
	Disk layout.DiskIndex
	// Slowdown multiplies the time that the disk takes; 0 kills it.
	Slowdown float64
}

// A Scenario is a server and what happens to it.
type Scenario struct {
	Titles  []Title
	Viewers []Viewers
	// Duration is the length of the run, arrivals included.
	Duration time.Duration

	Disk  Disk
	Disks int
	// Memory is for all buffers. WriteMemory is the part that streams cannot
	// reserve; 0 is a sixteenth, up to 128 MiB.
	Memory, WriteMemory int64
	// Layout is none, aid3, aid5, zlevel or periodic, which is the default.
	Layout string
	// SegmentSize is in bytes; 0 is 8 MiB.
	SegmentSize int64
	Parity      int

	// Policy is any of the mount's, or one with foresight. "optimal" is vbrsim
	// and "ideal" is instantaneous, each told where a viewer will start and
	// what positioning really costs, and keeping nothing for ordinary I/O.
	Policy string
	// Without Sharing each viewer reads a copy of its own.
	Sharing bool
	// Piggyback is the fraction by which a viewer plays slower while another
	// is up to a minute behind it, until they merge. It needs Sharing.
	Piggyback float64

	// Copy runs an ordinary writer at full speed throughout.
	Copy   bool
	Faults []Fault
	Seed   uint64
}

// A Result is how the viewers and the disks fared.
type Result struct {
	Offered, Admitted, Refused int
	// MostPlaying is the most viewers that held a reservation at once.
	MostPlaying int
	// MissedDeadlines is the scheduler's count. It includes the LateStarts,
	// which waited past the bound on a start and went on as best effort.
	MissedDeadlines, LateStarts int64
	// Stalls and Stalled are the viewers' own: reads that came back after their
	// pictures were due, and the viewers who had any.
	Stalls, Stalled int
	// Failed counts viewers who met data that a dead disk took with it.
	Failed int
	// StartDelays and SeekDelays are the waits for the first second, sorted.
	StartDelays, SeekDelays []time.Duration
	// DiskUtilisation is the mean busy fraction of the live disks after the
	// last arrival, or over the whole run if arrivals last to its end.
	DiskUtilisation float64
	// PeakMemory is the most bytes that buffers ever took.
	PeakMemory int64
	// BytesRead came from the disks; BytesPlayed went to viewers; BytesCopied
	// were written by the ordinary writer.
	BytesRead, BytesPlayed, BytesCopied int64
	// Merges counts viewers who piggybacked onto another.
	Merges int
	// AdaptiveLevel is the lowest level that an adaptive viewer was given, and
	// FinalAdaptiveLevel the last.
	AdaptiveLevel, FinalAdaptiveLevel uint8
}
