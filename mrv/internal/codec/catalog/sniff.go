package catalog

import (
	"bytes"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/h264"
	"mrvfs/mrv/internal/codec/hevc"
	"mrvfs/mrv/internal/codec/mpeg12"
	"mrvfs/mrv/internal/codec/mpeg4"
)

// Sniff names the codec of a stream of start codes, or returns "" if head, which
// may begin anywhere, holds no sequence header of one.
func Sniff(head []byte) codec.ID {
	if id := mpeg12.Sniff(head); id != "" {
		return id
	}
	// The slices of MPEG-2 have the first bytes of other codecs' headers, so a
	// header counts only together with the one that must stand beside it.
	var before []byte
	_, rest, more := bytes.Cut(head, startCode)
	for more && len(rest) > 0 {
		unit := rest
		var tail []byte
		tail, rest, more = bytes.Cut(rest[1:], startCode)
		unit = unit[:min(1+len(tail), codec.MaxHead)]
		switch {
		case before == nil:
		case mpeg4.Opens(before, unit):
			return codec.MPEG4
		case hevc.Opens(before, unit):
			return codec.HEVC
		case h264.Opens(before, unit):
			return codec.H264
		}
		before = unit
	}
	return ""
}
