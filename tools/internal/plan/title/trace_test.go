package title

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"mrvfs/mrv"
)

const clean = "# fps 25\nI 1000\nP 200\nB 30\n"

func savedForms(t testing.TB) map[string]string {
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	return map[string]string{
		"clean":        clean,
		"BOM":          "\ufeff" + clean,
		"UTF-16LE":     encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":     encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16, bare": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":       encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CR":           strings.ReplaceAll(clean, "\n", "\r"),
		"tabs":         strings.ReplaceAll(clean, " ", "\t"),
		"commas":       strings.ReplaceAll(clean, " ", ","),
		"blank lines":  "\n \n" + strings.ReplaceAll(clean, "\n", "\n\n"),
		"no last end":  strings.TrimSpace(clean),
		"header":       "type bytes\n" + clean,
		"spreadsheet":  "\"# fps 25\";\nType;Size (bytes)\n\"i\";\"1000\"\n;\np;200\nb;30\n",
		"numbered":     "# fps: 50/2\nframe,type,size\n0,I,1000\n1,P,200\n2,B,30\n",
		"floats":       "frame,0.0,1e+03,I\nframe,4.0e-02,2.0e+02,P\nframe,0.08,30.0,B\n",
		"frames":       "frame,0.000000,1000,I,side_data,SEI message 1\n\nframe,0.040000,200,P,\nframe,0.080000,30,B\n",
		"bare frames":  "1000,I,\n200,P\n30,B\n25/1\n",
		"keys":         "frame,pkt_pos=7,pkt_size=1000,pict_type=I\nframe,pkt_pos=9,pkt_size=200,pict_type=P\nframe,pkt_pos=N/A,pkt_size=30,pict_type=B\nstream,r_frame_rate=25/1\n",
	}
}

func TestEverySavedFormReadsAlike(t *testing.T) {
	want := &Title{Name: "t", FPS: 25, Pictures: []Picture{{1000, 0, 0}, {0, 200, 0}, {0, 0, 30}}}
	for name, text := range savedForms(t) {
		got, err := ReadTrace("t", iotest.OneByteReader(strings.NewReader(text)), 0)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestBadTraceNamesLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                               "no pictures",
		"I 5\n":                          "no picture rate",
		"# fps 25\nI 0\n":                "0 bytes",
		"# fps 0\nI 5\n":                 "line 1: picture rate 0",
		"# fps NaN\nI 5\n":               "line 1: picture rate NaN",
		"# fps 29,97\nI 5\n":             "line 1: expected one number",
		"# fps 25\nX 5\n":                "line 2: no picture type",
		"# fps 25\nI abc\n":              `line 2: "abc" is not`,
		"# fps 25\nsize (bits),type\n":   "line 2: heading",
		clean + "# fps 30\n":             "line 5: picture rate 30 contradicts",
		clean + "\r\n\r\nP\n":            "line 7: the picture has no size",
		clean + "garbage\n":              "line 5: no picture type",
		clean + "P -4\n":                 "line 5: size -4",
		clean + "P 1.234\n":              `line 5: "1.234" is not`,
		clean + "P 1.000\n":              `line 5: "1.000" is not`,
		clean + "P 1,234\n":              "line 5: both 1 and 234",
		clean + "P 1,234.5\n":            `line 5: "234.5" is not`,
		clean + "P 12 kB\n":              `line 5: "kb" is not`,
		clean + "P 12 B 13\n":            `line 5: "b" is not`,
		clean + "P 99999999999999999999": "line 5: size 9",
		clean + "P 1\x00\n":              "line 5: not text",
		clean + strings.Repeat("7", 1e5): "line 5: longer than",
	} {
		if _, err := ReadTrace("t", strings.NewReader(text), 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzReadTrace(f *testing.F) {
	for _, text := range savedForms(f) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ReadTrace("t", strings.NewReader(text), 0)
		if err == nil && (got.Bytes(mrv.High) <= 0 || got.Duration() <= 0 || slices.Min(got.Sizes(mrv.High)) < 0) {
			t.Errorf("accepted %+v", got)
		}
	})
}

func TestRoundsSharePictures(t *testing.T) {
	title := &Title{FPS: 1, Pictures: []Picture{{10}, {0, 20}, {0, 0, 40}, {80}}}
	for round, want := range map[time.Duration][]int64{
		1500 * time.Millisecond: {20, 50}, 2 * time.Second: {30, 120}, time.Minute: {150},
	} {
		if got := title.Rounds(round); !slices.Equal(got, want) {
			t.Errorf("rounds of %v: got %v, want %v", round, got, want)
		}
	}
}

func run(t *testing.T, line string, args ...string) string {
	t.Helper()
	words := append(strings.Fields(line), args...)
	if _, err := exec.LookPath(words[0]); err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	out, err := exec.Command(words[0], words[1:]...).Output()
	if err != nil {
		t.Fatalf("%v: %v", words, err)
	}
	return string(out)
}

func movie(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "movie.ts")
	run(t, "ffmpeg -v error -f lavfi -i testsrc2=s=160x96:r=30000/1001 -f lavfi -i sine -frames:v 60 -t 2.002 -c:v mpeg2video -g 15 -bf 2", path)
	return path
}

func TestFFprobeForms(t *testing.T) {
	path := movie(t)
	var want int64
	for _, field := range fields(run(t, "ffprobe -v error -select_streams v -show_entries packet=size -of csv=p=0", path)) {
		var n int64
		if _, err := fmt.Sscan(field, &n); err == nil {
			want += n
		}
	}
	for _, options := range []string{
		"-select_streams v -show_entries frame=pict_type,pkt_size:stream=r_frame_rate -of csv",
		"-select_streams v -show_entries frame=pts_time,pict_type,pkt_size -of csv=p=0",
		"-select_streams v -show_entries packet=pts_time,size,flags -of csv",
		"-select_streams v -show_frames -of csv=nk=0",
		"-show_frames -of csv",
		"-show_packets -of csv",
	} {
		got, err := ReadTrace("t", strings.NewReader(run(t, "ffprobe -v error "+options, path)), 0)
		if err != nil {
			t.Errorf("%s: %v", options, err)
		} else if len(got.Pictures) != 60 || got.Bytes(mrv.High) != want || math.Abs(got.FPS-29.97) > 0.001 {
			t.Errorf("%s: %d pictures of %d bytes at %g, want %d bytes", options, len(got.Pictures), got.Bytes(mrv.High), got.FPS, want)
		}
	}
}

func TestVideoKeepsEveryByte(t *testing.T) {
	data, err := os.ReadFile(movie(t))
	if err != nil {
		t.Fatal(err)
	}
	got, err := ReadVideo("v", strings.NewReader(string(data)), int64(len(data)), 0)
	if err != nil {
		t.Fatal(err)
	}
	low, medium, high := got.Bytes(mrv.Low), got.Bytes(mrv.Medium), got.Bytes(mrv.High)
	if len(got.Pictures) != 60 || math.Abs(got.FPS-29.97) > 1 || high != int64(len(data)) || low <= 0 || medium <= low || high <= medium {
		t.Errorf("%d pictures at %g, levels of %d, %d and %d bytes, from %d", len(got.Pictures), got.FPS, low, medium, high, len(data))
	}
	if _, err := ReadVideo("v", strings.NewReader(clean), int64(len(clean)), 0); err == nil || !strings.Contains(err.Error(), "--trace") {
		t.Errorf("a trace given as video: %v", err)
	}
}
