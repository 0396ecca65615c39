package codectest

import (
	"iter"
	"math/rand/v2"
	"slices"

	"mrvfs/mrv/internal/videotest"
)

// Damage yields n copies of data, or twenty times as many in a long run, each
// with a few seeded faults: flipped bits, changed bytes, and pieces lost or repeated.
func Damage(data []byte, n int) iter.Seq[[]byte] {
	if videotest.Long() {
		n *= 20
	}
	return func(yield func([]byte) bool) {
		random := rand.New(rand.NewPCG(0, 0))
		for range n {
			b := slices.Clone(data)
			for faults := 1 + random.IntN(6); faults > 0 && len(b) > 0; faults-- {
				at := random.IntN(len(b))
				end := min(len(b), at+random.IntN(32))
				switch random.IntN(8) {
				case 0:
					b = slices.Delete(b, at, end)
				case 1:
					b = slices.Insert(b, random.IntN(len(b)), slices.Clone(b[at:end])...)
				case 2, 3:
					b[at] = []byte{0, 1, 0x80, 0xff}[random.IntN(4)]
				default:
					b[at] ^= 1 << random.IntN(8)
				}
			}
			if !yield(b) {
				return
			}
		}
	}
}
