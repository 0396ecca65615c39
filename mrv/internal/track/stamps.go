package track

import (
	"math"

	"mrvfs/mrv/internal/pes"
)

// stamps holds the timestamps that no picture has taken yet. A packet's stamp
// belongs to the first picture that starts in it; in MPEG-1/2/4, to the one
// that has the packet's first picture start code. Multiplexers disagree on what
// a stamp means where that code is a second field's, or has its headers in the
// packet before and another picture after it. No picture takes such a stamp.
type stamps struct {
	packets []packet // in order
	// first is the current picture's first picture start code, if hasFirst, and
	// latest the last of any.
	first, latest int64
	hasFirst      bool
}

type packet struct {
	from, to int64 // its payload; to is open until the next packet
	code     int64 // its first picture start code, or noCode
	stamp    pes.Stamp
}

const (
	open   = math.MaxInt64
	noCode = -1
)

func (s *stamps) packet(at int64, stamp pes.Stamp) {
	if last := len(s.packets) - 1; last >= 0 && s.packets[last].to == open {
		if s.packets[last].to = at; s.packets[last].from == at {
			s.packets = s.packets[:last]
		}
	}
	if stamp.Valid {
		s.packets = append(s.packets, packet{from: at, to: open, code: noCode, stamp: stamp})
	}
}

// holding is the stamped packet that holds an offset, or nil.
func (s *stamps) holding(at int64) *packet {
	for i := len(s.packets) - 1; i >= 0 && s.packets[i].to > at; i-- {
		if s.packets[i].from <= at {
			return &s.packets[i]
		}
	}
	return nil
}

func (s *stamps) begins(at int64) bool {
	p := s.holding(at)
	return p != nil && p.from == at
}

func (s *stamps) pictureCode(at int64) {
	if s.latest = at; !s.hasFirst {
		s.first, s.hasFirst = at, true
	}
	if p := s.holding(at); p != nil && p.code == noCode {
		p.code = at
	}
}

// take returns the stamp of the picture in [from, to), if it has one.
func (s *stamps) take(from, to int64) (stamp pes.Stamp) {
	for i := range s.packets {
		p := &s.packets[i]
		if p.from >= to {
			break
		}
		if s.hasFirst && p.code == s.first && p.code < to || p.code == noCode && p.from <= from && from < p.to {
			if !stamp.Valid && (p.from <= from || p.to <= to) {
				stamp = p.stamp
			}
			p.stamp = pes.Stamp{}
		}
	}
	s.forget(to)
	return stamp
}

// forget drops the packets that end by an offset.
func (s *stamps) forget(end int64) {
	if s.first < end {
		s.first, s.hasFirst = s.latest, s.hasFirst && s.latest >= end
	}
	n := 0
	for n < len(s.packets) && s.packets[n].to <= end {
		n++
	}
	if n > 0 {
		s.packets = s.packets[:copy(s.packets, s.packets[n:])]
	}
}
