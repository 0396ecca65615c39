package videotest

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Frame is a decoded picture.
type Frame struct {
	Time   time.Duration
	Digest string
	Key    bool
	Type   byte // 'I', 'P' or 'B'
}

// Decoded is what ffmpeg makes of a file.
type Decoded struct {
	Frames     []Frame         // of one video stream, in display order
	Complaints map[string]bool // with their numbers removed
	Sound      string          // a hash of each sound stream's packets; empty if silent
	Duration   time.Duration   // of the file, as its container tells; 0 if unknown
}

var (
	numbers   = regexp.MustCompile(`0x[0-9a-f]+|\d+`)
	frameInfo = regexp.MustCompile(`iskey:(\d) type:(.)`)
	duration  = regexp.MustCompile(`Duration: (\d+):(\d+):([\d.]+)`)
	// ffmpeg warns of lost transport packets below the level of its errors.
	complaint = regexp.MustCompile(`\[(error|fatal|panic)\]|Packet corrupt`)
)

// Decode plays the stream-th video stream of a file.
func Decode(tb testing.TB, ext string, data []byte, stream int) Decoded {
	tb.Helper()
	path, sound := Save(tb, ext, data), Save(tb, ".txt", nil)
	args := []string{
		"-nostdin", "-y", "-nostats", "-v", "repeat+level+info", "-threads", "1", "-copyts", "-i", path,
		"-map", "0:V:" + strconv.Itoa(stream), "-vf", "showinfo=checksum=0", "-fps_mode", "passthrough",
		"-enc_time_base", "1:90000", "-f", "framemd5", "-",
		"-map", "0:V:" + strconv.Itoa(stream), "-map", "0:a?", "-c", "copy", "-f", "streamhash", sound,
	}
	out, messages, _ := run(tb, "ffmpeg", args...) // a failure shows as complaints and no frames
	d := Decoded{Complaints: map[string]bool{}}
	for line := range strings.Lines(string(Load(tb, sound))) {
		if strings.Contains(line, ",a,") {
			d.Sound += line
		}
	}
	for line := range strings.Lines(strings.ReplaceAll(messages, path, "")) {
		if complaint.MatchString(line) {
			d.Complaints[numbers.ReplaceAllString(strings.TrimSpace(line), "N")] = true
		}
	}
	if m := duration.FindStringSubmatch(messages); m != nil {
		d.Duration, _ = time.ParseDuration(m[1] + "h" + m[2] + "m" + m[3] + "s")
	}
	d.Frames = parseFrames(out, frameInfo.FindAllStringSubmatch(messages, -1))
	return d
}

func parseFrames(framemd5 string, infos [][]string) []Frame {
	var frames []Frame
	for line := range strings.Lines(framemd5) {
		fields := strings.Split(line, ",")
		if strings.HasPrefix(line, "#") || len(fields) < 6 {
			continue
		}
		ticks, _ := strconv.ParseInt(strings.TrimSpace(fields[2]), 10, 64)
		f := Frame{Time: time.Duration(ticks * 100_000 / 9), Digest: strings.TrimSpace(fields[5])}
		if n := len(frames); n < len(infos) {
			f.Key, f.Type = infos[n][1] == "1", infos[n][2][0]
		}
		frames = append(frames, f)
	}
	return frames
}
