package mrv_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

// A matrixContainer is a way to store video, in ffmpeg's words.
type matrixContainer struct {
	name, ext, options string
	// indexed containers seek to the picture; the others to somewhere near it.
	indexed bool
}

var (
	inMatroska = matrixContainer{"Matroska", ".mkv", "-c:a mp2 -b:a 32k", true}
	inWebM     = matrixContainer{"WebM", ".webm", "-c:a libopus -b:a 16k", true}
	inLiveWebM = matrixContainer{"live WebM", ".webm", "-c:a libopus -b:a 16k -live 1", true}
	inMP4      = matrixContainer{"MP4", ".mp4", "-c:a ac3 -b:a 32k", true}
	inMOV      = matrixContainer{"MOV", ".mov", "-c:a ac3 -b:a 32k -movflags +faststart", true}
	inFMP4     = matrixContainer{"fragmented MP4", ".mp4", "-c:a ac3 -b:a 32k -movflags frag_keyframe+delay_moov", true}
	inTS       = matrixContainer{"TS", ".ts", "-c:a mp2 -b:a 32k", false}
	inPS       = matrixContainer{"PS", ".mpg", "-c:a mp2 -b:a 32k -f vob", false}
)

// everywhere lists the containers of a codec that has start codes.
func everywhere(rawFormat string) []matrixContainer {
	raw := matrixContainer{name: "raw", ext: "." + rawFormat, options: "-an -f " + rawFormat}
	return []matrixContainer{inMatroska, inTS, inMP4, inPS, inFMP4, raw, inMOV}
}

const (
	matrixLength = 8 * time.Second // 25 GOPs of 8 pictures

	matrixX264 = "-c:v libx264 -preset veryfast -x264-params scenecut=0:b-adapt=0:keyint=8:"
	matrixX265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:pools=none:frame-threads=1:keyint=8:"
)

var matrix = []struct {
	shape, options string
	containers     []matrixContainer
}{
	{"H.264 without B", matrixX264 + "bframes=0:cabac=0", everywhere("h264")},
	{"H.264 open GOP", matrixX264 + "bframes=3:open-gop=1:slices=2", everywhere("h264")},
	{"H.264 open GOP CAVLC MBAFF", matrixX264 + "bframes=3:open-gop=1:cabac=0:interlaced=1:b-pyramid=strict", everywhere("h264")},
	{"H.264 closed pyramid", matrixX264 + "bframes=7:aud=1", everywhere("h264")},
	{"H.264 intra", matrixX264 + "keyint=1", everywhere("h264")},
	{"HEVC closed layers", matrixX265 + "open-gop=0:temporal-layers=1", everywhere("hevc")},
	{"HEVC open GOP", matrixX265 + "bframes=3:log2-max-poc-lsb=4", everywhere("hevc")},
	{"MPEG-4 with B", "-c:v mpeg4 -g 9 -bf 2", everywhere("m4v")},
	{"MPEG-4 of Xvid", "-c:v libxvid -g 8 -q:v 8", everywhere("m4v")},
	{"MPEG-2 interlaced", "-c:v mpeg2video -g 9 -bf 2 -flags +ilme+ildct", everywhere("mpeg2video")},
	{"VP8", "-c:v libvpx -g 8 -deadline realtime", []matrixContainer{inLiveWebM, inWebM}},
	{"VP9", "-c:v libvpx-vp9 -g 8 -deadline realtime -cpu-used 8", []matrixContainer{inWebM, inMP4, inFMP4}},
	{"AV1", "-c:v libaom-av1 -g 8 -usage realtime -cpu-used 8", []matrixContainer{inWebM, inMP4}},
}

// TestMatrix judges every GOP shape of every codec in one container, a different
// one each. With MRVFS_LONG it takes all containers, and all kinds of view.
func TestMatrix(t *testing.T) {
	for row, m := range matrix {
		for column, c := range m.containers {
			if !videotest.Long() && column != row%len(m.containers) {
				continue
			}
			t.Run(m.shape+" in "+c.name, func(t *testing.T) {
				t.Parallel()
				f := videotest.Open(t, c.ext, videotest.Generate(t, c.ext, matrixLength.Seconds(), m.options+" "+c.options))
				checkMatrixLevels(t, f, c)
				if f.Summary.Pictures[0] <= 20 {
					t.Errorf("only %d key pictures", f.Summary.Pictures[0])
				}
				if f.Summary.Timed {
					checkSeek(t, f, c, mrv.Low+mrv.Level(row%2))
				}
				if videotest.Long() {
					checkOtherViews(t, f, c, row)
				}
			})
		}
	}
}

// checkMatrixLevels judges low and medium. A program stream stamps only some
// pictures and ffmpeg guesses the others wrong in a B pyramid, so there the views
// are held to the times at which the pictures were encoded.
func checkMatrixLevels(t *testing.T, f *videotest.File, c matrixContainer) {
	t.Helper()
	if c != inPS {
		f.CheckLevels(t)
		return
	}
	original := f.Decoded(t)
	original.Frames = slices.Clone(original.Frames)
	for i := range original.Frames {
		original.Frames[i].Time = original.Frames[0].Time + time.Duration(i)*time.Second/25
	}
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		view := videotest.Decode(t, f.Ext, f.Read(t, mrv.Spec{Level: level}), 0)
		if err := videotest.Judge(original, view, level, true); err != nil {
			t.Errorf("%v: %v", level, err)
		}
	}
}

func checkOtherViews(t *testing.T, f *videotest.File, c matrixContainer, row int) {
	t.Helper()
	if f.Summary.Paddable && c != inPS { // unshed pages keep their missing stamps
		f.CheckPadded(t, uint64(row))
	}
	if !f.Summary.Timed {
		return
	}
	checkSeek(t, f, c, mrv.Medium-mrv.Level(row%2))
	for _, spec := range []mrv.Spec{
		{Trick: mrv.Forward, Factor: 2}, {Trick: mrv.Forward, Factor: 4}, {Trick: mrv.Rewind, Factor: 4}, {Trick: mrv.Slow, Factor: 2},
	} {
		f.CheckTrick(t, spec)
	}
}

// checkSeek has ffmpeg jump to the middle of a view, without decoding its way
// there: the first picture must be one of the original's from about that time.
func checkSeek(t *testing.T, f *videotest.File, c matrixContainer, level mrv.Level) {
	t.Helper()
	view := videotest.Save(t, f.Ext, f.Read(t, mrv.Spec{Level: level}))
	frames := f.Decoded(t).Frames
	options, slack := "-noaccurate_seek", len(frames)/8
	if !c.indexed {
		options, slack = options+" -skip_frame nokey", 2*slack // it may land inside a GOP
	}
	sums := videotest.FFmpeg(t, ".txt", fmt.Sprintf(
		"%s -ss %g -i %s -an -fps_mode passthrough -frames:v 1 -f framemd5", options, matrixLength.Seconds()/2, view))
	at := slices.IndexFunc(frames, func(frame videotest.Frame) bool { return strings.Contains(string(sums), frame.Digest) })
	if middle := len(frames) / 2; at < middle-slack || at > middle+slack {
		t.Errorf("%v: seeking to picture %d gives picture %d", level, middle, at)
	}
}
