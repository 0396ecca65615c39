package mux

import (
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
	"mrvfs/mrv/internal/track"
)

// A page ends at a key picture once it has lasted shortPage and has smallPage
// bytes, or has lasted longPage. It ends at any picture once it has lasted a
// second and has largePage bytes, and anywhere at the hard limits.
const (
	shortPage = codec.TicksPerSecond * 2 / 5
	longPage  = codec.TicksPerSecond * 2
	smallPage = 32 << 10
	largePage = 4 << 20

	largestPage = 16 << 20
	mostCells   = 1 << 17
	mostPieces  = 1 << 12
)

const (
	// settleEvery is the most that is added between attempts to settle.
	settleEvery = 256 << 10
	// longestWait is how much may follow a carrier before its picture is cut
	// short, so that its level can be told.
	longestWait = container.MaxLag - 2*settleEvery
	// reordering is how many pictures are enough to time those before them.
	reordering = 40
)

// Builder makes pages of the carriers that a container adds.
//
// A carrier waits in the queue until the pictures in it are known. Then it is
// settled: its level runs are final, and it joins the open page. A page that
// has ended is held until its pictures can be timed, and then written.
type Builder struct {
	writer *index.Writer
	syntax Syntax
	feeds  []*Feed
	main   *Feed

	queue []Cell
	// added and settled count bytes; at due, settling is tried again.
	added, settled, due int64
	runs                []index.Run
	fragments           []fragment

	open     []Cell
	openFrom int64       // its offset
	lasted   codec.Ticks // its main pictures
	pictures int         // of all streams, that begin in it
	ending   *Feed       // the stream after whose Opening it will end

	page     Page // the held one, if it has cells
	renderer Renderer
	encoder  encoder
	timeline timeline
	codec    codec.ID    // of the first main key
	previous index.Entry // of the last page written
	next     index.Entry // the least of the page after it
	paddable bool
	parted   bool // a picture of the last page written is unfinished
}

// NewBuilder starts a file.
func NewBuilder(w *index.Writer, s Syntax) *Builder {
	return &Builder{writer: w, syntax: s, renderer: s.NewRenderer(), previous: index.Fused}
}

// NewFeed starts a video stream, or returns nil if there are MaxStreams. The
// codec may be empty; counter is the stream's next continuity counter.
func (b *Builder) NewFeed(id codec.ID, pid uint16, counter uint8) *Feed {
	if len(b.feeds) == MaxStreams {
		return nil
	}
	f := &Feed{
		Slot: uint8(len(b.feeds)), ID: pes.FirstVideo,
		builder: b, pid: pid, counters: [3]uint8{counter, counter, counter},
	}
	f.Track = track.New(f, id, b.syntax.Packets)
	if b.feeds = append(b.feeds, f); b.main == nil {
		b.main = f
	}
	return f
}

// Room is how much can be added before the Builder next looks at its feeds. A
// container may add equal carriers together until they have used it up, and
// get the same index as by adding each.
func (b *Builder) Room() int64 { return b.due - b.added }

// Add appends count carriers, whose payload their feed has had. Together they
// may exceed Room by at most 128 KiB.
func (b *Builder) Add(s Shape, count int32) {
	b.queue = appendCell(b.queue, Cell{s, count})
	if b.added += s.Size() * int64(count); b.added >= b.due {
		b.settle()
	}
}

// Runs implements container.Scanner.
func (b *Builder) Runs(dst []index.Run) []index.Run {
	dst, b.runs = append(dst, b.runs...), b.runs[:0]
	return dst
}

// Facts implements container.Scanner.
func (b *Builder) Facts() (index.Facts, bool) {
	return index.Facts{
		Container: b.syntax.Name, Codec: string(b.codec), Head: b.syntax.Head,
		Timed: b.syntax.Timed, Paddable: b.paddable,
	}, b.codec != ""
}

// Finish writes the last page.
func (b *Builder) Finish() (index.Facts, error) {
	for _, f := range b.feeds {
		f.Cut()
	}
	b.settle()
	b.endPage()
	b.writePage()
	b.paddable = b.paddable || b.previous != index.Fused
	facts, ok := b.Facts()
	switch {
	case ok:
		return facts, nil
	case b.main == nil:
		return facts, container.Refuse("the stream holds no video in a supported codec")
	case b.main.Codec() == "":
		return facts, container.Refuse("the video's codec is not supported, or its headers are missing")
	}
	facts.Codec = string(b.main.Codec())
	return facts, container.Refuse("the video has no whole key picture")
}

func (b *Builder) settle() {
	done := 0
	for done < len(b.queue) {
		cell := &b.queue[done]
		if cell.Kind != Video || cell.Payload == 0 {
			b.place(*cell, nil)
			done++
			continue
		}
		f := b.feeds[cell.Stream]
		if f.ahead < int64(cell.Payload) {
			if b.added-b.settled <= longestWait {
				break
			}
			// A stream that has stopped ended with a whole picture. One that is
			// still going has a picture too large to be trusted.
			if f.Pending() > longestWait/2 {
				f.Lost()
			}
			f.Cut()
		}
		if cell.Count -= b.settleVideo(f, *cell); cell.Count == 0 {
			done++
		}
	}
	b.queue = b.queue[:copy(b.queue, b.queue[done:])]
	b.due = b.added + settleEvery
}

// settleVideo settles the first carriers of a cell, and says how many.
func (b *Builder) settleVideo(f *Feed, cell Cell) int32 {
	if f.settled.used == 0 && b.endsPage(&f.pieces[f.settled.piece]) {
		b.endPage()
	}
	limit := int64(maxSource)
	if b.ending == f {
		limit = 0
	}
	cell.Count, b.fragments = f.settled.take(f.pieces, cell, limit, b.fragments[:0])
	f.ahead -= int64(cell.Payload) * int64(cell.Count)
	// A key that begins inside a carrier starts its page after its Opening:
	// every view has the key, so the pages can still be shed apart.
	for _, part := range b.fragments {
		if p := &f.pieces[part.piece]; part.from == 0 {
			if b.endsPage(p) {
				b.ending = f
			}
			if b.pictures++; p.Has(Main) && p.Skip == 0 {
				b.lasted += f.clock.length(&f.notes[part.piece])
			}
		}
	}
	b.place(cell, f.pieces)
	if b.ending == f && (f.settled.used == 0 || f.settled.used >= Opening) {
		b.endPage()
	}
	if b.pictures >= reordering {
		b.writePage()
	}
	return cell.Count
}

// endsPage reports whether the open page should end where p begins.
func (b *Builder) endsPage(p *Piece) bool {
	if !p.Has(Main) || !p.Begins() {
		return false
	}
	size := b.settled - b.openFrom
	if p.Level == index.Low {
		return b.lasted >= shortPage && size >= smallPage || b.lasted >= longPage || size >= largePage
	}
	return p.Level == index.Medium && b.lasted >= codec.TicksPerSecond && size >= largePage
}

// place adds settled carriers to the open page. If they have pieces,
// b.fragments says which.
func (b *Builder) place(cell Cell, pieces []Piece) {
	if pieces == nil {
		b.fragments = b.fragments[:0]
	}
	b.runs = addRuns(b.runs, cell, pieces, b.fragments, b.syntax.Packets)
	b.open = appendCell(b.open, cell)
	b.settled += cell.Size() * int64(cell.Count)
	if b.settled-b.openFrom >= largestPage || len(b.open) >= mostCells || b.pictures >= mostPieces {
		b.endPage()
	}
}

// endPage ends the open page where the settled cells end.
func (b *Builder) endPage() {
	if len(b.open) == 0 {
		return
	}
	b.writePage()
	b.page.Source = index.Range{Offset: b.openFrom, Length: b.settled - b.openFrom}
	b.page.Cells, b.open = b.open, b.page.Cells[:0]
	b.openFrom, b.lasted, b.pictures, b.ending = b.settled, 0, 0, nil
	ready := true
	for _, f := range b.feeds {
		f.border = f.settled
		ready = ready && timed(f.notes[:f.beforeBorder()])
	}
	if ready || !b.syntax.Timed {
		b.writePage()
	}
}
