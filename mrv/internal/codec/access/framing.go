package access

// Framing is how units are set apart: 0 for start codes, or else the number of
// bytes in each unit's length field.
type Framing int

// StartCodes is the framing of elementary streams.
const StartCodes Framing = 0

// Holds reports whether a unit of this size can be framed.
func (f Framing) Holds(size int64) bool { return f == StartCodes || size < 1<<(8*f) }

// AppendLength appends the length field of a unit, if the framing has one.
func (f Framing) AppendLength(dst []byte, size int64) []byte {
	for i := int(f) - 1; i >= 0; i-- {
		dst = append(dst, byte(size>>(8*i)))
	}
	return dst
}

// AppendUnit appends a whole unit with its framing.
func (a *Assembler) AppendUnit(dst, unit []byte) []byte {
	switch {
	case a.Framing != StartCodes:
		dst = a.Framing.AppendLength(dst, int64(len(unit)))
	case a.ShortCodes:
		dst = append(dst, 0, 0, 1)
	default:
		dst = append(dst, 0, 0, 0, 1)
	}
	return append(dst, unit...)
}
