package matroska_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"mrvfs/mrv"
	"mrvfs/mrv/internal/videotest"
)

const (
	x264    = "-c:v libx264 -preset veryfast -c:a mp2 -b:a 32k -x264-params scenecut=0:b-adapt=0:bframes=3:keyint=20"
	openGOP = x264 + ":open-gop=1"
)

var (
	low, medium = mrv.Spec{Level: mrv.Low}, mrv.Spec{Level: mrv.Medium}
	tricks      = []mrv.Spec{{Trick: mrv.Forward, Factor: 4}, {Trick: mrv.Rewind, Factor: 2}, {Trick: mrv.Slow, Factor: 2}}
	shedAll     = mrv.Spec{Shed: func(_, _ int64) mrv.Level { return mrv.Low }}
)

func open(tb testing.TB, data []byte) *videotest.File {
	tb.Helper()
	f := videotest.Open(tb, ".mkv", data)
	for _, spec := range append([]mrv.Spec{low, medium}, tricks...) {
		checkTables(tb, f.Read(tb, spec))
	}
	return f
}

func TestRealFiles(t *testing.T) {
	for _, path := range videotest.Media(t, "*.mkv", "*.webm") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			open(t, videotest.Load(t, path)).CheckLevels(t)
		})
	}
}

func TestTrickPlay(t *testing.T) {
	t.Parallel()
	f := open(t, videotest.Generate(t, ".mkv", 8, openGOP))
	if got := f.Summary.Duration; (got - 8*time.Second).Abs() > 50*time.Millisecond {
		t.Errorf("it lasts %v", got)
	}
	for _, spec := range append(tricks, mrv.Spec{Trick: mrv.Slow, Factor: 64}) {
		f.CheckTrick(t, spec)
	}
}

func TestDoubleSpeedPlaysTheMediumLevel(t *testing.T) {
	t.Parallel()
	f, spec := open(t, videotest.Generate(t, ".mkv", 4, "-an -c:v mpeg2video -bf 2")), mrv.Spec{Trick: mrv.Forward, Factor: 2}
	if got := len(parse(t, f.Read(t, spec)).blocks()); int64(got) != f.Summary.Pictures[1] {
		t.Errorf("%d pictures, want the %d of medium", got, f.Summary.Pictures[1])
	}
	f.CheckTrick(t, spec)
}

func TestPadding(t *testing.T) {
	for name, c := range map[string]struct {
		options string
		floor   mrv.Level
	}{
		"closed GOPs":      {x264, mrv.Low},
		"recovery points":  {openGOP, mrv.Medium},
		"leading pictures": {"-c:v mpeg2video -bf 2 -g 21 -c:a mp2", mrv.Low},
		"long clusters":    {x264 + ":qp=51 -an -s 32x32", mrv.Low},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := open(t, videotest.Generate(t, ".mkv", 8, c.options))
			f.CheckPadded(t, 1)
			if got := len(parse(t, f.Read(t, shedAll)).blocks()); int64(got) != f.Summary.Pictures[c.floor-1] {
				t.Errorf("shedding leaves %d pictures of %v", got, f.Summary.Pictures)
			}
			alternate := 0
			checkSums(t, f.Read(t, mrv.Spec{Shed: func(_, _ int64) mrv.Level { alternate++; return mrv.High - mrv.Level(alternate%2) }}))
		})
	}
}

func checkSums(tb testing.TB, view []byte) {
	tb.Helper()
	for _, cluster := range parse(tb, view).all(idSegment, idCluster) {
		if sum := cluster.children[0]; sum.id == idCRC &&
			binary.LittleEndian.Uint32(sum.body) != crc32.ChecksumIEEE(cluster.body[cluster.children[1].offset:]) {
			tb.Errorf("the cluster at %d has a false checksum", cluster.offset)
		}
	}
}

func TestEverythingElseIsKept(t *testing.T) {
	t.Parallel()
	subtitles := videotest.Save(t, ".srt", []byte("1\n00:00:00,500 --> 00:00:01,500\nHello\n\n2\n00:00:02,000 --> 00:00:02,900\nBye\n"))
	chapters := videotest.Save(t, ".txt", []byte(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=2000\ntitle=One\n"))
	data := videotest.FFmpeg(t, ".mkv", "-i "+subtitles+" -i "+chapters+" -attach "+subtitles+
		" -metadata:s:t mimetype=text/plain -map 0:v -map 0:a -map 0:a -map 1 -map 0:v -map_chapters 2 -c copy",
		videotest.Generate(t, ".mkv", 3, x264))
	original, view := parse(t, data), parse(t, open(t, data).Read(t, low))
	others := func(file *node) (bodies [][]byte) {
		for _, id := range []uint32{idInfo, idTracks, idChapters, idAttachments, idTags} {
			bodies = append(bodies, file.first(idSegment, id).body)
		}
		for _, cluster := range file.all(idSegment, idCluster) {
			for _, c := range cluster.children {
				if c.id == idGroup || c.id == idSimpleBlock && c.body[0] != videoTrack {
					bodies = append(bodies, c.body, cluster.first(idTimestamp).body)
				}
			}
		}
		return bodies
	}
	if !slices.EqualFunc(others(original), others(view), bytes.Equal) || len(view.blocks()) != 4 {
		t.Error("the view differs in more than the first video track's pictures")
	}
}

func TestAlphaPlanesStayWithTheirPictures(t *testing.T) {
	t.Parallel()
	f := open(t, videotest.Generate(t, ".webm", 2, "-an -c:v libvpx -pix_fmt yuva420p -auto-alt-ref 0 -g 10 -deadline realtime"))
	view := parse(t, f.Read(t, tricks[1])).all(idSegment, idCluster, idGroup, idAdditions)
	original := parse(t, f.Data).all(idSegment, idCluster, idGroup, idAdditions)
	if len(view) != 5 || !bytes.Equal(view[0].body, original[40].body) || f.Summary.Container != "webm" {
		t.Errorf("%d pictures have their alpha plane", len(view))
	}
}
