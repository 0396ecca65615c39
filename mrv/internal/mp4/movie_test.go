package mp4_test

import (
	"bytes"
	"cmp"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/videotest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func probe(tb testing.TB, data []byte, options string) string {
	tb.Helper()
	args := append(strings.Fields("-v error "+options), videotest.Save(tb, ".mp4", data))
	out, err := exec.Command("ffprobe", args...).CombinedOutput()
	if err != nil {
		tb.Fatalf("ffprobe: %v: %s", err, out)
	}
	return string(out)
}

func wrap(t bmff.Type, contents ...[]byte) []byte {
	body := bytes.Join(contents, nil)
	return append(bmff.AppendHeader(nil, t, int64(len(body))), body...)
}

// loop is a file whose samples repeat, so that it can be long and take no memory.
type loop struct {
	head, period, moov []byte
	repeats            int64
}

func (l *loop) size() int64 {
	return int64(len(l.head)+len(l.moov)) + l.repeats*int64(len(l.period))
}

func (l *loop) ReadAt(p []byte, off int64) (n int, err error) {
	for moov := l.size() - int64(len(l.moov)); n < len(p); {
		switch at := off + int64(n); {
		case at >= l.size():
			return n, io.EOF
		case at >= moov:
			n += copy(p[n:], l.moov[at-moov:])
		case at >= int64(len(l.head)):
			n += copy(p[n:], l.period[(at-int64(len(l.head)))%int64(len(l.period)):])
		default:
			n += copy(p[n:], l.head[at:])
		}
	}
	return n, nil
}

func (l *loop) bytes() []byte {
	return must(io.ReadAll(io.NewSectionReader(l, 0, l.size())))
}

// join plays clips one after the other, again and again. The result has what
// ffmpeg writes seldom or never: a description for each clip, a long mdat
// header and 64-bit offsets. Each sample is a chunk.
func join(tb testing.TB, repeats int64, clips ...[]byte) *loop {
	tb.Helper()
	l := &loop{repeats: repeats}
	var movies []*bmff.Movie
	var samples []bmff.Sample
	for i, clip := range clips {
		boxes := must(bmff.Split(clip, 0))
		m := must(bmff.ParseMovie(boxes.Find("moov")))
		movies, l.head = append(movies, m), slices.Clone(boxes.Find("ftyp").Raw)
		var own []bmff.Sample
		for track := range m.Tracks {
			c := must(m.Cursor(track))
			for s := (bmff.Sample{}); must(c.Next(&s)); {
				own = append(own, s)
			}
		}
		slices.SortFunc(own, func(a, b bmff.Sample) int { return cmp.Compare(a.Offset, b.Offset) })
		for _, s := range own {
			l.period = append(l.period, clip[s.Offset:][:s.Size]...)
			s.Offset, s.Entry = int64(len(l.period))-s.Size, uint16(i)
			samples = append(samples, s)
		}
	}
	body := repeats*int64(len(l.period)) + bmff.LongHeader
	l.head = append(l.head, 0, 0, 0, 1, 'm', 'd', 'a', 't')
	l.head = append(l.head, bmff.AppendWords(nil, "size", uint32(body>>32), uint32(body))[bmff.ShortHeader:]...)
	moov := [][]byte{movies[0].Children.Find("mvhd").Raw}
	for track, t := range movies[0].Tracks {
		stsd := [][]byte{{0, 0, 0, 0, 0, 0, 0, byte(len(movies))}}
		for _, m := range movies {
			stsd = append(stsd, m.Tracks[track].Table.Find("stsd").Body[8:])
		}
		stbl := wrap("stbl", wrap("stsd", stsd...), l.tables(samples, uint8(track)))
		minf := wrap("minf", t.Info[0].Raw, t.Info.Find("dinf").Raw, stbl)
		moov = append(moov, wrap("trak", t.Children.Find("tkhd").Raw, wrap("mdia", t.Media.Find("mdhd").Raw, t.Media.Find("hdlr").Raw, minf)))
	}
	l.moov = wrap("moov", moov...)
	return l
}

func (l *loop) tables(samples []bmff.Sample, track uint8) []byte {
	var stts, ctts, stss, stsc, stsz, co64 []uint32
	for r := range l.repeats {
		for _, s := range samples {
			if s.Track != track {
				continue
			}
			offset := int64(len(l.head)) + r*int64(len(l.period)) + s.Offset
			stsz, co64 = append(stsz, uint32(s.Size)), append(co64, uint32(offset>>32), uint32(offset))
			stts, ctts = repeat(stts, s.Duration), repeat(ctts, uint32(s.Shift))
			if s.Sync {
				stss = append(stss, uint32(len(stsz)))
			}
			if entry := uint32(s.Entry) + 1; len(stsc) == 0 || stsc[len(stsc)-1] != entry {
				stsc = append(stsc, uint32(len(stsz)), 1, entry)
			}
		}
	}
	var b []byte
	add := func(t bmff.Type, columns int, rows []uint32, fields ...uint32) {
		b = bmff.AppendWords(b, t, slices.Concat(fields, []uint32{uint32(len(rows) / columns)}, rows)...)
	}
	add("stts", 2, stts, 0)
	add("ctts", 2, ctts, 0)
	if len(stss) < len(stsz) {
		add("stss", 1, stss, 0)
	}
	add("stsc", 3, stsc, 0)
	add("stsz", 1, stsz, 0, 0)
	add("co64", 2, co64, 0)
	return b
}

func repeat(rows []uint32, value uint32) []uint32 {
	if n := len(rows); n > 0 && rows[n-1] == value {
		rows[n-2]++
		return rows
	}
	return append(rows, 1, value)
}
