package ts

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codecname"
	"mrvfs/mrv/internal/pes"
)

const (
	probeStep    = 348 * packetSize // about 64 KiB
	longestProbe = 8 << 20
	longestSPS   = 2 << 10
)

// probe learns from packets what a playlist says of one program.
type probe struct {
	codec codec.ID
	video uint16

	tables     map[uint16]*table
	programPID uint16
	program    []byte // the PMT that lists video, without its CRC
	sounds     []sound

	unit    []byte // the video since its last start code
	picture pictureFormat
}

// sound is a sound stream. An empty name awaits the header of its first frame.
type sound struct {
	pid  uint16
	name string
}

type pictureFormat struct {
	name          string
	width, height int
}

func newProbe(id codec.ID, video uint16) *probe {
	return &probe{codec: id, video: video, tables: map[uint16]*table{patPID: {}}}
}

func (p *probe) done() bool {
	return p.program != nil && p.picture.name != "" && !slices.ContainsFunc(p.sounds, func(s sound) bool { return s.name == "" })
}

func (p *probe) take(pk packet) {
	_, payload := pk.parts()
	pid, start := pk.pid(), pk[1]&unitStart != 0
	if t := p.tables[pid]; t != nil && p.program == nil {
		t.take(payload, start, func(section []byte) { p.readSection(pid, section) })
	}
	if start {
		h, result := pes.Parse(payload)
		if result != pes.Whole {
			return
		}
		payload = payload[h.Size:]
	}
	if pid == p.video && p.picture.name == "" {
		p.takeVideo(payload)
	}
	for i := range p.sounds {
		if s := &p.sounds[i]; start && s.pid == pid && s.name == "" {
			s.name = frameName(payload)
		}
	}
}

func (p *probe) readSection(pid uint16, section []byte) {
	body := section[sectionHead:]
	if section[0] == patTable && pid == patPID {
		for ; len(body) >= 4 && len(p.tables) < mostTables; body = body[4:] {
			if listed := readPID(body[2:]); p.tables[listed] == nil {
				p.tables[listed] = &table{}
			}
		}
	}
	if section[0] != pmtTable || len(body) < 4 || p.program != nil {
		return
	}
	p.sounds = p.sounds[:0]
	for at := 4 + int(binary.BigEndian.Uint16(body[2:])&0xFFF); at+5 <= len(body); {
		end := min(len(body), at+5+int(binary.BigEndian.Uint16(body[at+3:])&0xFFF))
		if stream := readPID(body[at+1:]); stream == p.video {
			p.programPID, p.program = pid, slices.Clone(section)
		} else if name, ok := soundName(body[at], body[at+5:end]); ok {
			p.sounds = append(p.sounds, sound{stream, name})
		}
		at = end
	}
}

// soundName reports whether a stream is sound that HLS allows, and names it if
// the program map says enough.
func soundName(streamType byte, descriptors []byte) (string, bool) {
	const (
		mpeg1, mpeg2, adts, latm, ac3, eac3 = 0x03, 0x04, 0x0F, 0x11, 0x81, 0x87
		ac3Tag, eac3Tag                     = 0x6A, 0x7A // of DVB
		lowComplexity                       = 2
	)
	switch streamType {
	case mpeg1, mpeg2, adts:
		return "", true
	case latm:
		return codecname.AAC(lowComplexity), true
	case ac3:
		return codecname.AC3, true
	case eac3:
		return codecname.EAC3, true
	}
	for d := descriptors; streamType == privateData && len(d) >= 2; d = d[min(len(d), 2+int(d[1])):] {
		switch d[0] {
		case ac3Tag:
			return codecname.AC3, true
		case eac3Tag:
			return codecname.EAC3, true
		}
	}
	return "", false
}

// frameName names MPEG sound by the header of a frame. ADTS has the layer 0.
func frameName(frame []byte) string {
	const layerOne = 32 // as an audio object type; the other two follow
	if len(frame) < 3 || frame[0] != 0xFF || frame[1]&0xE0 != 0xE0 {
		return ""
	}
	if layer := frame[1] >> 1 & 3; layer != 0 {
		return codecname.AAC(layerOne + 3 - layer)
	}
	return codecname.AAC(frame[2]>>6 + 1)
}

// takeVideo looks for the first SPS.
func (p *probe) takeVideo(payload []byte) {
	p.unit = append(p.unit, payload...)
	rest := p.unit
	for p.picture.name == "" {
		unit, after, whole := bytes.Cut(rest, []byte{0, 0, 1})
		if !whole {
			break
		}
		p.picture, rest = readFormat(p.codec, unit), after
	}
	if len(rest) > longestSPS { // keep what may begin a start code, after a byte that begins no SPS
		rest = rest[len(rest)-3:]
		rest[0] = 0xFF
	}
	p.unit = append(p.unit[:0], rest...)
}

// readFormat reads a unit if it is an SPS. Cameras often cut its last part
// short, the usability information, which is not needed here.
func readFormat(id codec.ID, unit []byte) pictureFormat {
	const avcSPS, hevcSPS, hevcProfileAt = 7, 33, 3
	switch {
	case id == codec.H264 && len(unit) > 3 && unit[0]&0x1F == avcSPS:
		if sps := new(h264.SPS); sps.Unmarshal(unit) == nil || sps.VUI != nil {
			return pictureFormat{codecname.AVC("avc1", [3]byte(unit[1:])), sps.Width(), sps.Height()}
		}
	case id == codec.HEVC && len(unit) > 0 && unit[0]>>1 == hevcSPS:
		raw := h264.EmulationPreventionRemove(unit)
		if sps := new(h265.SPS); len(raw) >= hevcProfileAt+12 && (sps.Unmarshal(unit) == nil || sps.VUI != nil) {
			return pictureFormat{codecname.HEVC("hvc1", [12]byte(raw[hevcProfileAt:])), sps.Width(), sps.Height()}
		}
	}
	return pictureFormat{}
}

func (p *probe) codecs() []string {
	names := []string{p.picture.name}
	for _, s := range p.sounds {
		if s.name != "" && !slices.Contains(names, s.name) {
			names = append(names, s.name)
		}
	}
	return names
}

// initSection is a PAT with the one program, and that program's map.
func (p *probe) initSection() []byte {
	const reserved = 0xE0 // the bits above a PID
	pat := []byte{
		patTable, 0xB0, sectionHead - sectionPrefix + 4 + crcSize, 0, 1, 0xC1, 0, 0,
		p.program[3], p.program[4], reserved | byte(p.programPID>>8), byte(p.programPID),
	}
	return appendSection(appendSection(nil, patPID, pat), p.programPID, p.program)
}

// appendSection appends the packets of a section, to which it adds the CRC.
// Their counters end at 15, as if they came before the stream's first.
func appendSection(b []byte, pid uint16, section []byte) []byte {
	payload := binary.BigEndian.AppendUint32(slices.Concat([]byte{0}, section), checksum(section))
	h := header{pid: pid, start: true, counter: -uint8((len(payload) + bodySize - 1) / bodySize), payload: bodySize}
	for part := range slices.Chunk(payload, bodySize) {
		b, _ = h.append(b)
		b = append(append(b, part...), stuffing[len(part):]...)
		h.start, h.counter = false, h.counter+1
	}
	return b
}
