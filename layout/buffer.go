package layout

import (
	"unsafe"

	"github.com/ncw/directio"
)

// Buffer returns n zero bytes whose address suits a Disk.
func Buffer(n int) []byte {
	// The allocator aligns most whole numbers of sectors by itself, and then
	// no sector is spent on padding.
	if b := make([]byte, n); aligned(b) {
		return b
	}
	return directio.AlignedBlock(n)[:n:n]
}

func aligned(b []byte) bool {
	return len(b) == 0 || uintptr(unsafe.Pointer(&b[0]))%SectorSize == 0
}
