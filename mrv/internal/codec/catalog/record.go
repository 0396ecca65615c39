package catalog

import (
	"encoding/binary"

	"mrvfs/mrv/internal/codec/access"
)

// record is a decoder configuration record of ISO/IEC 14496-15.
type record struct {
	framing access.Framing
	units   [][]byte // none is empty
}

func readAVCRecord(data []byte) (r record, ok bool) {
	const lengthSizeAt, countAt = 4, 5
	if len(data) <= countAt || data[0] != 1 {
		return r, false
	}
	r.framing = access.Framing(data[lengthSizeAt]&3 + 1)
	if data, ok = r.readUnits(data[countAt+1:], int(data[countAt]&0x1f)); !ok || len(data) == 0 {
		return r, false
	}
	_, ok = r.readUnits(data[1:], int(data[0]))
	return r, ok
}

func readHEVCRecord(data []byte) (r record, ok bool) {
	const lengthSizeAt, countAt, arrayHeader = 21, 22, 3
	if len(data) <= countAt {
		return r, false
	}
	r.framing = access.Framing(data[lengthSizeAt]&3 + 1)
	arrays, data := data[countAt], data[countAt+1:]
	for range arrays {
		if len(data) < arrayHeader {
			return r, false
		}
		if data, ok = r.readUnits(data[arrayHeader:], int(binary.BigEndian.Uint16(data[1:]))); !ok {
			return r, false
		}
	}
	return r, true
}

// readUnits takes units that each follow a 16-bit length.
func (r *record) readUnits(data []byte, count int) (rest []byte, ok bool) {
	for range count {
		if len(data) < 2 {
			return nil, false
		}
		end := 2 + int(binary.BigEndian.Uint16(data))
		if end > len(data) {
			return nil, false
		}
		if end > 2 {
			r.units = append(r.units, data[2:end])
		}
		data = data[end:]
	}
	return data, true
}
