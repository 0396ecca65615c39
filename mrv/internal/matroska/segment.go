package matroska

import (
	"io"
	"time"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// piece is a top-level element of a view, other than a cluster.
type piece struct {
	id     elementID
	part   container.Part
	render func() (container.Content, error)
}

// cue says that a part of a view's clusters begins with a key picture.
type cue struct {
	part int
	time ticks
}

// segment is the plan of a view: the EBML header, then a segment of a seek head,
// the early pieces, the clusters, the late pieces and the cues.
type segment struct {
	head        *head
	early, late []piece

	clusters []container.Part
	render   func(part int) (container.Content, error)
	end      time.Duration

	cueCount int64
	cueIndex index.Range // what loadCues reads
	loadCues func() ([]cue, error)
}

func literal(b []byte) container.Content {
	var e container.Edits
	e.Literal(b)
	return &e
}

func (s *segment) appendCuePoint(b []byte, t ticks, position int64) []byte {
	var buffers [2][48]byte
	place := appendWide(appendUint(buffers[0][:0], idCueTrack, s.head.track), idCueClusterPosition, uint64(position))
	return appendElement(b, idCuePoint, appendElement(appendWide(buffers[1][:0], idCueTime, uint64(t)), idCueTrackPositions, place))
}

func (s *segment) cuesBody() int64 { return s.cueCount * int64(len(s.appendCuePoint(nil, 0, 0))) }

// cues returns the last piece, given the position of the first cluster.
func (s *segment) cues(first int64) piece {
	part := container.Part{Length: elementSize(idCues, s.cuesBody()), Index: s.cueIndex}
	return piece{id: idCues, part: part, render: func() (container.Content, error) {
		cues, err := s.loadCues()
		if err != nil {
			return nil, err
		}
		b, position, next := appendHeader(nil, idCues, s.cuesBody()), first, 0
		for _, c := range cues {
			if c.part < next || c.part >= len(s.clusters) {
				return nil, wire.ErrDamaged
			}
			for ; next < c.part; next++ {
				position += s.clusters[next].Length
			}
			b = s.appendCuePoint(b, c.time, position)
		}
		return literal(b), nil
	}}
}

func appendSeek(b []byte, id elementID, position int64) []byte {
	return appendElement(b, idSeek, appendWide(appendElement(nil, idSeekID, appendID(nil, id)), idSeekPosition, uint64(position)))
}

// pieces returns all but the clusters, with the opening of the file first.
func (s *segment) pieces() (before, after []piece) {
	count := int64(len(s.early)+len(s.late)) + min(1, s.cueCount)
	position := elementSize(idSeekHead, count*int64(len(appendSeek(nil, idCues, 0))))
	var seeks []byte
	place := func(pieces []piece) {
		for _, p := range pieces {
			seeks = appendSeek(seeks, p.id, position)
			position += p.part.Length
		}
	}
	place(s.early)
	if after = append(after, s.late...); s.cueCount > 0 {
		after = append(after, s.cues(position))
	}
	for _, part := range s.clusters {
		position += part.Length
	}
	place(after)

	var opening container.Edits
	opening.Copy(s.head.header.Offset, s.head.header.Length)
	opening.Literal(appendElement(appendVint(appendID(nil, idSegment), position, 8), idSeekHead, seeks))
	return append([]piece{{
		part:   container.Part{Length: opening.Size(), Source: s.head.header},
		render: func() (container.Content, error) { return &opening, nil },
	}}, s.early...), after
}

// overhead is the size of all but the clusters, which it does not depend on.
func (s *segment) overhead() (size int64) {
	before, after := s.pieces()
	for _, p := range append(before, after...) {
		size += p.part.Length
	}
	return size
}

func (s *segment) layout() container.Layout {
	before, after := s.pieces()
	parts := make([]container.Part, 0, len(before)+len(s.clusters)+len(after))
	for _, p := range before {
		p.part.Level = index.Low
		parts = append(parts, p.part)
	}
	parts = append(parts, s.clusters...)
	for _, p := range after {
		p.part.Level, p.part.At = index.Low, s.end
		parts = append(parts, p.part)
	}
	return container.Layout{Parts: parts, Render: func(i int, _ io.ReaderAt) (container.Content, error) {
		switch cluster := i - len(before); {
		case cluster < 0:
			return before[i].render()
		case cluster < len(s.clusters):
			return s.render(cluster)
		default:
			return after[cluster-len(s.clusters)].render()
		}
	}}
}

// levelSegment plans all but the clusters of a level's view. The table is needed
// only to render it.
func (h *head) levelSegment(t *index.Table) *segment {
	s := &segment{head: h, cueCount: h.cueCount, cueIndex: h.cues, loadCues: func() ([]cue, error) {
		data, err := t.Read(h.cues)
		if err != nil {
			return nil, err
		}
		var cues []cue
		r := wire.NewReader(data)
		for r.Len() > 0 {
			cues = append(cues, cue{int(r.Uint(index.MaxPages)), ticks(r.Uint(int64(maxTicks)))})
		}
		return cues, r.Err()
	}}
	for _, section := range h.sections {
		if section.late {
			s.late = append(s.late, section.piece(t))
		} else {
			s.early = append(s.early, section.piece(t))
		}
	}
	return s
}

func (s section) piece(t *index.Table) piece {
	part := container.Part{Length: s.source.Length + s.rewritten.Length, Source: s.source, Index: s.rewritten}
	return piece{id: s.id, part: part, render: func() (container.Content, error) {
		var e container.Edits
		rewritten, err := t.Read(s.rewritten)
		e.Copy(s.source.Offset, s.source.Length)
		e.Literal(rewritten)
		return &e, err
	}}
}
