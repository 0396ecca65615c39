package fs

import "mrvfs/fs/internal/volume"

// SchedulerMemory returns how much of Options.Memory a volume gives to its
// scheduler, and the part of that which it keeps for unreserved writes. With
// them a simulation admits what the volume would.
func SchedulerMemory(memory int64, disks int, segmentSize int64) (blocks, writes int64) {
	return volume.SchedulerMemory(memory, disks, segmentSize)
}
