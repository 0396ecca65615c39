package ts_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/videotest"
)

const (
	mpeg2 = "-c:v mpeg2video -g 12 -bf 2 -q:v 2 -sc_threshold 1000000000 "
	h264  = "-c:v libx264 -preset veryfast -crf 12 -x264-params keyint=12:scenecut=0:b-adapt=0:"

	mpeg2Type = 0x02
	h264Type  = 0x1B
	size      = videotest.PacketSize
)

var levels = []mrv.Spec{{Level: mrv.Low}, {Level: mrv.Medium}}

func shedTo(level mrv.Level) mrv.Spec {
	return mrv.Spec{Shed: func(_, _ int64) mrv.Level { return level }}
}

// packets cuts a stream without junk, and leaves out any arrival times.
func packets(f *videotest.File, data []byte) (list [][]byte) {
	stride := size
	if f.Summary.Container == "m2ts" {
		stride += 4
	}
	for p := range slices.Chunk(data, stride) {
		list = append(list, p[stride-size:])
	}
	return list
}

// checkTransport checks that views have unbroken counters, and the original's PCRs.
func checkTransport(t *testing.T, f *videotest.File) {
	t.Helper()
	want := pcrs(packets(f, f.Data))
	for _, spec := range append([]mrv.Spec{shedTo(mrv.Low), shedTo(mrv.Medium)}, levels...) {
		view := packets(f, f.Read(t, spec))
		checkCounters(t, view)
		if got := pcrs(view); !slices.Equal(got, want) {
			t.Errorf("%+v has %d PCRs, not the original's %d", spec, len(got), len(want))
		}
	}
}

func checkCounters(t *testing.T, list [][]byte) {
	t.Helper()
	last := map[uint16]byte{}
	for i, p := range list {
		pid, counter := videotest.PID(p), p[3]&15
		if before, seen := last[pid]; p[0] != 0x47 || seen && pid != 0x1FFF && counter != (before+p[3]>>4&1)&15 {
			t.Fatalf("packet %d, % x, follows counter %d", i, p[:4], before)
		}
		last[pid] = counter
	}
}

func pcrs(list [][]byte) (values []uint64) {
	for _, p := range list {
		if p[3]&0x20 != 0 && p[4] > 0 && p[5]&0x10 != 0 {
			values = append(values, binary.BigEndian.Uint64(p[6:])>>16)
		}
	}
	return values
}

// checkShare checks that the bytes of a view's levels are hardly more than the view.
func checkShare(t *testing.T, f *videotest.File) {
	t.Helper()
	var stored [3]int64
	for _, level := range f.Levels {
		stored[level-1]++
	}
	if s := f.Summary.Sizes; stored[0]*10 > s[0]*11 || (stored[0]+stored[1])*10 > s[1]*11 {
		t.Errorf("levels of %d bytes serve views of %d", stored, s)
	}
}

func TestMultiplexes(t *testing.T) {
	for name, options := range map[string]string{
		"open GOPs":        mpeg2,
		"192-byte packets": mpeg2 + "-mpegts_m2ts_mode 1 -c:a ac3",
		"null packets":     mpeg2 + "-muxrate 2M",
		"timestamp wrap":   mpeg2 + "-output_ts_offset 95441",
		"H.264 without B":  h264 + "bframes=0 -omit_video_pes_length 0",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".ts", videotest.Generate(t, ".ts", 3, options))
			f.CheckLevels(t)
			f.CheckPadded(t, 1)
			f.CheckGrowth(t)
			checkTransport(t, f)
			checkShare(t, f)
			if f.Summary.Duration != 3*time.Second || f.Summary.Pictures[2] != 75 {
				t.Errorf("%+v", f.Summary)
			}
			v, err := f.Index.View(bytes.NewReader(f.Data), shedTo(mrv.Low))
			if err != nil || slices.ContainsFunc(v.Parts(), func(p mrv.Part) bool { return p.Floor != mrv.Low }) {
				t.Errorf("not every part can be shed to low: %+v, %v", v.Parts(), err)
			}
		})
	}
}

func TestEveryProgramIsThinned(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".ts", 3, "-map 0 -map 1 -map 0 -map 1 -c:v:0 mpeg2video -c:v:1 libx264 -g:v:0 12 -g:v:1 17 "+
		"-bf 2 -program st=0:st=1 -program st=2:st=3")
	f := videotest.Open(t, ".ts", interleave(data))
	f.CheckLevels(t)
	f.CheckPadded(t, 2)
	checkTransport(t, f)
	checkShare(t, f)
	original := videotest.Decode(t, ".ts", f.Data, 1)
	for _, spec := range levels {
		view := videotest.Decode(t, ".ts", f.Read(t, spec), 1)
		if err := videotest.Judge(original, view, spec.Level, true); err != nil || len(view.Frames) >= len(original.Frames) {
			t.Errorf("the second program's %v view has %d pictures: %v", spec.Level, len(view.Frames), err)
		}
	}
}

// interleave mixes the PIDs packet by packet, as a broadcaster does.
func interleave(data []byte) (out []byte) {
	for window := range slices.Chunk(data, 200*size) {
		list := slices.Collect(slices.Chunk(window, size))
		rank, seen := map[*byte]int{}, map[uint16]int{}
		for _, p := range list {
			rank[&p[0]] = seen[videotest.PID(p)]
			seen[videotest.PID(p)]++
		}
		slices.SortStableFunc(list, func(a, b []byte) int { return rank[&a[0]] - rank[&b[0]] })
		out = append(out, slices.Concat(list...)...)
	}
	return out
}

// Pictures that share PES packets have the times that they would have had alone.
func TestPicturesAcrossPackets(t *testing.T) {
	withoutDelimiters := videotest.Units(videotest.Generate(t, ".ts", 3, h264+"bframes=3:open-gop=1"))
	for i := range withoutDelimiters {
		withoutDelimiters[i].Data = withoutDelimiters[i].Data[6:]
	}
	for name, c := range map[string]struct {
		units []videotest.Unit
		ts    videotest.TS
	}{
		"H.264 without AUDs": {withoutDelimiters, videotest.TS{StreamType: h264Type, PESSize: 9001}},
		"fields":             {videotest.Synthetic{GOPs: 12, Fields: true}.Units(), videotest.TS{StreamType: mpeg2Type, PESSize: 777}},
		"pulldown":           {videotest.Synthetic{GOPs: 12, Pulldown: true}.Units(), videotest.TS{StreamType: mpeg2Type, PESSize: 5000}},
		"split PES headers": {
			videotest.Synthetic{GOPs: 12, OneHeader: true, Matrices: true}.Units(), videotest.TS{StreamType: mpeg2Type, FirstPayload: 11},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			truth := videotest.Decode(t, ".ts", videotest.TS{StreamType: c.ts.StreamType}.Pack(c.units), 0)
			if len(truth.Frames) != len(c.units) || len(truth.Complaints) > 0 {
				t.Fatalf("%d of %d pictures decode: %v", len(truth.Frames), len(c.units), truth.Complaints)
			}
			f := videotest.Open(t, ".ts", c.ts.Pack(c.units))
			f.Expect(truth)
			f.CheckLevels(t)
			checkTransport(t, f)
			if c.ts.PESSize == 0 {
				f.CheckPadded(t, 3)
			}
		})
	}
}

func TestCaptureFromMidPacket(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".ts", 3, mpeg2+"-pat_period 100 -sdt_period 100")
	// The cut drops the tables too, so the first video comes before its map.
	f := videotest.Open(t, ".ts", data[70*size+99:len(data)-2*size-50])
	f.CheckLevels(t)
	f.CheckPadded(t, 4)
	checkCounters(t, packets(f, f.Read(t, mrv.Spec{Level: mrv.Medium})))
}

func TestTimestampJumpsTakeNoTime(t *testing.T) {
	t.Parallel()
	units := videotest.Synthetic{GOPs: 4}.Units()
	var all []videotest.Unit
	for _, shift := range []pes.Time{500 * pes.Second, 0, 7 * pes.Second, 1<<33 - 2*pes.Second} {
		for _, u := range units {
			all = append(all, videotest.Unit{Data: u.Data, PTS: u.PTS + shift, DTS: u.DTS + shift})
		}
	}
	f := videotest.Open(t, ".ts", videotest.TS{StreamType: mpeg2Type}.Pack(all))
	const frame = time.Second * 1001 / 30000
	if want := 4 * 48 * frame; (f.Summary.Duration - want).Abs() > frame {
		t.Errorf("it lasts %v, not %v", f.Summary.Duration, want)
	}
	var keys []videotest.Unit
	for _, u := range videotest.Units(f.Data) {
		if u.Data[3] == 0xB3 {
			keys = append(keys, u)
		}
	}
	got := videotest.Units(slices.Concat(slices.DeleteFunc(packets(f, f.Read(t, levels[0])), func(p []byte) bool { return p[3]&0x10 == 0 })...))
	if !slices.EqualFunc(got, keys, func(a, b videotest.Unit) bool { return a.PTS == b.PTS && a.DTS == b.DTS && bytes.Equal(a.Data, b.Data) }) {
		t.Errorf("the low view has %d pictures, which are not the %d keys with their own times", len(got), len(keys))
	}
}

func TestProgramMapChanges(t *testing.T) {
	t.Parallel()
	first := videotest.Synthetic{GOPs: 3}.Units()
	second := videotest.Units(videotest.Generate(t, ".ts", 4, h264+"bframes=2"))
	for _, pid := range []uint16{videotest.VideoPID, 0x200} {
		before := videotest.TS{StreamType: mpeg2Type}.Pack(first)
		after := videotest.TS{StreamType: h264Type, PID: pid, Version: 1}.Pack(second)
		f := videotest.Open(t, ".ts", slices.Concat(before, after))
		split := int(videotest.Open(t, ".ts", before).Summary.Sizes[0])
		alone := videotest.Open(t, ".ts", after)
		low := f.Read(t, levels[0])
		if err := videotest.Judge(alone.Decoded(t), videotest.Decode(t, ".ts", low[split:], 0), mrv.Low, true); err != nil {
			t.Errorf("after the change to PID %#x: %v", pid, err)
		}
		if want := time.Duration(len(first))*time.Second/30 + 4*time.Second; (f.Summary.Duration - want).Abs() > 200*time.Millisecond {
			t.Errorf("with PID %#x it lasts %v, not %v", pid, f.Summary.Duration, want)
		}
	}
}

// keyPackets lists the offsets of the packets that open a key picture.
func keyPackets(data []byte) (offsets []int) {
	for at := 0; at < len(data); at += size {
		if p := data[at:]; videotest.PID(p) == videotest.VideoPID && p[3]&0x20 != 0 && p[4] > 0 && p[5]&0x40 != 0 {
			offsets = append(offsets, at)
		}
	}
	return offsets
}

func scramble(data []byte) {
	for p := range slices.Chunk(data, size) {
		if videotest.PID(p) == videotest.VideoPID {
			p[3] |= 0x80
			for i, payload := 0, videotest.Payload(p); i < len(payload); i++ {
				payload[i] ^= byte(37*i + 1)
			}
		}
	}
}

func TestDamageCostsOnlyItsGOP(t *testing.T) {
	clean := videotest.Generate(t, ".ts", 3, mpeg2+"-an")
	truth := videotest.Decode(t, ".ts", clean, 0)
	at := keyPackets(clean)[2] + 5*size
	const hit = 24 // that key, in display order
	for name, damage := range map[string]func(d []byte) []byte{
		"lost packets": func(d []byte) []byte { return slices.Delete(d, at, at+3*size) },
		"lost bytes":   func(d []byte) []byte { return slices.Delete(d, at+20, at+120) },
		"zeros":        func(d []byte) []byte { clear(d[at : at+16*size]); return d },
		"error flag":   func(d []byte) []byte { d[at+1] |= 0x80; clear(d[at+9 : at+99]); return d },
		"scrambling":   func(d []byte) []byte { scramble(d[at-5*size : at+80*size]); return d },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".ts", damage(slices.Clone(clean)))
			for _, spec := range levels {
				view := videotest.Decode(t, ".ts", f.Read(t, spec), 0)
				want := truth
				touched := func(fr videotest.Frame) bool {
					return fr.Time >= truth.Frames[hit].Time && fr.Time < truth.Frames[hit+12].Time
				}
				want.Frames = slices.DeleteFunc(slices.Clone(truth.Frames), touched)
				if spec.Level == mrv.Medium && name != "scrambling" { // it shows the damage as the original does
					view.Frames, want.Complaints = slices.DeleteFunc(view.Frames, touched), f.Decoded(t).Complaints
				}
				if err := videotest.Judge(want, view, spec.Level, true); err != nil {
					t.Errorf("%v: %v", spec.Level, err)
				}
			}
		})
	}
}

func TestHarmlessFaultsCostNothing(t *testing.T) {
	units := videotest.Synthetic{GOPs: 3}.Units()
	clean := videotest.TS{StreamType: mpeg2Type}.Pack(units)
	want := videotest.Open(t, ".ts", clean).Read(t, levels[0])
	for name, data := range map[string][]byte{
		"a packet sent twice": slices.Insert(slices.Clone(clean), 4*size, clean[3*size:4*size]...),
		"junk before":         slices.Concat(bytes.Repeat([]byte("G: junk"), 500), clean),
		"zeros after":         slices.Concat(clean, make([]byte, 300_000)),
	} {
		if got := videotest.Open(t, ".ts", data).Read(t, levels[0]); !bytes.Equal(got, want) {
			t.Errorf("%s: the low view changes", name)
		}
	}
}

func TestRefusals(t *testing.T) {
	units := videotest.Synthetic{GOPs: 2}.Units()
	scrambled := videotest.TS{StreamType: mpeg2Type}.Pack(units)
	scramble(scrambled)
	archive := slices.Concat(make([]byte, 512), videotest.TS{StreamType: mpeg2Type}.Pack(units))
	copy(archive[257:], "ustar")
	for want, data := range map[string][]byte{
		"scrambled":            scrambled,
		"supported codec":      videotest.TS{StreamType: 0xEA}.Pack(units),
		"no whole key picture": videotest.TS{StreamType: mpeg2Type}.Pack(units[1:9]),
		"not a video":          archive,
	} {
		if got := videotest.Scan(t, ".ts", data).Summary.Reason; !strings.Contains(got, want) {
			t.Errorf("the reason is %q, not %q", got, want)
		}
	}
}

func TestTrickPlay(t *testing.T) {
	for name, options := range map[string]string{
		"MPEG-2":                  "-c:v mpeg2video -g 10 -bf 3",
		"H.264, 192-byte packets": h264 + "bframes=3:open-gop=1 -mpegts_m2ts_mode 1",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := videotest.Open(t, ".ts", videotest.Generate(t, ".ts", 6, options))
			for _, spec := range []mrv.Spec{{Trick: mrv.Forward, Factor: 2}, {Trick: mrv.Rewind, Factor: 4}, {Trick: mrv.Slow, Factor: 3}} {
				f.CheckTrick(t, spec)
				view := packets(f, f.Read(t, spec))
				checkCounters(t, view)
				clock := pcrs(view)
				for i := 1; i < len(clock); i++ {
					if step := pes.Time(clock[i]>>15 - clock[i-1]>>15); step < 0 || step > pes.Second/10 {
						t.Fatalf("%+v: a PCR comes %d ticks after the one before", spec, step)
					}
				}
			}
		})
	}
}

func seeds() [][]byte {
	units := videotest.Synthetic{GOPs: 2, OneHeader: true, Matrices: true, Fields: true}.Units()[:13]
	return [][]byte{videotest.TS{StreamType: mpeg2Type}.Pack(units), videotest.TS{StreamType: 6, PESSize: 500, FirstPayload: 20}.Pack(units)}
}

func TestMutations(t *testing.T) {
	for _, seed := range seeds() {
		videotest.Mutate(t, seed)
	}
}

func FuzzScan(f *testing.F) {
	for _, seed := range seeds() {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) { videotest.Exercise(t, data) })
}

func FuzzIndex(f *testing.F) { videotest.FuzzIndex(f, seeds()[0]) }

func BenchmarkTransportStream(b *testing.B) { videotest.Benchmark(b, ".ts") }
