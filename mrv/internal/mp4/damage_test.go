package mp4_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/videotest"
)

// poke returns data with words written at an offset from the first box type
// of that name in the moov.
func poke(data []byte, name string, offset int, words ...uint32) []byte {
	data = slices.Clone(data)
	moov := must(bmff.Split(data, 0)).Find("moov").Raw
	at := bytes.Index(moov, []byte(name)) + offset
	for i, w := range words {
		binary.BigEndian.PutUint32(moov[at+4*i:], w)
	}
	return data
}

func TestRefusals(t *testing.T) {
	last := videotest.Generate(t, ".mp4", 1, h264)
	first := videotest.FFmpeg(t, ".mp4", "-c copy "+faststart, last)
	key := strings.Repeat("0", 32)
	const huge = 0xfffffff0
	for name, c := range map[string]struct {
		data   []byte
		reason string
	}{
		"encrypted":         {videotest.FFmpeg(t, ".mp4", "-c copy -encryption_scheme cenc-aes-ctr -encryption_key "+key+" -encryption_kid "+key, last), "encrypted"},
		"sound alone":       {videotest.FFmpeg(t, ".m4a", "-c copy -vn", last), "no video track"},
		"unknown codec":     {poke(last, "avc1", 0, 0x7a7a7a7a), `"zzzz"`},
		"unfinished":        {last[:len(last)/2], "no whole moov"},
		"cut in the moov":   {last[:len(last)-9], "no whole moov"},
		"cut in the mdat":   {first[:len(first)-9], "truncated"},
		"huge moov":         {poke(first, "moov", -4, huge), "more than 256 MiB"},
		"huge stsz":         {poke(first, "stsz", 12, huge), "claims more"},
		"huge stts":         {poke(last, "stts", 8, huge), "claims more"},
		"huge stco":         {poke(last, "stco", 8, huge), "claims more"},
		"huge elst":         {poke(last, "elst", 8, huge), "claims more"},
		"countless samples": {poke(last, "stsz", 8, 1, huge), "contradict"},
		"huge sample":       {poke(first, "stsz", 16, huge), "truncated"},
		"no description":    {poke(last, "stsc", 20, 2), "contradict"},
		"overlap":           {poke(first, "stco", 12, 8), "overlaps"},
		"no timescale":      {poke(last, "mdhd", 16, 0), "timescale"},
	} {
		t.Run(name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			must(mrv.Build(bytes.NewReader(c.data), int64(len(c.data)), io.Discard))
			runtime.ReadMemStats(&after)
			if n := after.TotalAlloc - before.TotalAlloc; n > 2<<20 {
				t.Errorf("refusing took %d bytes of memory", n)
			}
			if got := videotest.Scan(t, ".mp4", c.data).Summary.Reason; !strings.Contains(got, c.reason) {
				t.Errorf("the reason is %q, want one with %q", got, c.reason)
			}
		})
	}
}

// checkLoss checks that the views of damaged have only the pictures of whole,
// decode without complaint, and lack no key picture outside from..to.
func checkLoss(t *testing.T, whole *videotest.File, damaged []byte, from, to time.Duration) {
	t.Helper()
	f, all := videotest.Open(t, ".mp4", damaged), whole.Decoded(t).Frames
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		view := videotest.Decode(t, ".mp4", f.Read(t, mrv.Spec{Level: level}), 0)
		for complaint := range view.Complaints {
			t.Errorf("%v: %s", level, complaint)
		}
		has := func(frames []videotest.Frame, f videotest.Frame) bool {
			return slices.ContainsFunc(frames, func(g videotest.Frame) bool { return g.Digest == f.Digest && g.Time == f.Time })
		}
		for _, frame := range view.Frames {
			if !has(all, frame) {
				t.Errorf("%v: the picture at %v is not the original's", level, frame.Time)
			}
		}
		for _, frame := range all {
			wanted := frame.Key || level == mrv.Medium && frame.Type == 'P'
			if wanted && (frame.Time < from || frame.Time > to) && !has(view.Frames, frame) {
				t.Errorf("%v: the picture at %v is lost", level, frame.Time)
			}
		}
	}
}

func TestDamagedPictureCostsAtMostItsGOP(t *testing.T) {
	whole := recipe{ext: ".mp4", seconds: 3, options: h264}.open(t)
	c := must(must(bmff.ParseMovie(must(bmff.Split(whole.Data, 0)).Find("moov"))).Cursor(0))
	var s bmff.Sample
	next := func() (damaged []byte) {
		must(c.Next(&s))
		damaged = slices.Clone(whole.Data)
		copy(damaged[s.Offset:], "\xff\xff\xff\xff")
		return damaged
	}
	for range 24 {
		next()
	}
	checkLoss(t, whole, next(), 960*time.Millisecond, 1430*time.Millisecond) // the third key
	f := videotest.Open(t, ".mp4", next())
	low := videotest.Decode(t, ".mp4", f.Read(t, mrv.Spec{Level: mrv.Low}), 0)
	if err := videotest.Judge(whole.Decoded(t), low, mrv.Low, true); err != nil || f.Summary.Pictures != whole.Summary.Pictures {
		t.Errorf("a damaged P picture leaves %v pictures of %v: %v", f.Summary.Pictures, whole.Summary.Pictures, err)
	}
}

func TestDamagedFragmentCostsItself(t *testing.T) {
	whole := recipe{ext: ".mp4", seconds: 3, options: h264 + fragmented}.open(t)
	boxes := must(bmff.Split(whole.Data, 0))
	moof, mdat := boxes[6], boxes[7] // the third fragment
	trun := moof.Offset + int64(bytes.Index(moof.Raw, []byte("trun")))
	for name, at := range map[string]int64{"moof size": moof.Offset, "mdat type": mdat.Offset + 4, "count": trun + 8, "offset": trun + 12} {
		t.Run(name, func(t *testing.T) {
			damaged := slices.Clone(whole.Data)
			damaged[at] = 0x7f
			checkLoss(t, whole, damaged, time.Second, 1500*time.Millisecond)
		})
	}
	t.Run("mdat size", func(t *testing.T) {
		damaged := slices.Clone(whole.Data)
		damaged[mdat.Offset] = 0x7f
		if got := videotest.Open(t, ".mp4", damaged).Summary.Pictures; got != whole.Summary.Pictures {
			t.Errorf("%v pictures are left of %v", got, whole.Summary.Pictures)
		}
	})
	t.Run("power cut in a sample that runs cannot wait for", func(t *testing.T) {
		damaged := slices.Clone(whole.Data[:mdat.Offset+int64(len(mdat.Raw))])
		damaged[mdat.Offset], damaged[mdat.Offset-4] = 0x7f, 1 // its size, and that of the last sound
		if f := videotest.Open(t, ".mp4", damaged); f.Levels[len(damaged)-1] != mrv.Low || f.Summary.Pictures[0] != 3 {
			t.Errorf("it ends at %v, with %v pictures", f.Levels[len(damaged)-1], f.Summary.Pictures)
		}
	})
	t.Run("power cut", func(t *testing.T) {
		checkLoss(t, whole, whole.Data[:mdat.Offset+int64(len(mdat.Raw))/2], time.Second, time.Hour)
	})
}

func seeds(f *testing.F) [][]byte {
	const tiny = "-s 32x32 -c:v libx264 -g 3 -bf 1 -crf 50 -bsf:v filter_units=remove_types=6 -ar 8000 "
	return [][]byte{
		videotest.Generate(f, ".mp4", 0.3, tiny+"-b:a 8k"),
		videotest.Generate(f, ".mov", 0.2, tiny+"-c:a adpcm_ima_qt "+faststart),
		videotest.Generate(f, ".mp4", 0.3, tiny+"-b:a 8k -movflags frag_keyframe+negative_cts_offsets"),
	}
}

func FuzzFile(f *testing.F) {
	for _, seed := range seeds(f) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) { videotest.Exercise(t, data) })
}

func FuzzIndex(f *testing.F) {
	files := seeds(f)
	for i, seed := range files {
		f.Add(uint8(i), videotest.Open(f, ".mp4", seed).IndexBytes)
	}
	f.Fuzz(func(_ *testing.T, file uint8, index []byte) {
		videotest.ExerciseIndex(files[int(file)%len(files)], index)
	})
}
