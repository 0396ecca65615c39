package bmff

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// MaxEntries bounds the sample descriptions of a track.
const MaxEntries = 4096

// Entry is a sample description.
type Entry struct {
	Format        Type
	Width, Height int   // of video
	Extensions    Boxes // avcC, hvcC, esds and their like

	fields    []byte // the body before the extensions
	reference uint16
	// Sound whose tables count instants, not packets, takes packetBytes for
	// every packetSamples of them. Both are 0 if the description does not say.
	packetBytes, packetSamples uint32
}

// Lengths of the fixed fields that precede an entry's extensions.
const (
	entryFields   = 8
	videoFields   = 78
	soundFields   = 28
	soundFieldsV1 = 44
	soundFieldsV2 = 64
)

var encryptedFormats = []Type{"encv", "enca", "enct", "encs", "encm", "drms", "drmi", "drac", "aavd", "p608"}

func parseEntries(stsd Box, handler Type) ([]Entry, error) {
	if !stsd.Present() {
		return nil, missing("stsd")
	}
	boxes, err := stsd.after(8)
	if err != nil {
		return nil, err
	}
	if len(boxes) > MaxEntries {
		return nil, fmt.Errorf("it has more than %d sample descriptions", MaxEntries)
	}
	entries := make([]Entry, len(boxes))
	for i, b := range boxes {
		e := &entries[i]
		e.Format = b.Type
		if len(b.Body) >= entryFields {
			e.reference = be.Uint16(b.Body[6:])
		}
		// Writers leave stray bytes after the extensions, so a fault in that
		// list only ends it.
		switch {
		case handler == Video && len(b.Body) >= videoFields:
			e.Width, e.Height = int(be.Uint16(b.Body[24:])), int(be.Uint16(b.Body[26:]))
			e.fields = b.Body[:videoFields]
			e.Extensions, _ = b.after(videoFields)
		case handler == Sound && len(b.Body) >= soundFields:
			e.fields = b.Body[:e.parseSound(b.Body, stsd.Version() == 0)]
			e.Extensions, _ = b.after(len(e.fields))
		}
		if slices.Contains(encryptedFormats, b.Type) || e.Extensions.Find("sinf").Present() {
			return nil, errors.New("it is encrypted")
		}
	}
	return entries, nil
}

// parseSound reads the packet geometry and returns the length of the fields.
// QuickTime's longer forms occur only in version 0 of stsd.
func (e *Entry) parseSound(b []byte, quickTime bool) int {
	version, channels, bits := be.Uint16(b[8:]), uint32(be.Uint16(b[16:])), uint32(be.Uint16(b[18:]))
	length := soundFields
	switch {
	case quickTime && version == 1 && len(b) >= soundFieldsV1:
		e.packetSamples, e.packetBytes, length = be.Uint32(b[28:]), be.Uint32(b[36:]), soundFieldsV1
	case quickTime && version == 2 && len(b) >= soundFieldsV2:
		e.packetBytes, e.packetSamples = be.Uint32(b[56:]), be.Uint32(b[60:])
		return soundFieldsV2
	}
	if e.packetBytes == 0 || e.packetSamples == 0 {
		var bytes uint32
		bytes, e.packetSamples = classicPacket(e.Format, bits)
		e.packetBytes = bytes * channels
	}
	return length
}

// classicPacket gives one channel's packet for the formats that predate
// descriptions which state it.
func classicPacket(format Type, bits uint32) (bytes, samples uint32) {
	switch format {
	case "raw ", "twos", "sowt", "NONE", "\x00\x00\x00\x00":
		return (bits + 7) / 8, 1
	case "ulaw", "alaw":
		return 1, 1
	case "in24":
		return 3, 1
	case "in32", "fl32":
		return 4, 1
	case "fl64":
		return 8, 1
	case "ima4":
		return 34, 64
	case "MAC3":
		return 2, 6
	case "MAC6":
		return 1, 6
	case "agsm":
		return 33, 160
	}
	return 0, 0
}

// Extension finds a box among the extensions, or where QuickTime nests those
// of sound.
func (e Entry) Extension(t Type) Box {
	if b := e.Extensions.Find(t); b.Present() {
		return b
	}
	wave, _ := e.Extensions.Find("wave").Children() // what can be read is enough
	return wave.Find(t)
}

// AppendISO appends the description of video or sound with the given
// extensions, in the form that browsers take: without QuickTime's longer
// fields and its end mark, and with the first data reference.
func (e Entry) AppendISO(dst []byte, extensions ...Box) []byte {
	body := slices.Clone(e.fields)
	if len(body) == soundFieldsV2 {
		rate := min(math.Float64frombits(be.Uint64(body[32:])), math.MaxUint16)
		be.PutUint16(body[16:], uint16(be.Uint32(body[40:])))
		be.PutUint32(body[24:], uint32(rate)<<16)
	}
	if len(body) >= soundFields && len(body) < videoFields {
		body = body[:soundFields]
		clear(body[8:16])  // version and vendor
		clear(body[20:24]) // compression and packet size
	}
	if len(body) >= entryFields {
		be.PutUint16(body[6:], 1)
	}
	for _, b := range extensions {
		body = append(body, b.Raw...)
	}
	return append(AppendHeader(dst, e.Format, int64(len(body))), body...)
}

// Descriptor returns the object type and the decoder's set-up bytes from the
// entry's esds box (ISO/IEC 14496-1, 7.2.6). The type is 0 if there is none.
func (e Entry) Descriptor() (objectType uint8, setup []byte) {
	const (
		streamTag, configTag, setupTag  = 3, 4, 5
		dependsFlag, urlFlag, clockFlag = 0x80, 0x40, 0x20
		configFields                    = 13
	)
	b := descriptor(skip(e.Extension("esds").Body, 4), streamTag)
	if len(b) < 3 {
		return 0, nil
	}
	flags, b := b[2], b[3:]
	if flags&dependsFlag != 0 {
		b = skip(b, 2)
	}
	if flags&urlFlag != 0 && len(b) > 0 {
		b = skip(b, 1+int(b[0]))
	}
	if flags&clockFlag != 0 {
		b = skip(b, 2)
	}
	if b = descriptor(b, configTag); len(b) < configFields {
		return 0, nil
	}
	return b[0], descriptor(b[configFields:], setupTag)
}

// descriptor returns the body of the descriptor that starts b, if it has the tag.
func descriptor(b []byte, tag byte) []byte {
	if len(b) == 0 || b[0] != tag {
		return nil
	}
	n := 0
	for i := 1; i <= 4 && i < len(b); i++ {
		n = n<<7 | int(b[i]&0x7f)
		if b[i]&0x80 == 0 {
			return b[i+1 : min(i+1+n, len(b))]
		}
	}
	return nil
}

func skip(b []byte, n int) []byte { return b[min(n, len(b)):] }
