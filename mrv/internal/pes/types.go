package pes

import "mrvfs/mrv/internal/codec"

// streamTypes has the stream_type of each codec that has views.
var streamTypes = map[codec.ID]byte{
	codec.MPEG1: 0x01, codec.MPEG2: 0x02, codec.MPEG4: 0x10, codec.H264: 0x1B, codec.HEVC: 0x24,
}

// StreamType is the number by which a program map names a codec.
func StreamType(id codec.ID) byte { return streamTypes[id] }

// Codec is the inverse of StreamType, and empty for any other stream.
func Codec(streamType byte) codec.ID {
	for id, t := range streamTypes {
		if t == streamType {
			return id
		}
	}
	return ""
}

// SameParser reports whether one parser reads both codecs. Maps often call
// MPEG-1 video MPEG-2.
func SameParser(a, b codec.ID) bool {
	return a == b || a == codec.MPEG1 && b == codec.MPEG2 || a == codec.MPEG2 && b == codec.MPEG1
}
