package matroska

import (
	"encoding/binary"
	"math/bits"
)

// elementID is an EBML element's ID, with its length marker.
type elementID uint32

const (
	idEBML    elementID = 0x1A45DFA3
	idDocType elementID = 0x4282
	idVoid    elementID = 0xEC
	idCRC     elementID = 0xBF
	idSegment elementID = 0x18538067

	idSeekHead     elementID = 0x114D9B74
	idSeek         elementID = 0x4DBB
	idSeekID       elementID = 0x53AB
	idSeekPosition elementID = 0x53AC

	idInfo           elementID = 0x1549A966
	idTimestampScale elementID = 0x2AD7B1
	idDuration       elementID = 0x4489
	idMuxingApp      elementID = 0x4D80
	idWritingApp     elementID = 0x5741

	idTracks               elementID = 0x1654AE6B
	idTrackEntry           elementID = 0xAE
	idTrackNumber          elementID = 0xD7
	idTrackType            elementID = 0x83
	idCodecID              elementID = 0x86
	idCodecPrivate         elementID = 0x63A2
	idDefaultDuration      elementID = 0x23E383
	idDefaultFieldDuration elementID = 0x234E7A
	idContentEncodings     elementID = 0x6D80
	idContentEncoding      elementID = 0x6240
	idEncodingScope        elementID = 0x5032
	idEncodingType         elementID = 0x5033
	idCompression          elementID = 0x5034
	idCompressionAlgorithm elementID = 0x4254
	idCompressionSettings  elementID = 0x4255
	idEncryption           elementID = 0x5035

	idCluster        elementID = 0x1F43B675
	idTimestamp      elementID = 0xE7
	idPosition       elementID = 0xA7
	idPrevSize       elementID = 0xAB
	idSimpleBlock    elementID = 0xA3
	idBlockGroup     elementID = 0xA0
	idBlock          elementID = 0xA1
	idBlockAdditions elementID = 0x75A1
	idBlockDuration  elementID = 0x9B
	idReferenceBlock elementID = 0xFB
	idCodecState     elementID = 0xA4

	idCues               elementID = 0x1C53BB6B
	idCuePoint           elementID = 0xBB
	idCueTime            elementID = 0xB3
	idCueTrackPositions  elementID = 0xB7
	idCueTrack           elementID = 0xF7
	idCueClusterPosition elementID = 0xF1

	idAttachments elementID = 0x1941A469
	idChapters    elementID = 0x1043A770
	idTags        elementID = 0x1254C367
)

// topLevel reports whether id ends a cluster of unknown size.
func (id elementID) topLevel() bool {
	switch id {
	case idEBML, idSeekHead, idInfo, idTracks, idCluster, idCues, idAttachments, idChapters, idTags:
		return true
	}
	return false
}

// known reports whether id is expected in a segment or a cluster.
func (id elementID) known() bool {
	switch id {
	case idVoid, idCRC, idTimestamp, idPosition, idPrevSize, idSimpleBlock, idBlockGroup:
		return true
	}
	return id.topLevel()
}

const (
	maxHeader   = 4 + 8 // an ID and a size
	unknownSize = -1
)

// element is where an element lies.
type element struct {
	id           elementID
	offset, body int64
	size         int64 // of the body, or unknownSize
}

func (e element) end() int64 { return e.body + e.size }

// within reports whether e has a size, and ends by limit.
func (e element) within(limit int64) bool { return e.size != unknownSize && e.end() <= limit }

// readVint decodes a variable-size integer. Its length is 0 if b holds none.
func readVint(b []byte) (value int64, length int) {
	if len(b) == 0 {
		return 0, 0
	}
	if length = bits.LeadingZeros8(b[0]) + 1; length > min(8, len(b)) {
		return 0, 0
	}
	return int64(readUint(b[:length]) &^ (1 << (7 * length))), length
}

// readUint decodes a big-endian integer of up to eight bytes.
func readUint(b []byte) (v uint64) {
	for _, digit := range b {
		v = v<<8 | uint64(digit)
	}
	return v
}

func readInt(b []byte) int64 {
	unused := 64 - 8*min(8, len(b))
	return int64(readUint(b)<<unused) >> unused
}

// readElement decodes the header at the front of b, which lies at offset.
func readElement(b []byte, offset int64) (e element, ok bool) {
	_, idLength := readVint(b)
	if idLength == 0 || idLength > 4 {
		return e, false
	}
	size, sizeLength := readVint(b[idLength:])
	if size == 1<<(7*sizeLength)-1 {
		size = unknownSize
	}
	return element{elementID(readUint(b[:idLength])), offset, offset + int64(idLength+sizeLength), size}, sizeLength > 0
}

// child is an element held in memory.
type child struct {
	id          elementID
	whole, body []byte
}

// children splits the body of a master element, as far as it is sound.
func children(body []byte) (list []child, ok bool) {
	for len(body) > 0 {
		e, ok := readElement(body, 0)
		if !ok || !e.within(int64(len(body))) {
			return list, false
		}
		list, body = append(list, child{e.id, body[:e.end()], body[e.body:e.end()]}), body[e.end():]
	}
	return list, true
}

// find returns the body of the first child with an ID, or nil.
func find(list []child, id elementID) []byte {
	for _, c := range list {
		if c.id == id {
			return c.body
		}
	}
	return nil
}

// findUint is find for a number, which has a default.
func findUint(list []child, id elementID, absent uint64) uint64 {
	if body := find(list, id); len(body) > 0 {
		return readUint(body)
	}
	return absent
}

func appendDigits(b []byte, v uint64, length int) []byte {
	for i := length - 1; i >= 0; i-- {
		b = append(b, byte(v>>(8*i)))
	}
	return b
}

func appendID(b []byte, id elementID) []byte {
	return appendDigits(b, uint64(id), (bits.Len32(uint32(id))+7)/8)
}

// vintLength is the fewest bytes that hold v without being all ones.
func vintLength(v int64) int { return min(8, (bits.Len64(uint64(v)+1)+6)/7) }

func appendVint(b []byte, v int64, length int) []byte {
	return appendDigits(b, uint64(v)|1<<(7*length), length)
}

func appendHeader(b []byte, id elementID, size int64) []byte {
	return appendVint(appendID(b, id), size, vintLength(size))
}

// elementSize is the whole length of an element whose body has this size.
func elementSize(id elementID, size int64) int64 {
	return int64((bits.Len32(uint32(id))+7)/8+vintLength(size)) + size
}

func appendElement(b []byte, id elementID, body []byte) []byte {
	return append(appendHeader(b, id, int64(len(body))), body...)
}

func appendUint(b []byte, id elementID, v int64) []byte {
	length := max(1, (bits.Len64(uint64(v))+7)/8)
	return appendDigits(appendHeader(b, id, int64(length)), uint64(v), length)
}

func appendInt(b []byte, id elementID, v int64) []byte {
	length := bits.Len64(uint64(max(v, ^v)))/8 + 1
	return appendDigits(appendHeader(b, id, int64(length)), uint64(v), length)
}

// appendWide appends eight bytes whatever v is, so that a table's size is known
// before its values are.
func appendWide(b []byte, id elementID, v uint64) []byte {
	return binary.BigEndian.AppendUint64(appendHeader(b, id, 8), v)
}
