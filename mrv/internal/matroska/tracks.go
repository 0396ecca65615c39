package matroska

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
)

// videoTrack is the track that views thin. All others are kept whole.
type videoTrack struct {
	number    int64
	codec     codec.ID
	extradata []byte
	frame     time.Duration
	stripped  []byte
	// decodeTimes says that blocks are stamped in decoding order, as in AVI.
	decodeTimes bool
	fields      []child // of its entry
}

// tracks is the Tracks element.
type tracks struct {
	entries []child
	numbers map[int64]bool
	video   videoTrack
	videoAt int // in entries
}

func text(body []byte) string { return string(bytes.TrimRight(body, "\x00")) }

// parseTracks chooses the first video track whose codec has views.
func parseTracks(body []byte) (*tracks, error) {
	const typeVideo = 1
	entries, ok := children(body)
	t := &tracks{numbers: map[int64]bool{}}
	refusal := container.Refuse("it has no video track")
	for _, entry := range entries {
		if entry.id != idTrackEntry {
			continue
		}
		fields, sound := children(entry.body)
		number := findUint(fields, idTrackNumber, 0)
		if ok = ok && sound && number > 0 && number < maxOffset && !t.numbers[int64(number)]; !ok {
			break
		}
		t.entries, t.numbers[int64(number)] = append(t.entries, entry), true
		if t.video.codec != "" || findUint(fields, idTrackType, 0) != typeVideo {
			continue
		}
		t.video, t.videoAt = videoTrack{number: int64(number), fields: fields}, len(t.entries)-1
		if refusal = t.video.identify(); refusal == nil {
			refusal = t.video.readEncodings()
		}
	}
	if !ok {
		return t, container.Refuse("its list of tracks is damaged")
	}
	return t, refusal
}

var codecIDs = map[string]codec.ID{
	"V_MPEG1": codec.MPEG1, "V_MPEG2": codec.MPEG2,
	"V_MPEG4/ISO/SP": codec.MPEG4, "V_MPEG4/ISO/ASP": codec.MPEG4, "V_MPEG4/ISO/AP": codec.MPEG4,
	"V_MPEG4/ISO/AVC": codec.H264, "V_MPEGH/ISO/HEVC": codec.HEVC,
	"V_VP8": codec.VP8, "V_VP9": codec.VP9, "V_AV1": codec.AV1,
}

func (v *videoTrack) identify() error {
	const fourCCAt, bitmapInfoSize = 16, 40
	if frame := findUint(v.fields, idDefaultDuration, 0); frame <= uint64(longestGap) {
		v.frame = time.Duration(frame)
	}
	name := text(find(v.fields, idCodecID))
	v.codec, v.extradata = codecIDs[name], find(v.fields, idCodecPrivate)
	if name == "V_MS/VFW/FOURCC" && len(v.extradata) >= bitmapInfoSize {
		name = strings.ToUpper(string(v.extradata[fourCCAt:][:4]))
		if slices.Contains([]string{"XVID", "DIVX", "DX50", "FMP4", "MP4V"}, name) {
			v.codec, v.extradata, v.decodeTimes = codec.MPEG4, v.extradata[bitmapInfoSize:], true
		}
	}
	if v.codec == "" {
		return container.Refuse("the video codec %.40q has no views", name)
	}
	return nil
}

// readEncodings accepts header stripping, and no other encoding.
func (v *videoTrack) readEncodings() error {
	const scopeFrames, typeCompression, headerStripping = 1, 0, 3
	encodings, ok := children(find(v.fields, idContentEncodings))
	count := 0
	for _, encoding := range encodings {
		if encoding.id != idContentEncoding {
			continue
		}
		fields, sound := children(encoding.body)
		if findUint(fields, idEncodingType, typeCompression) != typeCompression || find(fields, idEncryption) != nil {
			return container.Refuse("the video track is encrypted")
		}
		compression, _ := children(find(fields, idCompression))
		v.stripped = find(compression, idCompressionSettings)
		count++
		ok = ok && sound && count == 1 && len(v.stripped) <= maxStripped &&
			findUint(fields, idEncodingScope, scopeFrames) == scopeFrames &&
			findUint(compression, idCompressionAlgorithm, 0) == headerStripping
	}
	if !ok {
		return container.Refuse("the video track is compressed by the container, other than by header stripping")
	}
	return nil
}

// entryWithout returns the body of the video track's entry, less some fields.
// Views store frames whole, since a patched one may begin with other bytes.
func (v *videoTrack) entryWithout(ids ...elementID) (body []byte) {
	for _, f := range v.fields {
		if f.id != idContentEncodings && f.id != idCRC && f.id != idVoid && !slices.Contains(ids, f.id) {
			body = append(body, f.whole...)
		}
	}
	return body
}

// unstripped returns the Tracks element of a view of a file with header stripping.
func (t *tracks) unstripped() []byte {
	var body []byte
	for i, entry := range t.entries {
		if i == t.videoAt {
			body = appendElement(body, idTrackEntry, t.video.entryWithout())
		} else {
			body = append(body, entry.whole...)
		}
	}
	return appendElement(nil, idTracks, body)
}
