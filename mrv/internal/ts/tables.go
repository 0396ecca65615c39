package ts

import (
	"bytes"
	"encoding/binary"

	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// Values of table_id.
const (
	patTable = 0
	pmtTable = 2
)

const (
	sectionPrefix = 3 // table_id and section_length
	sectionHead   = 8
	crcSize       = 4
	// mostTables bounds the PIDs that are read as program maps.
	mostTables = 256
	// privateData is the stream_type that says nothing of the stream.
	privateData = 0x06
)

// table gathers the sections of one PID.
type table struct {
	section []byte // the start of the next one
	last    []byte // the one before, so that repeats are not read again
}

// take adds a packet's payload, and calls read with each new, intact section.
func (t *table) take(payload []byte, start bool, read func(section []byte)) {
	if !start {
		if len(t.section) > 0 {
			t.gather(payload, read)
		}
		return
	}
	if len(payload) == 0 || 1+int(payload[0]) > len(payload) {
		t.section = t.section[:0]
		return
	}
	first := 1 + int(payload[0])
	if len(t.section) > 0 {
		t.gather(payload[1:first], read)
	}
	t.section = t.section[:0]
	t.gather(payload[first:], read)
}

func (t *table) gather(p []byte, read func([]byte)) {
	t.section = append(t.section, p...)
	rest := t.section
	for len(rest) >= sectionPrefix && rest[0] != 0xFF {
		size := sectionPrefix + int(binary.BigEndian.Uint16(rest[1:])&0xFFF)
		if size > len(rest) {
			break
		}
		if s := rest[:size]; size >= sectionHead+crcSize && !bytes.Equal(s, t.last) && s[5]&1 != 0 && checksum(s) == 0 {
			t.last = append(t.last[:0], s...)
			read(s[:size-crcSize])
		}
		rest = rest[size:]
	}
	if len(rest) > 0 && rest[0] == 0xFF {
		rest = nil
	}
	t.section = t.section[:copy(t.section, rest)]
}

// checksum is the CRC of sections, which unlike hash/crc32's is not reflected.
func checksum(p []byte) uint32 {
	crc := ^uint32(0)
	for _, b := range p {
		crc ^= uint32(b) << 24
		for range 8 {
			crc = crc<<1 ^ 0x04C11DB7&-(crc>>31)
		}
	}
	return crc
}

func readPID(p []byte) uint16 { return binary.BigEndian.Uint16(p) & nullPID }

// readSection learns the program maps' PIDs from a PAT, and the streams' from a PMT.
func (s *scanner) readSection(pid uint16, section []byte) {
	body := section[sectionHead:]
	switch {
	case section[0] == patTable && pid == patPID:
		for ; len(body) >= 4; body = body[4:] {
			if program := binary.BigEndian.Uint16(body); program != 0 {
				s.declareTable(readPID(body[2:]))
			}
		}
	case section[0] == pmtTable && len(body) >= 4:
		s.readMap(binary.BigEndian.Uint16(section[sectionPrefix:]), body)
	}
}

func (s *scanner) readMap(program uint16, body []byte) {
	var listed [mux.MaxStreams]bool
	for at := 4 + int(binary.BigEndian.Uint16(body[2:])&0xFFF); at+5 <= len(body); {
		pid := readPID(body[at+1:])
		s.declareStream(pid, body[at])
		if v := s.videos[pid]; v != nil {
			v.program, listed[v.Slot] = program, true
		}
		at += 5 + int(binary.BigEndian.Uint16(body[at+3:])&0xFFF)
	}
	for _, v := range s.slots {
		if v.program == program && program != 0 && !listed[v.Slot] {
			v.program = 0
			v.Resign()
		}
	}
}

func (s *scanner) declareTable(pid uint16) {
	if pid == nullPID || s.roles[pid] == roleTable || len(s.tables) >= mostTables && s.tables[pid] == nil {
		return
	}
	s.retire(pid)
	s.roles[pid], s.tables[pid] = roleTable, &table{}
}

func (s *scanner) declareStream(pid uint16, streamType byte) {
	if pid == nullPID || pid == patPID || streamType == privateData && s.roles[pid] == roleUnlisted {
		return
	}
	id := pes.Codec(streamType)
	v := s.videos[pid]
	switch {
	case streamType == privateData && v != nil && v.streamType == 0:
		// It was found by its content, and stays video.
	case id == "":
		s.retire(pid)
		s.roles[pid] = roleOther
	case v == nil:
		if v = s.newVideo(pid, id, 0); v != nil {
			v.streamType = streamType
		}
	default:
		if was := v.Codec(); was != id && (was == "" || !pes.SameParser(was, id)) {
			v.Declare(id)
		}
		v.streamType, s.roles[pid] = streamType, roleVideo+role(v.Slot)
	}
}

// retire ends the picture of a PID that is no longer video.
func (s *scanner) retire(pid uint16) {
	if s.roles[pid] >= roleVideo {
		v := s.videos[pid]
		v.Resign()
		v.inside = false
	}
}
