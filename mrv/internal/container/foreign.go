package container

import "bytes"

// Foreign reports whether a file starts like an archive or an unsupported
// container. A format that is found by searching must leave such files alone:
// a view of one stream inside them would not be a view of the file.
func Foreign(head []byte) bool {
	const tarMagic = 257
	for _, magic := range []string{
		"RIFF", "PK\x03\x04", "Rar!", "7z\xBC\xAF", "\x1F\x8B\x08", "\x7FELF", "%PDF", "OggS", "FLV\x01",
		"\x30\x26\xB2\x75", // ASF
		"\x06\x0E\x2B\x34", // MXF
		"\x1A\x45\xDF\xA3", // EBML
	} {
		if bytes.HasPrefix(head, []byte(magic)) {
			return true
		}
	}
	return len(head) > tarMagic && bytes.HasPrefix(head[tarMagic:], []byte("ustar"))
}
