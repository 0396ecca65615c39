//go:build !amd64

package startcode

// Search is the offset of the first start code, 00 00 01, in p, or -1.
func Search(p []byte) int { return searchPortably(p) }
