package h264

import "mrvfs/mrv/internal/codec/bitstream"

const (
	seiPictureTiming = 1
	seiRecoveryPoint = 6
)

// hints is what supplemental messages say about the next field or frame.
type hints struct {
	recovers bool // it is a recovery point
	atOnce   bool // with recovery_frame_cnt 0
	// timing is the start of a picture timing message, which can be read only
	// once a slice has named the sequence parameter set.
	timing    [9]byte
	hasTiming bool
}

// read takes the messages of one unit, as far as they can be read.
func (h *hints) read(unit []byte) {
	r := bitstream.Escaped(unit)
	r.Skip(8)
	for {
		kind, size := readLongValue(&r), readLongValue(&r)
		if r.Failed() || size > len(unit)-r.Consumed() {
			return
		}
		switch payload := r; kind {
		case seiRecoveryPoint:
			h.recovers, h.atOnce = true, payload.UE() == 0
		case seiPictureTiming:
			for i := range min(size, len(h.timing)) {
				h.timing[i] = byte(payload.Bits(8))
			}
			h.hasTiming = true
		}
		if len(unit)-r.Consumed()-size < 3 {
			return // no room for another message
		}
		r.Skip(8 * size)
	}
}

func readLongValue(r *bitstream.Reader) int {
	for sum := 0; ; {
		b := int(r.Bits(8))
		if sum += b; b != 0xff {
			return sum
		}
	}
}

// fields is the number of field periods for which s is shown (table E-6).
func (h *hints) fields(s *slice) int {
	if s.field {
		return 1
	}
	if h.hasTiming && s.sps.picStructAt >= 0 {
		r := bitstream.Plain(h.timing[:])
		r.Skip(s.sps.picStructAt)
		switch r.Bits(4) {
		case 5, 6:
			return 3
		case 7:
			return 4
		case 8:
			return 6
		}
	}
	return 2
}
