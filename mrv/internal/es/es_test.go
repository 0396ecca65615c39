package es_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

func TestLevels(t *testing.T) {
	for name, video := range map[string]videotest.Synthetic{
		"fields":                 {GOPs: 12, Fields: true},
		"matrices in B pictures": {GOPs: 12, Pulldown: true, OneHeader: true, Matrices: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".m2v", videotest.Raw(video.Units()))
			f.CheckLevels(t)
			if s := f.Summary; s.Pictures != [3]int64{12, 48, 142} || s.Codec != "mpeg2" || s.Timed || s.Paddable {
				t.Errorf("%+v", s)
			}
		})
	}
}

func TestTrickPlayRepeatsKeys(t *testing.T) {
	t.Parallel()
	f := videotest.Open(t, ".m2v", videotest.Raw(videotest.Synthetic{GOPs: 12, OneHeader: true}.Units()))
	f.CheckTrick(t, mrv.Spec{Trick: mrv.Forward, Factor: 2})
	f.CheckTrick(t, mrv.Spec{Trick: mrv.Rewind, Factor: 4})
	if _, err := f.Index.View(bytes.NewReader(f.Data), mrv.Spec{Trick: mrv.Slow, Factor: 2}); !errors.Is(err, mrv.ErrNoView) {
		t.Errorf("slow motion without a clock gives %v", err)
	}
}

func TestOverlongPictureCostsOnlyItself(t *testing.T) {
	t.Parallel()
	units := videotest.Synthetic{GOPs: 3}.Units()
	units[10].Data = slices.Concat(units[10].Data, bytes.Repeat([]byte{0x55}, mrv.MaxLag+1<<20))
	f := videotest.Open(t, ".m2v", videotest.Raw(units))
	if got := f.Read(t, mrv.Spec{Level: mrv.Low}); !bytes.Equal(got, slices.Concat(units[0].Data, units[22].Data)) {
		t.Errorf("the low view has %d bytes, and is not the other two keys", len(got))
	}
}

func seed() []byte {
	return videotest.Raw(videotest.Synthetic{GOPs: 2, OneHeader: true, Matrices: true, Fields: true}.Units()[:13])
}

func TestMutations(t *testing.T) { videotest.Mutate(t, seed()) }

func FuzzScan(f *testing.F) {
	f.Add(seed())
	f.Fuzz(func(t *testing.T, data []byte) { videotest.Exercise(t, data) })
}

func FuzzIndex(f *testing.F) { videotest.FuzzIndex(f, seed()) }

func BenchmarkElementaryStream(b *testing.B) { videotest.Benchmark(b, ".m2v") }
