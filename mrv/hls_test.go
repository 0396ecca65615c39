package mrv_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

const (
	hlsH264 = "-c:v libx264 -preset veryfast -g 25 -bf 3 -sc_threshold 0 -c:a aac "
	hlsHEVC = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:min-keyint=25:open-gop=0 -c:a ac3 "
)

func rangeOf(t *testing.T, r *mrv.Rendition, at mrv.Range) []byte {
	t.Helper()
	b, err := io.ReadAll(io.NewSectionReader(r.View, at.Offset, at.Length))
	if err != nil || int64(len(b)) != at.Length {
		t.Fatalf("read %+v: %d bytes, %v", at, len(b), err)
	}
	return b
}

// playlist writes a rendition to a folder as a server would offer it.
func playlist(t *testing.T, r *mrv.Rendition) string {
	t.Helper()
	dir, ext := t.TempDir(), map[string]string{"video/mp4": ".mp4", "video/mp2t": ".ts"}[r.MediaType]
	files := map[string][]byte{"init" + ext: rangeOf(t, r, r.Init)}
	var list strings.Builder
	var longest time.Duration
	for i, s := range r.Segments {
		name := fmt.Sprint(i, ext)
		if s.Discontinuity {
			list.WriteString("#EXT-X-DISCONTINUITY\n")
		}
		fmt.Fprintf(&list, "#EXTINF:%.3f,\n%s\n", s.Duration.Seconds(), name)
		files[name], longest = rangeOf(t, r, s.Range), max(longest, s.Duration)
	}
	files["list.m3u8"] = fmt.Appendf(nil, "#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:%.0f\n#EXT-X-MAP:URI=\"init%s\"\n%s#EXT-X-ENDLIST\n",
		math.Ceil(longest.Seconds()), ext, &list)
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "list.m3u8")
}

// played is what ffmpeg makes of the first video and sound stream of a file.
type played struct {
	pictures, sound []string // digests
	times           []time.Duration
	soundStart      time.Duration
	complaints      string
}

func play(t *testing.T, path string) (p played) {
	t.Helper()
	var messages bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "ffmpeg", "-nostdin", "-v", "error", "-threads", "1", "-copyts", "-i", path, "-map", "0:V:0", "-map", "0:a:0?",
		"-c:a", "copy", "-fps_mode", "passthrough", "-enc_time_base:v", "1:90000", "-f", "framemd5", "-")
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("ffmpeg: %v: %s", err, &messages)
	}
	var scales [2]int64
	for line := range strings.Lines(string(out)) {
		var stream, scale, pts, unused int64
		var digest string
		if n, _ := fmt.Sscanf(line, "#tb %d: 1/%d", &stream, &scale); n == 2 {
			scales[stream] = scale
		}
		if n, _ := fmt.Sscanf(line, "%d, %d, %d, %d, %d, %32s", &stream, &unused, &pts, &unused, &unused, &digest); n < 6 {
			continue
		}
		at := time.Duration(float64(pts) / float64(scales[stream]) * float64(time.Second))
		if stream == 0 {
			p.pictures, p.times = append(p.pictures, digest), append(p.times, at)
		} else if p.sound = append(p.sound, digest); len(p.sound) == 1 {
			p.soundStart = at
		}
	}
	p.complaints = messages.String()
	return p
}

// checkPlays checks that a rendition shows what a view does, in step with its sound.
func checkPlays(t *testing.T, r *mrv.Rendition, want played) {
	t.Helper()
	got := play(t, playlist(t, r))
	if got.complaints != "" && want.complaints == "" {
		t.Errorf("ffmpeg complains: %s", got.complaints)
	}
	if !slices.Equal(got.pictures, want.pictures) || !slices.Equal(got.sound, want.sound) {
		t.Fatalf("it has %d pictures and %d packets of sound, not the view's %d and %d",
			len(got.pictures), len(got.sound), len(want.pictures), len(want.sound))
	}
	if len(want.sound) == 0 {
		got.soundStart, want.soundStart = got.times[0], want.times[0]
	}
	for i := range got.times {
		if off := got.times[i] - got.soundStart - (want.times[i] - want.soundStart); off.Abs() > 2*time.Millisecond {
			t.Fatalf("picture %d is %v out of step", i, off)
		}
	}
}

func hlsRendition(t *testing.T, f *videotest.File, level mrv.Level) *mrv.Rendition {
	t.Helper()
	r, err := f.Index.Rendition(bytes.NewReader(f.Data), level)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func checkHLSLevels(t *testing.T, f *videotest.File) {
	t.Helper()
	checkHLSParts(t, f)
	high := hlsRendition(t, f, mrv.High)
	for level := mrv.Low; level <= mrv.High; level++ {
		r := hlsRendition(t, f, level)
		checkPlays(t, r, play(t, videotest.Save(t, f.Ext, f.Read(t, mrv.Spec{Level: level}))))
		if !slices.EqualFunc(r.Segments, high.Segments, func(a, b mrv.Segment) bool { return a.Duration == b.Duration }) {
			t.Errorf("%v has other borders than high", level)
		}
	}
}

// alone plays one segment after the initialization section.
func alone(t *testing.T, r *mrv.Rendition, segment int) played {
	t.Helper()
	p := play(t, videotest.Save(t, "", append(rangeOf(t, r, r.Init), rangeOf(t, r, r.Segments[segment].Range)...)))
	if p.complaints != "" || len(p.pictures) == 0 {
		t.Fatalf("segment %d alone gives %d pictures: %s", segment, len(p.pictures), p.complaints)
	}
	return p
}

func TestHLS(t *testing.T) {
	for _, c := range []struct {
		name, ext, options, codecs string
		long                       bool
	}{
		{"H.264 in TS", ".ts", hlsH264, `^avc1\.64000b,mp4a\.40\.2$`, false},
		{"HEVC in TS", ".ts", hlsHEVC, `^hvc1\.1\.6\.L30\.90,ac-3$`, false},
		{"H.264 in MOV, late", ".mov", hlsH264 + "-vf setpts=PTS+0.6/TB -fps_mode passthrough", `^avc1\.64000b,mp4a\.40\.2$`, false},
		{"HEVC in MP4", ".mp4", hlsHEVC, `^hev1\.1\.6\.L30\.90,ac-3$`, true},
		{"fragments", ".mp4", hlsH264 + "-movflags empty_moov -frag_duration 2700000", `^avc1`, true},
		{"negative shifts", ".mp4", hlsH264 + "-movflags negative_cts_offsets", `^avc1`, true},
		{"H.264 in MP4", ".mp4", hlsH264, `^avc1`, true},
		{"MP2", ".ts", hlsH264 + "-c:a mp2", `,mp4a\.40\.33$`, true},
		{"tracks apart", ".mp4", hlsH264 + "-movflags empty_moov -frag_duration 60000000", `^avc1`, true},
		{"silence", ".mp4", hlsH264 + "-an", `^avc1[^,]*$`, true},
	} {
		if c.long && !videotest.Long() {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			f := videotest.Open(t, c.ext, videotest.Generate(t, c.ext, 9, c.options))
			checkHLSLevels(t, f)
			r := hlsRendition(t, f, mrv.High)
			if !regexp.MustCompile(c.codecs).MatchString(r.Codecs) || r.Width != 160 || r.Height != 96 {
				t.Errorf("it is %s at %dx%d", r.Codecs, r.Width, r.Height)
			}
			peak, average := r.Bandwidth()
			if want := 8 * int64(len(f.Data)) / 9; average < want*8/10 || average > want*12/10 || peak < average || peak > 2*average {
				t.Errorf("the bandwidth is %d, at most %d, for a file of %d bits a second", average, peak, want)
			}
			all, second := play(t, videotest.Save(t, f.Ext, f.Data)), alone(t, r, 1)
			frames := func(d time.Duration) int { return int(math.Round(25 * d.Seconds())) }
			if want := all.pictures[frames(r.Segments[0].Duration):][:frames(r.Segments[1].Duration)]; !slices.Equal(second.pictures, want) {
				t.Errorf("the second segment has %d pictures, and not the %d of its time", len(second.pictures), len(want))
			}
			checkHLSKeys(t, f, all, second)
		})
	}
}

// checkHLSKeys is for a video of 9 s with a key each second.
func checkHLSKeys(t *testing.T, f *videotest.File, all, segment played) {
	t.Helper()
	r, err := f.Index.KeyRendition(bytes.NewReader(f.Data))
	if err != nil || len(r.Segments) != 9 || strings.Contains(r.Codecs, ",") {
		t.Fatalf("the keys are %+v, %v", r, err)
	}
	var want played
	for i, s := range r.Segments {
		want.pictures, want.times = append(want.pictures, all.pictures[25*i]), append(want.times, all.times[25*i])
		if (s.Duration - time.Second).Abs() > 50*time.Millisecond {
			t.Errorf("key %d lasts %v", i, s.Duration)
		}
	}
	checkPlays(t, r, want)
	i := slices.Index(want.pictures, segment.pictures[0])
	if key := alone(t, r, i); !slices.Equal(key.pictures, segment.pictures[:1]) || (key.times[0]-segment.times[0]).Abs() > time.Millisecond {
		t.Errorf("key %d is shown at %v, but at %v in its segment", i, key.times, segment.times[0])
	}
}

func TestHLSOfRealFiles(t *testing.T) {
	if !videotest.Long() {
		t.Skip("set MRVFS_LONG=1")
	}
	for _, path := range videotest.Media(t, "h264*.ts", "hevc*.ts", "h264*.mp4", "hevc*.mp4") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			checkHLSLevels(t, videotest.Open(t, filepath.Ext(path), videotest.Load(t, path)))
		})
	}
}

func TestHLSMarksJumpsInTime(t *testing.T) {
	part := videotest.Generate(t, ".ts", 6, hlsH264)
	r := hlsRendition(t, videotest.Open(t, ".ts", slices.Concat(part, part)), mrv.Medium)
	var at time.Duration
	for _, s := range r.Segments {
		if s.Discontinuity != (at == 6*time.Second) {
			t.Errorf("the segment at %v is %+v", at, s)
		}
		at += s.Duration
	}
	if !slices.ContainsFunc(r.Segments, func(s mrv.Segment) bool { return s.Discontinuity }) {
		t.Errorf("no segment of %+v is marked", r.Segments)
	}
}

func TestHLSRefusesOtherFormats(t *testing.T) {
	for ext, options := range map[string]string{".ts": "-c:v mpeg2video", ".mp4": "-c:v mpeg4", ".m2ts": hlsH264, ".h264": ""} {
		f := videotest.Open(t, ext, videotest.Generate(t, ext, 0.4, options))
		if _, err := f.Index.Rendition(bytes.NewReader(f.Data), mrv.High); !errors.Is(err, mrv.ErrNoView) {
			t.Errorf("%s %s: %v", ext, options, err)
		}
	}
}

// fenced is a file of which only one range may be read, once that is set.
type fenced struct {
	data  []byte
	allow *mrv.Range
}

func (f *fenced) ReadAt(p []byte, off int64) (int, error) {
	if a := f.allow; a != nil && (off < a.Offset || off+int64(len(p)) > a.Offset+a.Length) {
		return 0, fmt.Errorf("%d bytes at %d are outside %+v", len(p), off, *a)
	}
	return bytes.NewReader(f.data).ReadAt(p, off)
}

// checkHLSParts checks that each rendition that a file has can be read through,
// reads only what its timetable says, and has its segments in order.
func checkHLSParts(t *testing.T, f *videotest.File) {
	t.Helper()
	for level := range mrv.High + 1 {
		src, index := &fenced{data: f.Data}, &fenced{data: f.IndexBytes}
		x, err := mrv.OpenIndex(index, int64(len(f.IndexBytes)))
		if err != nil {
			t.Fatal(err)
		}
		r, err := x.KeyRendition(src)
		if level >= mrv.Low {
			r, err = x.Rendition(src, level)
		}
		if errors.Is(err, mrv.ErrNoView) {
			continue
		} else if err != nil {
			t.Fatal(err)
		}
		var at time.Duration
		for _, p := range r.View.Parts() {
			src.allow, index.allow = &p.Source, &p.Index
			if rangeOf(t, r, mrv.Range{Offset: p.Offset, Length: p.Length}); p.At < at {
				t.Errorf("the time falls from %v at %+v", at, p)
			}
			at = p.At
		}
		end := r.Init.Length
		for _, s := range r.Segments {
			if s.Offset < end || s.Length <= 0 || s.Duration < 0 || s.Offset+s.Length > r.View.Size() {
				t.Errorf("segment %+v follows byte %d of %d", s, end, r.View.Size())
			}
			end = s.Offset + s.Length
		}
	}
}

func FuzzHLS(f *testing.F) {
	const tiny = " -s 32x32 -g 3 -crf 50 -ar 8000 -b:a 8k"
	f.Add(videotest.Generate(f, ".ts", 0.3, hlsH264+tiny))
	f.Add(videotest.Generate(f, ".mov", 0.3, hlsH264+tiny))
	f.Add(videotest.Generate(f, ".mp4", 0.3, hlsH264+tiny+" -movflags frag_keyframe"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if file := videotest.Scan(t, "", data); file.Index != nil {
			checkHLSParts(t, file)
		}
	})
}
