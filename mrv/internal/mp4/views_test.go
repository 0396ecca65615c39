package mp4_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

const (
	h264       = "-c:v libx264 -preset veryfast -g 12 -bf 3 -sc_threshold 0 "
	openH264   = h264 + "-x264-params open-gop=1:b-adapt=0 "
	hevc       = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=12:min-keyint=12:bframes=3 "
	faststart  = "-movflags +faststart "
	fragmented = "-movflags frag_keyframe+empty_moov+default_base_moof "
)

type recipe struct {
	name, ext string
	seconds   float64
	options   string
}

func ifLong[T any](cases []T) []T {
	if videotest.Long() {
		return cases
	}
	return nil
}

var muxings = append([]recipe{
	{"negative shifts", ".mp4", 3, "-movflags +negative_cts_offsets"},
	{"first fragment in the moov", ".mp4", 3, "-movflags frag_keyframe"},
	{"fragments across GOPs", ".mp4", 4, "-movflags empty_moov -frag_duration 700000"},
	{"indexed fragments", ".mp4", 3, "-movflags dash+global_sidx+negative_cts_offsets -frag_duration 2000000"},
	{"IMA ADPCM", ".mov", 2, "-c:a adpcm_ima_qt"},
}, ifLong([]recipe{
	{"moov last", ".mp4", 3, ""},
	{"moov first", ".mp4", 3, faststart},
	{"no edit list", ".mp4", 3, "-use_editlist 0"},
	{"late start", ".mp4", 3, "-output_ts_offset 1.3"},
	{"fragments", ".mp4", 3, fragmented},
	{"a fragment a frame", ".mp4", 3, "-movflags empty_moov+frag_every_frame+delay_moov"},
	{"a fragment a track", ".mp4", 3, "-movflags frag_keyframe+empty_moov+separate_moof+omit_tfhd_offset"},
	{"smooth streaming", ".ismv", 3, ""},
	{"PCM", ".mov", 2, "-c:a pcm_s16le -ac 2"},
	{"PCM of 24 bits at 96 kHz", ".mov", 2, "-c:a pcm_s24be -ar 96000 " + faststart},
	{"PCM in fragments", ".mov", 2, "-c:a pcm_s16le " + fragmented},
	{"hints and a time code", ".mov", 2, "-movflags rtphint -timecode 01:00:00:00"},
})...)

var codecs = append([]recipe{
	{"open H.264", ".mp4", 11, openH264},
	{"MPEG-2", ".mp4", 3, "-c:v mpeg2video -g 12 -bf 2"},
}, ifLong([]recipe{
	{"H.264 without B pictures", ".mp4", 2, h264 + "-bf 0"},
	{"interlaced H.264", ".mp4", 2, h264 + "-flags +ildct -slices 2"},
	{"HEVC", ".mp4", 3, hevc + "-tag:v hvc1"},
	{"MPEG-4", ".3gp", 3, "-c:v mpeg4 -g 12 -bf 2 -c:a aac"},
	{"MPEG-2 in QuickTime", ".mov", 2, "-c:v mpeg2video -g 12 -bf 2"},
	{"VP9", ".mp4", 2, "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -g 12"},
	{"AV1", ".mp4", 1, "-c:v libaom-av1 -usage realtime -cpu-used 8 -g 12"},
})...)

func (r recipe) open(tb testing.TB) *videotest.File {
	tb.Helper()
	return videotest.Open(tb, r.ext, videotest.Generate(tb, r.ext, r.seconds, r.options))
}

func TestMuxings(t *testing.T) {
	for _, m := range muxings {
		t.Run(m.name, func(t *testing.T) {
			m.options = h264 + m.options
			m.open(t).CheckLevels(t)
		})
	}
}

func TestCodecs(t *testing.T) {
	for _, c := range codecs {
		t.Run(c.name, func(t *testing.T) { c.open(t).CheckLevels(t) })
	}
}

func TestEveryCodecInEveryMuxing(t *testing.T) {
	if !videotest.Long() {
		t.Skip("set MRVFS_LONG=1")
	}
	for _, c := range codecs {
		for _, m := range muxings {
			if m.ext == ".mp4" && c.ext != ".mov" {
				t.Run(c.name+"/"+m.name, func(t *testing.T) {
					recipe{ext: m.ext, seconds: c.seconds, options: c.options + " " + m.options}.open(t).CheckLevels(t)
				})
			}
		}
	}
}

func TestRealFiles(t *testing.T) {
	for _, path := range videotest.Media(t, "*.mp4", "*.mov", "*.3gp") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			videotest.Open(t, filepath.Ext(path), videotest.Load(t, path)).CheckLevels(t)
		})
	}
}

// A cut between key pictures leaves an edit that opens with a picture which
// the views lack.
func TestCutBetweenKeys(t *testing.T) {
	whole := videotest.Save(t, ".mp4", videotest.Generate(t, ".mp4", 6, h264))
	for _, at := range append(ifLong([]string{"1.2"}), "1.04") {
		f := videotest.Open(t, ".mp4", videotest.FFmpeg(t, ".mp4", "-ss "+at+" -i "+whole+" -c copy"))
		f.CheckLevels(t)
		f.CheckTrick(t, mrv.Spec{Trick: mrv.Slow, Factor: 2})
		f.CheckTrick(t, mrv.Spec{Trick: mrv.Forward, Factor: 2})
	}
}

func TestSeveralDescriptions(t *testing.T) {
	a := videotest.Generate(t, ".mp4", 0.96, h264+"-c:a aac")
	b := videotest.Generate(t, ".mp4", 0.96, h264+"-c:a aac -vf negate -coder vlc -refs 1")
	f := videotest.Open(t, ".mp4", join(t, 2, a, b).bytes())
	f.CheckLevels(t)
	if n := len(f.Decoded(t).Frames); n != 96 {
		t.Errorf("the joined file decodes to %d pictures, not 96", n)
	}
}

func TestEverythingElseIsKept(t *testing.T) {
	chapters := ";FFMETADATA1\ntitle=Film\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=1\ntitle=One\n" +
		"[CHAPTER]\nTIMEBASE=1/1\nSTART=1\nEND=3\ntitle=Two\n"
	subtitles := "1\n00:00:00,500 --> 00:00:01,000\nFirst\n\n2\n00:00:02,000 --> 00:00:02,500\nSecond\n"
	cover := videotest.FFmpeg(t, ".png", "-f lavfi -i testsrc2=s=200x200 -frames:v 1")
	data := videotest.FFmpeg(t, ".mp4", "-map 0:v -map 0:a -map 0:a -map 1 -map 3 -map_metadata 2 -c copy -c:s mov_text "+
		"-disposition:v:1 attached_pic -metadata:s:v:0 rotate=90 -metadata:s:a:1 language=fra",
		videotest.Generate(t, ".mp4", 3, h264), []byte(subtitles), []byte(chapters), cover)
	describe := func(data []byte) string {
		return probe(t, data, "-show_chapters -show_entries "+
			"format=duration:format_tags:stream=codec_name,duration:stream_tags:stream_side_data") +
			string(videotest.FFmpeg(t, ".srt", "-map 0:s", data)) + string(videotest.FFmpeg(t, ".png", "-map 0:v:1 -c copy", data))
	}
	want := describe(data)
	for _, word := range []string{"rotation=90", "title=Two", "language=fra", "Second", string(cover)} {
		if !strings.Contains(want, word) {
			t.Fatalf("the original lacks %.20q", word)
		}
	}
	f := videotest.Open(t, ".mp4", data)
	f.CheckLevels(t)
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		view := f.Read(t, mrv.Spec{Level: level})
		if got := describe(view); got != want {
			t.Errorf("%v has\n%.2000s\nthe original has\n%.2000s", level, got, want)
		}
		if bytes.Index(view, []byte("moov")) > bytes.Index(view, []byte("mdat")) {
			t.Errorf("%v has its moov last", level)
		}
	}
	if got := probe(t, f.Read(t, mrv.Spec{Trick: mrv.Rewind, Factor: 2}), "-show_streams"); !strings.Contains(got, "rotation=90") {
		t.Errorf("rewind has lost the rotation:\n%s", got)
	}
}

func TestSeekingToTheMiddle(t *testing.T) {
	for _, muxing := range append(ifLong([]string{fragmented}), "") {
		f := recipe{ext: ".mp4", seconds: 6, options: h264 + muxing}.open(t)
		for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
			view := videotest.Save(t, ".mp4", f.Read(t, mrv.Spec{Level: level}))
			got := string(videotest.FFmpeg(t, ".txt", "-ss 3 -i "+view+" -an -frames:v 1 -fps_mode passthrough -f framemd5"))
			frames := f.Decoded(t).Frames
			i := slices.IndexFunc(frames, func(f videotest.Frame) bool { return strings.Contains(got, f.Digest) })
			if i < 0 || (frames[i].Time-3*time.Second).Abs() > 600*time.Millisecond {
				t.Errorf("%v %s: seeking to 3 s gives picture %d", level, muxing, i)
			}
		}
	}
}

func TestTrickPlay(t *testing.T) {
	specs := []mrv.Spec{{Trick: mrv.Forward, Factor: 4}, {Trick: mrv.Rewind, Factor: 4}, {Trick: mrv.Slow, Factor: 2}}
	recipes := []recipe{{"open GOPs in fragments", ".mp4", 6, openH264 + fragmented}}
	if videotest.Long() {
		specs = append(specs, mrv.Spec{Trick: mrv.Forward, Factor: 64}, mrv.Spec{Trick: mrv.Slow, Factor: 64})
		recipes = append(recipes, codecs...)
	}
	for _, r := range recipes {
		f := r.open(t)
		for _, spec := range specs {
			t.Run(fmt.Sprint(r.name, spec.Trick, spec.Factor), func(t *testing.T) { f.CheckTrick(t, spec) })
		}
	}
	t.Run("medium at twice the speed", func(t *testing.T) {
		f := recipe{ext: ".mp4", seconds: 4, options: "-c:v mpeg4 -g 12 -bf 2"}.open(t)
		f.CheckTrick(t, mrv.Spec{Trick: mrv.Forward, Factor: 2})
	})
}

func TestViewsOfARecordingGrow(t *testing.T) {
	for _, muxing := range []string{fragmented, "-movflags frag_keyframe", "-movflags empty_moov -frag_duration 300000"} {
		recipe{ext: ".mp4", seconds: 6, options: h264 + muxing}.open(t).CheckGrowth(t)
	}
}
