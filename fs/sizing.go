package fs

import (
	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
)

// SchedulerMemory returns how much of Options.Memory a volume gives to its
// scheduler, and the part of that which it keeps for unreserved writes. With
// them a simulation admits what the volume would.
func SchedulerMemory(memory int64, disks int, segmentSize int64) (blocks, writes int64) {
	return volume.SchedulerMemory(memory, disks, segmentSize)
}

// FileSegmentSize returns the segment size that a new file gets on a volume
// with the layout, parity and segment size of p, opened with that much memory.
func FileSegmentSize(p layout.Policy, disks int, memory int64) int64 {
	return volume.FileSegmentSize(p, disks, memory)
}
