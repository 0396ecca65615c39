package matroska_test

import (
	"testing"

	"mrvfs/mrv/internal/codec/codectest"
	"mrvfs/mrv/internal/videotest"
)

func seed(tb testing.TB) []byte {
	tb.Helper()
	return videotest.Generate(tb, ".mkv", 1, openGOP+":qp=51 -s 16x16 -shortest -c:a libopus -b:a 6k -bsf:v filter_units=remove_types=6")
}

// seeds returns a plain file, and one with laces, a group and an encoding.
func seeds(tb testing.TB) [][]byte {
	tb.Helper()
	data := seed(tb)
	file := parse(tb, data)
	blocks := file.blocks()
	blocks[1].body, blocks[4].body = lace(2, blocks[1:]), lace(6, blocks[4:])
	*blocks[0] = *master(idGroup, leaf(idBlock, blocks[0].body...), leaf(idAdditions, 1))
	encode(file, master(idCompression, leaf(idAlgorithm, 3), leaf(idSettings)))
	return [][]byte{data, file.encode()}
}

func TestRandomDamage(t *testing.T) {
	t.Parallel()
	for _, data := range seeds(t) {
		for damaged := range codectest.Damage(data, 100) {
			videotest.Exercise(t, damaged)
		}
		for index := range codectest.Damage(videotest.Open(t, ".mkv", data).IndexBytes, 100) {
			videotest.ExerciseIndex(data, index)
		}
	}
}

func FuzzScan(f *testing.F) {
	for _, data := range seeds(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) { videotest.Exercise(t, data) })
}

func FuzzIndex(f *testing.F) {
	file := videotest.Open(f, ".mkv", seed(f))
	f.Add(file.IndexBytes)
	f.Fuzz(func(_ *testing.T, index []byte) { videotest.ExerciseIndex(file.Data, index) })
}

func film(b *testing.B) []byte {
	b.Helper()
	clip := videotest.Generate(b, ".mkv", 4, "-s 1280x720 -b:v 8M "+openGOP)
	return videotest.FFmpeg(b, ".mkv", "-stream_loop 15 -i "+videotest.Save(b, ".mkv", clip)+" -c copy")
}

func BenchmarkScan(b *testing.B) { videotest.BenchmarkScan(b, film(b)) }

func BenchmarkMedium(b *testing.B) { videotest.Open(b, ".mkv", film(b)).BenchmarkView(b, medium) }
