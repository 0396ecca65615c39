package matroska_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/mrv/internal/videotest"
)

// Other muxers use parts of the format that ffmpeg reads but never writes.
func TestOtherMuxers(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mkv", 3, openGOP)
	for name, edit := range map[string]func(file *node){
		"unknown sizes": func(file *node) {
			for _, n := range append(file.all(idSegment, idCluster), file.first(idSegment)) {
				n.unsized = true
			}
		},
		"block groups": func(file *node) {
			for _, b := range file.blocks() {
				group := master(idGroup, leaf(idVoid, 0), leaf(idBlock, b.body...), leaf(idBlockDuration, 40))
				if b.body[flagsAt]&keyFlag == 0 {
					group.children = append(group.children, leaf(idReference, 0xd8))
				}
				b.body[flagsAt], *b = 0, *group
			}
		},
		"header stripping": func(file *node) {
			encode(file, master(idCompression, leaf(idAlgorithm, 3), leaf(idSettings, 0, 0)))
			for _, b := range file.blocks() {
				b.body = slices.Delete(b.body, headerSize, headerSize+2)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file := parse(t, slices.Clone(data))
			edit(file)
			f := open(t, file.encode())
			if f.CheckLevels(t); f.Summary.Pictures[0] != 4 || len(f.Decoded(t).Frames) != 75 {
				t.Errorf("pictures: %v", f.Summary.Pictures)
			}
		})
	}
}

// encode gives the video track a ContentEncoding.
func encode(file *node, fields ...*node) {
	entry := file.first(idSegment, idTracks, idTrackEntry)
	entry.children = append(entry.children, master(idEncodings, master(idEncoding, fields...)))
}

func TestTablesAfterTheClusters(t *testing.T) {
	t.Parallel()
	file := parse(t, videotest.Generate(t, ".mkv", 2, x264))
	want := open(t, file.encode()).Read(t, medium)
	segment := file.first(idSegment)
	tracks := segment.first(idTracks)
	segment.children = append(slices.DeleteFunc(segment.children, func(n *node) bool { return n == tracks }), tracks)
	if !bytes.Equal(open(t, file.encode()).Read(t, medium), want) {
		t.Error("moving the list of tracks changes the view")
	}
}

// lace joins three blocks. Fixed lacing pads them with zeros.
func lace(kind byte, blocks []*node) []byte {
	b := append(slices.Clone(blocks[0].body[:headerSize]), 2)
	b[flagsAt] |= kind
	frames := [][]byte{blocks[0].body[headerSize:], blocks[1].body[headerSize:], blocks[2].body[headerSize:]}
	switch kind {
	case 2:
		for _, f := range frames[:2] {
			b = append(append(b, bytes.Repeat([]byte{0xff}, len(f)/255)...), byte(len(f)%255))
		}
	case 4:
		for i, f := range frames {
			frames[i] = append(slices.Clone(f), make([]byte, 8000-len(f))...)
		}
	case 6:
		b = binary.BigEndian.AppendUint16(b, 0x4000|uint16(len(frames[0])))
		b = binary.BigEndian.AppendUint16(b, 0x4000|uint16(len(frames[1])-len(frames[0])+0x1fff))
	}
	return append(b, slices.Concat(frames...)...)
}

func TestLacedVideo(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mkv", 1.2, "-an -c:v mpeg2video -g 10 -q:v 20")
	file := parse(t, data)
	blocks := file.blocks()
	for i, kind := range []byte{2, 4, 6} {
		three := blocks[10*i+[]int{0, 1, 0}[i]:][:3]
		three[0].body = lace(kind, three)
		*three[1], *three[2] = *leaf(idVoid), *leaf(idVoid)
	}
	f := open(t, file.encode())
	if f.CheckLevels(t); f.Summary.Pictures != [3]int64{3, 30, 30} {
		t.Errorf("pictures: %v", f.Summary.Pictures)
	}
}

func TestTimestampJumpsTakeNoTime(t *testing.T) {
	t.Parallel()
	file := parse(t, videotest.Generate(t, ".mkv", 4, x264))
	for _, stamp := range file.all(idSegment, idCluster, idTimestamp)[2:4] {
		stamp.body = binary.BigEndian.AppendUint64(nil, uint64(number(stamp.body)+1e9))
	}
	f := open(t, file.encode())
	if got := f.Summary.Duration; (got - 4*time.Second).Abs() > 100*time.Millisecond {
		t.Errorf("it lasts %v", got)
	}
}

func TestDamageCostsOnlyItsGOPs(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mkv", 8, x264)
	whole := videotest.Decode(t, ".mkv", data, 0).Frames
	third := bytes.Index(data, parse(t, data).all(idSegment, idCluster)[3].body)
	for name, c := range map[string]struct {
		data []byte
		keys int
	}{
		"zeros within a cluster":   {slices.Concat(data[:third+4000], make([]byte, 2000), data[third+6000:]), 10},
		"noise over a key picture": {slices.Concat(data[:third-20], bytes.Repeat([]byte{0xa3, 0x1f, 0x43}, 200), data[third+580:]), 9},
		"bytes missing":            {slices.Concat(data[:third+4000], data[third+4500:]), 10},
		"cut short":                {data[:third+200], 3},
	} {
		view := open(t, c.data).Read(t, low)
		got := videotest.Decode(t, ".mkv", view, 0)
		for _, frame := range got.Frames {
			if !slices.Contains(whole, frame) {
				t.Errorf("%s: the picture at %v is not the original's", name, frame.Time)
			}
		}
		if len(got.Frames) != c.keys || len(got.Complaints) > 0 {
			t.Errorf("%s: %d key pictures, want %d; %v", name, len(got.Frames), c.keys, got.Complaints)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	data := videotest.Generate(t, ".mkv", 0.4, x264)
	edited := func(edit func(file *node)) []byte {
		file := parse(t, data)
		edit(file)
		return file.encode()
	}
	entry := func(file *node) *node { return file.first(idSegment, idTracks, idTrackEntry) }
	huge := edited(func(*node) {})
	huge[bytes.Index(huge, []byte{0x16, 0x54, 0xae, 0x6b})+5] = 0x7f
	// Each of these clusters holds an element that claims the next 2 MiB.
	maze := slices.Concat(edited(func(file *node) { file.first(idSegment).unsized = true }),
		bytes.Repeat([]byte{0x1f, 0x43, 0xb6, 0x75, 0xff, 0xe7, 0x80, 0xec, 0x10, 0x20, 0, 0}, 1000), make([]byte, 3<<20))
	for reason, data := range map[string][]byte{
		"too many places":      maze,
		"encrypted":            edited(func(file *node) { encode(file, leaf(idEncodingType, 1)) }),
		"compressed":           edited(func(file *node) { encode(file, master(idCompression, leaf(idAlgorithm, 0))) }),
		`codec "V_THEORA"`:     edited(func(file *node) { entry(file).first(idCodecID).body = []byte("V_THEORA") }),
		"no video track":       edited(func(file *node) { entry(file).first(idTrackType).body = []byte{2} }),
		"more bytes than the":  huge,
		"several Matroska":     slices.Concat(data, data),
		"tracks is missing":    data[:100],
		`of type "textbook"`:   bytes.Replace(data, []byte("matroska"), []byte("textbook"), 1),
		"are stored as in AVI": asAVI(t, videotest.Generate(t, ".mkv", 0.4, "-an -c:v mpeg4 -bf 1")),
		"no whole key picture": edited(func(file *node) { file.blocks()[0].body = file.blocks()[1].body }),
	} {
		if got := videotest.Scan(t, ".mkv", data).Summary.Reason; !strings.Contains(got, reason) {
			t.Errorf("the reason is %q, want %q", got, reason)
		}
	}
}

// asAVI relabels an MPEG-4 track as one that was copied from an AVI file.
func asAVI(tb testing.TB, data []byte) []byte {
	tb.Helper()
	const idCodecPrivate = 0x63A2
	file := parse(tb, data)
	entry := file.first(idSegment, idTracks, idTrackEntry)
	private := entry.first(idCodecPrivate)
	entry.first(idCodecID).body = []byte("V_MS/VFW/FOURCC")
	private.body = slices.Concat(make([]byte, 16), []byte("XVID"), make([]byte, 20), private.body)
	return file.encode()
}
