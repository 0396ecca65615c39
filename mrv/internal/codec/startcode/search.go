// Package startcode finds the 00 00 01 that begins each unit of MPEG video.
package startcode

import "bytes"

// searchPortably is the offset of the first 00 00 01 in p, or -1.
func searchPortably(p []byte) int {
	for at := 2; at < len(p); at += 3 {
		i := bytes.IndexByte(p[at:], 1)
		if i < 0 {
			break
		}
		if at += i; p[at-1] == 0 && p[at-2] == 0 {
			return at - 2
		}
	}
	return -1
}
