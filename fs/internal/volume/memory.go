package volume

import (
	"runtime/debug"

	"mrvfs/layout"
)

// heapHeadroom is what requests in flight, stacks and garbage may add to
// Options.Memory before the heap is collected harder.
const heapHeadroom = 160_000_000

// A memoryBudget divides Options.Memory. Blocks includes writes and upkeep.
type memoryBudget struct{ metadata, blocks, writes, upkeep int64 }

func divideMemory(memory int64, disks int, segmentSize int64) memoryBudget {
	var b memoryBudget
	b.metadata = min(max(memory/32, 4<<20), 256<<20)
	b.blocks = memory - b.metadata
	// To keep every disk writing takes two segments for each in flight, both as
	// written and as encoded, and some being filled.
	want := max(5*int64(disks)*segmentSize, 128<<20)
	b.writes = min(want, max(memory/8, 64<<20), memory/2)
	b.upkeep = b.writes / 3
	return b
}

// SchedulerMemory returns the bytes that a volume with this much memory gives
// its scheduler, and the part of them that is kept for unreserved writes.
func SchedulerMemory(memory int64, disks int, segmentSize int64) (blocks, writes int64) {
	b := divideMemory(memory, disks, segmentSize)
	return b.blocks, b.writes + b.upkeep
}

// FileSegmentSize returns the segment size of a new file, on a volume whose own
// is that of p.
func FileSegmentSize(p layout.Policy, disks int, memory int64) int64 {
	size, buffers := p.SegmentSize, divideMemory(memory, disks, p.SegmentSize).writes/2
	if p.Kind == layout.ZLevel {
		size += size / 2 // each level costs a positioning of its own
	}
	// Two stripes must fit in the buffers: one being filled, one being stored.
	p.SegmentSize = 1
	return min(size, max(buffers/2/p.StripeSize(disks)&^(layout.BlockSize-1), layout.BlockSize))
}

// lendMemory lets metadata use half of what blocks have neither taken nor been
// promised. It lies on Go's heap, and the other half is for its garbage.
func (v *Volume) lendMemory() {
	spare, tables := v.sched.SpareMemory()
	v.store.LendCache((spare - tables) / 2)
	if v.options.LimitHeap {
		debug.SetMemoryLimit(v.budget.metadata + spare + heapHeadroom)
	}
}
