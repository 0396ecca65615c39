package startcode

import "golang.org/x/sys/cpu"

// vectorWindow is what searchVectors looks at in one step: 64 positions, each
// with the two bytes after it.
const vectorWindow = 66

// Search is the offset of the first start code, 00 00 01, in p, or -1.
func Search(p []byte) int {
	if len(p) < vectorWindow || !cpu.X86.HasAVX2 {
		return searchPortably(p)
	}
	return searchVectors(p)
}

// searchVectors needs AVX2 and at least vectorWindow bytes.
//
//go:noescape
func searchVectors(p []byte) int
