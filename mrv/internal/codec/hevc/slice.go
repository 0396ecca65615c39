package hevc

import "mrvfs/mrv/internal/codec/bitstream"

// unitType is a NAL unit type (table 7-1).
type unitType uint8

const (
	unitRADLN         unitType = 6
	unitRASLN         unitType = 8
	unitRASLR         unitType = 9
	unitBLA           unitType = 16 // BLA_W_LP
	unitIDR           unitType = 19 // IDR_W_RADL
	unitIDRAlone      unitType = 20 // IDR_N_LP
	unitCRA           unitType = 21
	unitVPS           unitType = 32
	unitSPS           unitType = 33
	unitPPS           unitType = 34
	unitDelimiter     unitType = 35
	unitEndOfSequence unitType = 36
	unitEndOfStream   unitType = 37
	unitPrefixSEI     unitType = 39
)

func typeOf(first byte) unitType { return unitType(first >> 1 & 0x3f) }

func (t unitType) slice() bool   { return t <= unitRASLR || t.key() }
func (t unitType) key() bool     { return t >= unitBLA && t <= unitCRA }
func (t unitType) idr() bool     { return t == unitIDR || t == unitIDRAlone }
func (t unitType) skipped() bool { return t == unitRASLN || t == unitRASLR }

// unreferenced reports whether no picture of the same temporal layer refers to
// this one. Higher layers still may.
func (t unitType) unreferenced() bool { return t <= unitRASLR && t%2 == 0 }

// header reports whether such a unit begins an access unit (7.4.2.4.4).
func (t unitType) header() bool {
	return t >= unitVPS && t <= unitDelimiter || t == unitPrefixSEI || t >= 41 && t <= 44 || t >= 48 && t <= 55
}

// slice is the start of a slice segment header (7.3.6.1).
type slice struct {
	kind  unitType
	layer int // temporal id
	first bool
	pps   *pps
	sps   *sps
	// These are read only from a picture's first segment.
	bidirectional bool
	orderLSB      int64
}

// parseSlice reads a header, and reports whether it made sense.
func (p *Parser) parseSlice(unit []byte) (s slice, ok bool) {
	r := bitstream.Escaped(unit)
	r.Skip(13)
	s = slice{kind: typeOf(unit[0]), layer: int(r.Bits(3)) - 1, first: r.Flag()}
	if s.kind.key() {
		r.Skip(1) // no_output_of_prior_pics_flag
	}
	s.pps = &p.pps[r.UpTo(maxPPS)]
	s.sps = &p.sps[s.pps.sps]
	if s.first {
		r.Skip(s.pps.extraBits)
		s.bidirectional = r.UpTo(2) == 0
		if s.pps.outputFlag {
			r.Skip(1)
		}
		if s.sps.separatePlane {
			r.Skip(2)
		}
		if !s.kind.idr() {
			s.orderLSB = int64(r.Bits(s.sps.orderBits))
		}
	}
	return s, !r.Failed() && s.pps.valid && s.sps.valid && s.layer >= 0
}

// orderCounter derives picture order counts (8.3.1), and keeps them rising
// across coded video sequences.
type orderCounter struct {
	epoch    int64
	msb, lsb int64 // of the last picture of layer 0 that others count from
	running  bool  // a sequence has begun and not ended
}

func (c *orderCounter) next(s slice) int64 {
	if s.kind.key() && (s.kind != unitCRA || !c.running) {
		*c = orderCounter{epoch: c.epoch + 1, lsb: s.orderLSB, running: true}
	}
	msb, wrap := c.msb, int64(1)<<s.sps.orderBits
	switch {
	case c.lsb-s.orderLSB >= wrap/2:
		msb += wrap
	case s.orderLSB-c.lsb > wrap/2:
		msb -= wrap
	}
	leading := s.kind >= unitRADLN && s.kind <= unitRASLR
	if s.layer == 0 && !leading && !s.kind.unreferenced() {
		c.msb, c.lsb = msb, s.orderLSB
	}
	return c.epoch<<32 + msb + s.orderLSB
}
