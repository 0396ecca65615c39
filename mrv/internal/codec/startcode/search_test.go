package startcode

import (
	"bytes"
	"testing"
)

var startCode = []byte{0, 0, 1}

func TestSearchFindsEveryPosition(t *testing.T) {
	for size := range 200 {
		for at := -2; at <= size; at++ {
			// The slice's neighbours in memory may complete a code, and must not count.
			memory := bytes.Repeat([]byte{1}, size+8)
			copy(memory[at+2:], startCode)
			p := memory[2 : 2+size]
			if got, want := Search(p), bytes.Index(p, startCode); got != want || searchPortably(p) != want {
				t.Fatalf("in %d bytes: %d and %d, not %d", size, got, searchPortably(p), want)
			}
		}
	}
}

func FuzzSearch(f *testing.F) {
	f.Add(append(bytes.Repeat([]byte{0, 1, 0, 0, 2}, 30), startCode...))
	f.Fuzz(func(t *testing.T, p []byte) {
		if got, want := Search(p), bytes.Index(p, startCode); got != want || searchPortably(p) != want {
			t.Fatalf("%d and %d, not %d", got, searchPortably(p), want)
		}
	})
}
