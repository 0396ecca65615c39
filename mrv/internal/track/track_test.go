package track

import (
	"bytes"
	"flag"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/pes"
)

// The command line can still choose another seed.
func init() { _ = flag.Set("rapid.seed", "1") }

var startCode = []byte{0, 0, 1}

// nearCodes draws bytes in which start codes and near misses are common.
var nearCodes = rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0, 0, 1, 2, 0xB3}), 0, 200)

// recorder is a parser that notes its units, and a sink that notes its stamps.
type recorder struct {
	codec.Parser
	units  []codec.Unit
	stamps []pes.Time
}

func (r *recorder) Want(first byte) int { return int(first) * 3 % 7 }

func (r *recorder) Unit(u codec.Unit) *codec.Picture {
	u.Head = slices.Clone(u.Head)
	r.units = append(r.units, u)
	return nil
}

func (r *recorder) Picture(_ *codec.Picture, s pes.Stamp) { r.stamps = append(r.stamps, s.PTS) }
func (r *recorder) Stray(int64)                           {}

func TestUnitsDoNotDependOnWrites(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := nearCodes.Draw(t, "data")
		var want []codec.Unit
		var r recorder
		for at := bytes.Index(data, startCode); at >= 0; {
			body := at + 3
			unit, _, more := bytes.Cut(data[body:], startCode)
			if at = -1; more {
				at = body + len(unit)
			}
			if len(unit) > 0 && r.Want(unit[0]) > 0 {
				want = append(want, codec.Unit{Offset: int64(body - 3), Body: int64(body), Head: unit[:min(len(unit), r.Want(unit[0]))]})
			}
		}
		track := New(&r, codec.MPEG4, false)
		track.parser = &r
		for rest := data; len(rest) > 0; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "n")
			track.Write(rest[:n])
			rest = rest[n:]
		}
		track.units.flush()
		if !slices.EqualFunc(r.units, want, func(a, b codec.Unit) bool {
			return a.Offset == b.Offset && a.Body == b.Body && bytes.Equal(a.Head, b.Head)
		}) {
			t.Fatalf("the units are %v, not %v", r.units, want)
		}
	})
}

func TestWhichPictureTakesAStamp(t *testing.T) {
	group := []byte{0, 0, 1, 0xB8, 0, 8, 0, 0}
	picture := []byte{0, 0, 1, 0, 0, 8, 0xFF, 0xF8, 0, 0, 1, 1, 0x55, 0x55}
	type packet struct {
		pts  pes.Time // 0 for none
		data []byte
	}
	for name, c := range map[string]struct {
		packets []packet
		want    []pes.Time
	}{
		"the first that starts":    {[]packet{{1, picture[:13]}, {2, slices.Concat(picture[13:], picture, picture)}}, []pes.Time{1, 2, 0}},
		"stamped at its headers":   {[]packet{{1, group}, {0, picture}, {2, picture}}, []pes.Time{1, 2}},
		"stamped at its own code":  {[]packet{{0, group}, {1, picture}, {2, picture}}, []pes.Time{1, 2}},
		"either of two":            {[]packet{{0, group}, {1, slices.Concat(picture, picture)}}, []pes.Time{0, 0}},
		"none starts in the stamp": {[]packet{{1, picture[:12]}, {2, picture[12:]}, {0, picture}}, []pes.Time{1, 0}},
	} {
		var r recorder
		track := New(&r, codec.MPEG1, false)
		for _, p := range c.packets {
			track.Packet(pes.Stamp{PTS: p.pts, Valid: p.pts != 0})
			track.Write(p.data)
		}
		if track.Cut(); !slices.Equal(r.stamps, c.want) {
			t.Errorf("%s: the stamps are %d, not %d", name, r.stamps, c.want)
		}
	}
}
