package mpeg12_test

import (
	"bytes"
	"slices"
	"testing"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/mpeg12"
	"mrvfs/mrv/internal/videotest"
)

var startCode = []byte{0, 0, 1}

// parse shows the parser data, which lies at an offset of its stream, and cuts after it.
func parse(p *mpeg12.Parser, data []byte, offset int) (pictures []codec.Picture) {
	keep := func(picture *codec.Picture) {
		if picture != nil {
			kept := *picture
			kept.Alone, kept.Thinned = slices.Clone(kept.Alone), slices.Clone(kept.Thinned)
			pictures = append(pictures, kept)
		}
	}
	for i, unit := range bytes.Split(data, startCode) {
		if i > 0 && len(unit) > 0 && p.Want(unit[0]) > 0 {
			keep(p.Unit(codec.Unit{Offset: int64(offset - 3), Body: int64(offset), Head: unit[:min(len(unit), p.Want(unit[0]))]}))
		}
		offset += len(unit) + 3
	}
	keep(p.Cut(int64(offset - 3)))
	return pictures
}

func TestOpenGOPsOfFields(t *testing.T) {
	units := videotest.Synthetic{GOPs: 2, Fields: true}.Units()
	p := mpeg12.New()
	var got []byte
	for i, picture := range parse(p, videotest.Raw(units), 0) {
		letter := "?IPB"[picture.Level]
		if picture.Leading {
			letter = 'L'
		}
		got = append(got, letter)
		shown := int64(units[i].PTS-units[0].PTS)/3003 + 3
		if picture.Size != int64(len(units[i].Data)) || picture.Order != shown || picture.Duration != 900900 ||
			picture.Damaged || len(picture.Alone)+len(picture.Thinned) > 0 {
			t.Errorf("picture %d is %+v", i, picture)
		}
	}
	if want := "IPBBPBBPBBILLPBBPBBPBB"; string(got) != want || p.ID() != codec.MPEG2 {
		t.Errorf("the pictures are %s of %s, not %s", got, p.ID(), want)
	}
}

func TestFieldsInSamplesOfTheirOwn(t *testing.T) {
	p, offset := mpeg12.New(), 0
	for i, u := range (videotest.Synthetic{GOPs: 1, Fields: true}).Units()[:3] {
		second := bytes.LastIndex(u.Data, []byte{0, 0, 1, 0})
		fields := slices.Concat(parse(p, u.Data[:second], offset), parse(p, u.Data[second:], offset+second))
		for n, field := range fields {
			if len(fields) != 2 || field.Level != codec.Level(i+1) || field.SecondField != (n == 1) || field.Damaged {
				t.Errorf("field %d of frame %d is %+v", n, i, field)
			}
		}
		offset += len(u.Data)
	}
}

func TestKeyGetsTheSequenceHeader(t *testing.T) {
	bare := videotest.Synthetic{GOPs: 2, OneHeader: true}.Units()
	key := parse(mpeg12.New(), videotest.Raw(bare), 0)[10]
	if got, want := key.Alone.Apply(nil, bare[10].Data), (videotest.Synthetic{GOPs: 2}).Units()[10].Data; !bytes.Equal(got, want) {
		t.Errorf("the patched key starts % x, not % x", got[:40], want[:40])
	}
	if first := parse(mpeg12.New(), videotest.Raw(bare[10:]), 0)[0]; first.Level == codec.Key || !first.Damaged {
		t.Errorf("an I picture before any sequence header is %+v", first)
	}
}

func FuzzParser(f *testing.F) {
	f.Add(videotest.Raw(videotest.Synthetic{GOPs: 2, OneHeader: true, Matrices: true}.Units()[:12]))
	f.Fuzz(func(t *testing.T, data []byte) {
		mpeg12.Sniff(data)
		pictures := parse(mpeg12.New(), data, 0)
		for i, p := range pictures {
			gap := i > 0 && p.Offset != pictures[i-1].Offset+pictures[i-1].Size
			if gap || p.Size <= 0 || !p.Alone.Fits(p.Size) || !p.Thinned.Fits(p.Size) || p.Damaged && p.Level == codec.Key {
				t.Fatalf("picture %d is %+v", i, p)
			}
		}
	})
}
