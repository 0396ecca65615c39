package sched

import (
	"golang.org/x/sys/unix"

	"mrvfs/layout"
	"mrvfs/sched/internal/cache"
)

// slabSize is how much address space is mapped at a time.
const slabSize = 32 << 20

// An arena hands out buffers from outside the Go heap, where they neither
// weigh on the collector nor take memory before they are touched.
type arena struct {
	slabs [][]byte
	rest  []byte // of the newest slab
}

var _ cache.Buffers = (*arena)(nil)

func (a *arena) New() []byte {
	if len(a.rest) == 0 {
		slab, err := unix.Mmap(-1, 0, slabSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
		if err != nil {
			return layout.Buffer(layout.BlockSize)
		}
		// Huge pages mean fewer faults, and fewer segments in a direct transfer.
		// Without them all still works.
		_ = unix.Madvise(slab, unix.MADV_HUGEPAGE)
		a.slabs, a.rest = append(a.slabs, slab), slab
	}
	buf := a.rest[:layout.BlockSize:layout.BlockSize]
	a.rest = a.rest[layout.BlockSize:]
	return buf
}

func (a *arena) Discard(buf []byte) {
	_ = unix.Madvise(buf, unix.MADV_DONTNEED) // At worst the pages stay.
}

func (a *arena) unmap() {
	for _, slab := range a.slabs {
		_ = unix.Munmap(slab) // It fails only for what was never mapped.
	}
	*a = arena{}
}
