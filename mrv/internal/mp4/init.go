package mp4

import (
	"cmp"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codecname"
)

// playable is a description as browsers take it, and the name of its codec.
type playable struct {
	name string // empty if HLS does not allow the codec
	box  []byte
}

func playableEntry(e bmff.Entry, handler bmff.Type) playable {
	if handler == bmff.Sound {
		name, setup := soundName(e)
		return playable{name, e.AppendISO(nil, e.Extension(setup))}
	}
	// The codes of Dolby Vision and of layered H.264 give way to those of the base.
	id, record := identify(e)
	var name string
	switch {
	case id == codec.H264 && len(record) > 3:
		if e.Format != "avc1" {
			e.Format = "avc3"
		}
		name = codecname.AVC(string(e.Format), [3]byte(record[1:]))
	case id == codec.HEVC && len(record) > 12:
		switch e.Format {
		case "dvh1":
			e.Format = "hvc1"
		case "dvhe":
			e.Format = "hev1"
		}
		name = codecname.HEVC(string(e.Format), [12]byte(record[1:]))
	}
	return playable{name, e.AppendISO(nil, e.Extensions...)}
}

// soundName also returns the type of the box that sets up the decoder.
func soundName(e bmff.Entry) (string, bmff.Type) {
	switch e.Format {
	case "ac-3":
		return codecname.AC3, "dac3"
	case "ec-3":
		return codecname.EAC3, "dec3"
	case "Opus":
		return "opus", "dOps"
	case "fLaC":
		return "fLaC", "dfLa"
	case "mp4a":
		const mpeg4, mpeg2AAC, mpeg2, mpeg1, escape = 0x40, 0x67, 0x69, 0x6b, 31
		switch objectType, setup := e.Descriptor(); {
		case objectType == mpeg1 || objectType == mpeg2:
			return codecname.MP3, "esds"
		case objectType != mpeg4 && objectType != mpeg2AAC || len(setup) < 2:
		case setup[0]>>3 == escape:
			return codecname.AAC(escape + 1 + (setup[0]&7<<3 | setup[1]>>5)), "esds"
		default:
			return codecname.AAC(setup[0] >> 3), "esds"
		}
	}
	return "", ""
}

// playableTrack returns a trak for an initialization section and the name of
// its codec, or an empty name. It has no edits, which players of HLS ignore.
func playableTrack(t *bmff.Track) (trak pieces, name string) {
	stsd := []byte{0, 0, 0, 0, 0, 0, byte(len(t.Entries) >> 8), byte(len(t.Entries))}
	for _, e := range t.Entries {
		p := playableEntry(e, t.Handler)
		if p.name == "" {
			return nil, ""
		}
		name, stsd = cmp.Or(name, p.name), append(stsd, p.box...)
	}
	header := bmff.AppendWords(nil, "vmhd", 1, 0, 0)
	if t.Handler == bmff.Sound {
		header = bmff.AppendWords(nil, "smhd", 0, 0)
	}
	dinf := box("dinf", box("dref", text(bmff.AppendWords([]byte{0, 0, 0, 0, 0, 0, 0, 1}, "url ", 1))))
	minf := box("minf", text(header), dinf, box("stbl", box("stsd", text(stsd)), emptyTables()))
	hdlr := box("hdlr", text(slices.Concat(make([]byte, 8), []byte(t.Handler), make([]byte, 13))))
	return box("trak", verbatim(t.Children.Find("tkhd")), box("mdia", verbatim(t.Media.Find("mdhd")), hdlr, minf)), name
}

// initSection returns the boxes that every segment relies on.
func initSection(m *bmff.Movie, lanes []*lane) []byte {
	moov, mvex := verbatim(m.Children.Find("mvhd")), pieces(nil)
	for _, l := range lanes {
		moov, mvex = append(moov, l.trak...), append(mvex, extends(l.track)...)
	}
	ftyp := []byte(fragmentBrand + "\x00\x00\x00\x00" + fragmentBrand + "mp41")
	return flatten(slices.Concat(fileType(ftyp), box("moov", moov, box("mvex", mvex))))
}
