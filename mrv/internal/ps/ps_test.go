package ps_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/videotest"
)

const (
	gops   = " -g 12 -bf 2 -sc_threshold 1000000000 "
	sector = 2048
)

func TestMultiplexes(t *testing.T) {
	for name, options := range map[string]string{
		"DVD":            "-c:v mpeg2video -q:v 1 -qmin 1 -c:a ac3 -f dvd" + gops,
		"video CD":       "-c:v mpeg1video -q:v 8 -f vcd" + gops,
		"timestamp wrap": "-c:v mpeg2video -q:v 3 -output_ts_offset 95442 -f vob" + gops,
		"large packets":  "-c:v mpeg1video -q:v 1 -qmin 1 -packetsize 65000 -an" + gops,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".mpg", videotest.Generate(t, ".mpg", 3, options))
			f.CheckLevels(t)
			f.CheckPadded(t, 1)
			f.CheckGrowth(t)
			if (f.Summary.Duration-3*time.Second).Abs() > 100*time.Millisecond || f.Summary.Pictures != [3]int64{7, 26, 75} {
				t.Errorf("%+v", f.Summary)
			}
		})
	}
}

// stamps lists the timestamps of a silent system stream without junk.
func stamps(t *testing.T, data []byte) (list []pes.Time) {
	t.Helper()
	for len(data) > 0 {
		for bytes.HasPrefix(data, []byte{0, 0, 1, 0xBA}) {
			data = data[12:]
		}
		h, result := pes.Parse(data)
		if result != pes.Whole {
			t.Fatalf("no packet at % x", data[:min(len(data), 16)])
		}
		if h.Stamp.Valid {
			if h.Stamp.DTS > h.Stamp.PTS {
				t.Errorf("a picture is shown before it is decoded: %+v", h.Stamp)
			}
			if !bytes.Contains(data[h.Size:pes.PrefixSize+h.Length], []byte{0, 0, 1, 0}) {
				t.Errorf("the packet of %d has no picture start code", h.Stamp.PTS)
			}
			list = append(list, h.Stamp.PTS)
		}
		data = data[pes.PrefixSize+h.Length:]
	}
	return list
}

func TestEachPictureGetsItsTime(t *testing.T) {
	for name, video := range map[string]videotest.Synthetic{
		"fields":   {GOPs: 20, Fields: true},
		"pulldown": {GOPs: 20, Pulldown: true, OneHeader: true, Matrices: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			units := video.Units()
			var want []pes.Time
			for _, u := range units {
				if u.PTS != u.DTS {
					want = append(want, u.PTS)
				}
			}
			for _, size := range []int{5, 61, 1000, 3333, 30_000, 65_520} {
				f := videotest.Open(t, ".mpg", videotest.PackPS(units, size))
				got := stamps(t, f.Read(t, mrv.Spec{Level: mrv.Medium}))
				if !slices.EqualFunc(got, want, func(a, b pes.Time) bool { return max(a-b, b-a) <= 1 }) {
					t.Errorf("in packets of %d the times are\n%d, not\n%d", size, got, want)
				}
			}
			f := videotest.Open(t, ".mpg", videotest.PackPS(units, 2000))
			f.Expect(videotest.Decode(t, ".mpg", videotest.PackPS(units, 0), 0))
			f.CheckLevels(t)
		})
	}
}

func TestCaptureFromMidPacket(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mpg", 3, "-c:v mpeg2video -q:v 2 -f vob"+gops)
	f := videotest.Open(t, ".mpg", data[9*sector+777:len(data)-300])
	f.CheckLevels(t)
	f.CheckPadded(t, 2)
}

func TestDamageCostsOnlyItsGOP(t *testing.T) {
	units := videotest.Synthetic{GOPs: 5}.Units()
	clean := videotest.PackPS(units, 100)
	at := bytes.Index(clean, units[22].Data[150:170])
	if at < 0 {
		t.Fatal("the third key is not where the test expects it")
	}
	damaged := slices.Clone(clean)
	copy(damaged[at:], bytes.Repeat([]byte{0x55}, 150))
	got := stamps(t, videotest.Open(t, ".mpg", damaged).Read(t, mrv.Spec{Level: mrv.Low}))
	if want := []pes.Time{units[0].PTS, units[10].PTS, units[34].PTS, units[46].PTS}; !slices.Equal(got, want) {
		t.Errorf("the low view has the pictures of %d, not %d", got, want)
	}
}

func TestScrambledDiscIsRefused(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mpg", 1, "-c:v mpeg2video -an -f dvd")
	for pack := range slices.Chunk(data, sector) {
		if pack[17] == pes.FirstVideo {
			pack[20] |= 0x10
		}
	}
	if got := videotest.Scan(t, ".mpg", data).Summary.Reason; !strings.Contains(got, "scrambled") {
		t.Errorf("the reason is %q", got)
	}
}

func TestTrickPlay(t *testing.T) {
	for name, options := range map[string]string{"MPEG-1": "-c:v mpeg1video", "MPEG-2": "-c:v mpeg2video -f vob"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".mpg", videotest.Generate(t, ".mpg", 6, options+gops))
			for _, spec := range []mrv.Spec{{Trick: mrv.Forward, Factor: 4}, {Trick: mrv.Rewind, Factor: 2}, {Trick: mrv.Slow, Factor: 64}} {
				f.CheckTrick(t, spec)
			}
		})
	}
}

func seed() []byte {
	return videotest.PackPS(videotest.Synthetic{GOPs: 2, OneHeader: true, Matrices: true}.Units()[:13], 700)
}

func TestMutations(t *testing.T) { videotest.Mutate(t, seed()) }

func FuzzScan(f *testing.F) {
	f.Add(seed())
	f.Add(slices.Concat([]byte{
		0, 0, 1, 0xBA, 0x44, 0, 4, 0, 4, 1, 0xFF, 0xFF, 0xFF, 0xF8,
		0, 0, 1, 0xBC, 0, 14, 0x80, 1, 0, 0, 0, 4, 2, 0xE0, 0, 0, 0, 0, 0, 0,
	}, seed(), []byte{0, 0, 1, 0xB9}))
	f.Fuzz(func(t *testing.T, data []byte) { videotest.Exercise(t, data) })
}

func FuzzIndex(f *testing.F) { videotest.FuzzIndex(f, seed()) }

func BenchmarkProgramStream(b *testing.B) { videotest.Benchmark(b, ".vob") }
