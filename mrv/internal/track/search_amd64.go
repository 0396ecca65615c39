package track

// vectorWindow is what searchVectors looks at in one step: 32 positions, each
// with the two bytes after it.
const vectorWindow = 34

// Search is the offset of the first start code, 00 00 01, in p, or -1.
func Search(p []byte) int {
	if len(p) < vectorWindow {
		return searchPortably(p)
	}
	return searchVectors(p)
}

// searchVectors needs at least vectorWindow bytes, and only SSE2.
//
//go:noescape
func searchVectors(p []byte) int
