package ts

import (
	"bytes"
	"io"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/pes"
)

// role is what a PID carries.
type role uint8

const (
	roleUnlisted role = iota // no program map has named it
	roleOther
	roleTable
	roleNull
	roleVideo // plus the stream's slot
)

// regained is how many packets must line up to end a stretch of junk.
const regained = 3

type scanner struct {
	*mux.Builder
	framing framing
	framer  mux.Framer
	synced  bool
	junk    mux.Skipped

	roles  [nullPID + 1]role
	tables map[uint16]*table
	videos map[uint16]*video
	slots  []*video
	recent *video // the stream of the last packet, if that was video

	clear, scrambled int64 // video packets
}

var _ container.Scanner = (*scanner)(nil)

func newScanner(w *index.Writer, f framing) *scanner {
	s := &scanner{
		Builder: mux.NewBuilder(w, f.syntax()), framing: f,
		tables: map[uint16]*table{}, videos: map[uint16]*video{},
	}
	s.framer = mux.Framer{Parse: s.parse, Window: regained * f.size()}
	s.roles[nullPID] = roleNull
	s.declareTable(patPID)
	return s
}

func (s *scanner) Write(p []byte) { s.framer.Write(p) }

func (s *scanner) Finish(io.ReaderAt, int64) (index.Facts, error) {
	s.framer.Close()
	s.junk.End(s.Builder)
	facts, err := s.Builder.Finish()
	if s.scrambled > 0 && (err != nil || s.scrambled > 9*s.clear) {
		err = container.Refuse("the video is scrambled")
	}
	return facts, err
}

func (s *scanner) parse(p []byte, last bool) int {
	size, at := s.framing.size(), 0
	for len(p)-at >= size {
		if s.synced = s.synced && p[at+int(s.framing)] == syncByte; s.synced {
			s.packet(packet(p[at+int(s.framing) : at+size]))
			if at += size; s.recent != nil {
				at += size * s.stretch(s.recent, p[at:])
			}
			continue
		}
		skipped, found := s.search(p[at:], last)
		s.junk.Add(s.Builder, skipped)
		if at += skipped; !found {
			break
		}
		s.resume()
	}
	if last {
		s.junk.Add(s.Builder, len(p)-at)
		return len(p)
	}
	return at
}

// search returns how many bytes are surely junk, and whether a packet follows.
func (s *scanner) search(p []byte, last bool) (skipped int, found bool) {
	f := s.framing
	for {
		i := bytes.IndexByte(p[skipped+int(f):], syncByte)
		if i < 0 {
			return len(p) - int(f), false
		}
		skipped += i
		n := min(regained, (len(p)-skipped)/f.size())
		if n == 0 || n < regained && !last {
			return skipped, false
		}
		if f.lined(p[skipped+int(f):], n) {
			return skipped, true
		}
		skipped++
	}
}

// resume ends a stretch of junk. Continuity counters show most of what it has
// cost, but not a packet that was cut short, or sixteen that are gone.
func (s *scanner) resume() {
	size := int64(s.framing.size())
	for _, v := range s.slots {
		if s.junk.Total >= 16*size || v == s.recent && s.junk.Total%size != 0 {
			v.interrupt()
		}
	}
	s.junk.End(s.Builder)
	s.synced = true
}

func (s *scanner) packet(p packet) {
	pid := p.pid()
	r := s.roles[pid]
	if r == roleUnlisted && p[1]&(unitStart|inError) == unitStart {
		r = s.discover(p)
	}
	if r >= roleVideo {
		s.recent = s.slots[r-roleVideo]
		s.Add(s.video(s.recent, p), 1)
		return
	}
	shape := mux.Shape{Head: int32(s.framing.size())}
	if r == roleNull {
		shape.Kind = mux.Filler
	}
	if r == roleTable && p[1]&inError == 0 {
		_, payload := p.parts()
		s.tables[pid].take(payload, p[1]&unitStart != 0, func(section []byte) { s.readSection(pid, section) })
	}
	s.recent = nil
	s.Add(shape, 1)
}

// discover finds video that comes before its program map, or without one.
func (s *scanner) discover(p packet) role {
	_, payload := p.parts()
	if h, result := pes.Parse(payload); p[3]&scrambling == 0 && result == pes.Whole && pes.IsVideo(h.ID) {
		s.newVideo(p.pid(), "", p.counter())
	}
	return s.roles[p.pid()]
}

// newVideo returns nil, and lets views keep the stream whole, if there are too many.
func (s *scanner) newVideo(pid uint16, id codec.ID, counter uint8) *video {
	feed := s.NewFeed(id, pid, counter)
	if feed == nil {
		s.roles[pid] = roleOther
		return nil
	}
	v := &video{Feed: feed, pid: pid, expected: counter}
	s.videos[pid], s.slots, s.roles[pid] = v, append(s.slots, v), roleVideo+role(feed.Slot)
	return v
}
