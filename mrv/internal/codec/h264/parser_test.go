package h264_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/codec/codectest"
	"mrvfs/mrv/internal/codec/h264"
	"mrvfs/mrv/internal/videotest"
)

func parse(tb testing.TB, data []byte, lost ...int) codectest.Stream {
	tb.Helper()
	return codectest.Parse(tb, h264.New(access.StartCodes), data, lost...)
}

func x264(tb testing.TB, seconds float64, params string) []byte {
	tb.Helper()
	return videotest.Generate(tb, ".h264", seconds, "-an -c:v libx264 -preset veryfast -x264-params scenecut=0:b-adapt=0:"+params)
}

func TestKeyPicturesOfX264StandAlone(t *testing.T) {
	for name, params := range map[string]string{
		"CABAC, slices, weights": "keyint=8:open-gop=1:bframes=3:slices=3:weightp=2:weightb=1:ref=4",
		"CAVLC, MBAFF":           "keyint=8:open-gop=1:bframes=3:cabac=0:slices=2:interlaced=1:b-pyramid=strict",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := parse(t, x264(t, 7.04, params))
			if keys := len(s.Keys()); keys != 22 {
				t.Errorf("%d key pictures, want 22", keys)
			}
			s.Judge(t, ".h264")
		})
	}
}

// Each stream begins with an IDR picture and its own parameter sets, so they can
// be joined, which also makes the sets change.
func TestFieldsOrderTypesAndAlignment(t *testing.T) {
	var data []byte
	for variant := range 3 << 4 {
		e := encoder{orderType: variant >> 4, fields: variant&1 != 0, bottom: variant&2 != 0, filter: variant&4 != 0, marking: variant&8 != 0}
		name, want := fmt.Sprintf("%+v", e), "K"+strings.Repeat("RDKD", 10)
		if e.orderType == 2 {
			want = "K" + strings.Repeat("RK", 10)
		}
		e.count = uint32(variant) << 16
		if got := parse(t, e.openGOPs(10)).Levels(); got != want {
			t.Fatalf("%s: levels %s, want %s", name, got, want)
		}
		data = append(data, e.data...)
	}
	parse(t, data).Judge(t, ".h264")
}

func TestFactsOfAnOpenGOP(t *testing.T) {
	e := encoder{fields: true}
	for i, p := range parse(t, e.openGOPs(1)).Pictures { // IDR P B I B
		if p.Resumes != (i == 0) || p.Continues != (i == 3) || p.Leading != (i == 4) || p.Configures != (i == 0) ||
			p.Duration.Duration() != 40*time.Millisecond {
			t.Errorf("picture %d is %+v", i, p)
		}
	}
}

func TestPulldownLengthensPictures(t *testing.T) {
	e := encoder{pulldown: true}
	e.openGOPs(0)
	for i, picStruct := range []uint32{5, 4, 7, 8} {
		e.unit(0x06, func() { e.w.Bits(24, 0x0101<<8|picStruct<<4) })
		e.frame('P', 2*uint32(i+1), false)
	}
	pictures := parse(t, e.data).Pictures
	for i, fields := range []codec.Ticks{2, 3, 2, 4, 6} {
		if got := pictures[i].Duration; got != fields*codec.TicksPerSecond/50 {
			t.Errorf("picture %d lasts %v, want %d fields", i, got, fields)
		}
	}
}

func TestSetInsideADroppedPictureIsCarriedOver(t *testing.T) {
	var e encoder
	e.openGOPs(1)
	e.frame('P', 12, false)
	e.filter, e.pps = true, 7
	e.pictureSet(7)
	e.frame('B', 10, false)
	e.frame('P', 16, false)
	e.frame('I', 20, true)
	s := parse(t, e.data)
	for i, p := range s.Pictures {
		if len(p.Thinned) > 0 != (i == 7) || p.Configures != (i == 0 || i == 6) {
			t.Errorf("picture %d is %+v", i, p)
		}
	}
	s.Judge(t, ".h264")
}

func TestPlainIPicturesServeOnlyWhereNoKeyIsMarked(t *testing.T) {
	for first, want := range map[byte]string{'K': "KRRR", 'I': "KRKR"} {
		var e encoder
		e.sequenceSet()
		e.pictureSet(0)
		for i, kind := range []byte{first, 'P', 'I', 'P'} {
			e.frame(kind, 2*uint32(i), false)
		}
		if got := parse(t, e.data).Levels(); got != want {
			t.Errorf("after %c: levels %s, want %s", first, got, want)
		}
	}
}

func TestUnmarkedIFieldWithAPFieldIsNoKey(t *testing.T) {
	var e encoder
	e.sequenceSet()
	e.pictureSet(0)
	e.picture(picture{kind: 'I', field: true})
	e.picture(picture{kind: 'P', order: 1, field: true, second: true, references: 2})
	if got := parse(t, e.data).Levels(); got != "R" {
		t.Errorf("levels %s, want R: its P field may refer to an earlier frame", got)
	}
}

func TestDamageMarksOnlyItsPicture(t *testing.T) {
	var e encoder
	data := e.openGOPs(2) // SPS PPS K P B SEI I B P B SEI I B
	for lost, want := range map[int]string{1: "rRDKDRDKD", 3: "KrDKDRDKD", 4: "KRdKDRDKD", 5: "KRDrDRDKD", 6: "KRDrDRDKD"} {
		if got := parse(t, data, lost).Levels(); got != want {
			t.Errorf("a loss in unit %d gives %s, want %s", lost, got, want)
		}
	}
	withoutSets := data[codectest.Units(data)[2].Offset:]
	if got := parse(t, withoutSets).Levels(); got != strings.Repeat("r", 9) {
		t.Errorf("without parameter sets the levels are %s", got)
	}
}

func TestFieldsInSamplesOfTheirOwnStayTogether(t *testing.T) {
	e := encoder{fields: true, marking: true}
	data := e.openGOPs(3)
	sampler, err := catalog.NewSampler(codec.H264, data[:codectest.Units(data)[2].Offset])
	if err != nil {
		t.Fatal(err)
	}
	var low []byte
	var start int64
	fields := 0
	for _, u := range codectest.Units(data) {
		if kind := u.Head[0] & 0x1f; kind != 1 && kind != 5 {
			continue
		}
		end := u.Body + int64(len(u.Head))
		p, err := sampler.Sample(bytes.NewReader(data), codec.Sample{Offset: start, Size: end - start})
		if err != nil || p.SecondField != (fields%2 == 1) {
			t.Fatalf("field %d is %+v, %v", fields, p, err)
		}
		if p.Level == codec.Key {
			low = p.Alone.Apply(low, data[start:end])
		}
		start, fields = end, fields+1
	}
	if !bytes.Equal(low, bytes.Join(parse(t, data).Keys(), nil)) {
		t.Error("the key pictures differ from those of whole frames")
	}
}

func TestRandomDamageToFields(t *testing.T) {
	e := encoder{fields: true, marking: true, orderType: 1}
	var units [][]byte
	for _, u := range codectest.Units(e.openGOPs(2)) {
		units = append(units, u.Head[:min(len(u.Head), 24)])
	}
	for damaged := range codectest.Damage(codectest.Join(units...), 1000) {
		parse(t, damaged)
	}
}

func FuzzParser(f *testing.F) {
	for _, e := range []encoder{{}, {fields: true, marking: true}, {orderType: 1, bottom: true, filter: true}} {
		f.Add(e.openGOPs(1), uint8(200))
	}
	f.Fuzz(func(t *testing.T, data []byte, lost uint8) { parse(t, data, int(lost)) })
}

func BenchmarkParser(b *testing.B) {
	codectest.Benchmark(b, h264.New(access.StartCodes), x264(b, 4, "keyint=25:open-gop=1:bframes=3"))
}
