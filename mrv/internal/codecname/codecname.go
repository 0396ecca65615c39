// Package codecname spells codecs as RFC 6381 and ISO/IEC 14496-15, annex E,
// want them in a playlist.
package codecname

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"strings"
)

// Names that take no parameters.
const (
	MP3  = "mp4a.40.34"
	AC3  = "ac-3"
	EAC3 = "ec-3"
)

// AVC names H.264 from the profile, constraint and level bytes of its SPS.
func AVC(format string, profile [3]byte) string { return fmt.Sprintf("%s.%x", format, profile[:]) }

// HEVC names HEVC from the general part of its profile_tier_level.
func HEVC(format string, profile [12]byte) string {
	var name strings.Builder
	fmt.Fprintf(&name, "%s.%s%d.%X.%c%d", format, [...]string{"", "A", "B", "C"}[profile[0]>>6], profile[0]&0x1f,
		bits.Reverse32(binary.BigEndian.Uint32(profile[1:])), "LH"[profile[0]>>5&1], profile[11])
	constraints := profile[5:11]
	for len(constraints) > 0 && constraints[len(constraints)-1] == 0 {
		constraints = constraints[:len(constraints)-1]
	}
	for _, b := range constraints {
		fmt.Fprintf(&name, ".%02X", b)
	}
	return name.String()
}

// AAC names MPEG-4 sound by its audio object type.
func AAC(objectType uint8) string { return fmt.Sprintf("mp4a.40.%d", objectType) }
