package mp4

import (
	"errors"
	"io"
	"math"
	"strings"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// errWait stops a step that lacks bytes. The step runs again when more come.
var errWait = errors.New("more bytes are needed")

// maxFtyp bounds the ftyp box that is copied into views.
const maxFtyp = 4 << 10

// indexer walks a file from front to back. What it does depends on the bytes
// alone, never on how many of them it is shown at a time.
type indexer struct {
	out   *index.Writer
	facts index.Facts
	head  head
	err   error

	step      func(input) error // what to do next; nil when nothing is left
	needsFrom int64             // no byte before this is read again
	box       int64             // offset of the next top-level box

	ftyp      []byte
	dataFirst bool // an mdat came before the moov
	movie     *bmff.Movie
	queue     queue // the samples that are announced and not yet reached
	position  int64 // end of the last sample taken

	pictures classifier
	runs     settler
	pages    pager
	plain    *plainViews // nil if the movie is fragmented
	fragment fragmentState
}

func newIndexer(w *index.Writer) *indexer {
	x := &indexer{out: w, facts: index.Facts{Container: "mp4", Timed: true}}
	x.step = x.findMovie
	return x
}

// advance runs until it lacks bytes, is done or fails.
func (x *indexer) advance(in input) {
	for x.step != nil {
		err := x.step(in)
		if errors.Is(err, errWait) {
			return
		}
		if err != nil {
			x.err, x.step = err, nil
		}
	}
	x.needsFrom = math.MaxInt64
	if x.err != nil {
		x.runs.settle(index.Low, in.end)
		return
	}
	x.runs.settle(index.High, in.end)
}

// need returns errWait unless the input has the bytes from..to.
func (x *indexer) need(in input, from, to int64) error {
	if to <= in.end {
		return nil
	}
	x.needsFrom = from
	return errWait
}

func (x *indexer) finish(src io.ReaderAt, size int64) (index.Facts, error) {
	x.advance(input{src, size, true})
	switch {
	case x.err != nil:
		return x.facts, x.err
	case x.movie == nil:
		return x.facts, container.Refuse("the file has no whole moov box: it is truncated, unfinished or not a movie")
	case x.queue.inMovie():
		return x.facts, container.Refuse("the tables list more than the file holds: it is truncated or damaged")
	}
	x.runs.settle(index.High, size)
	x.pages.finish(size)
	if x.plain == nil {
		x.facts.Head = x.head.encode()
		return x.facts, nil
	}
	heads, err := x.plain.heads(x.ftyp, x.queue.cursors)
	if err == nil {
		x.storeHeads(heads)
	}
	return x.facts, err
}

// header reads the header of the next top-level box.
// It reports false if there is no valid one.
func (x *indexer) header(in input) (h bmff.Header, ok bool, err error) {
	var buf [bmff.LongHeader]byte
	b := buf[:]
	if in.final {
		b = b[:max(bmff.ShortHeader, min(bmff.LongHeader, in.end-x.box))]
	}
	if err := x.need(in, x.box, x.box+int64(len(b))); err != nil {
		return h, false, err
	}
	if err := container.ReadSource(in, b, x.box); err != nil {
		return h, false, err
	}
	h, ok = bmff.ParseHeader(b)
	return h, ok, nil
}

// load reads the whole of the next top-level box, into buf if that has room.
func (x *indexer) load(in input, h bmff.Header, buf []byte) (bmff.Box, error) {
	if err := x.need(in, x.box, x.box+h.Size); err != nil {
		return bmff.Box{}, err
	}
	if int64(cap(buf)) < h.Size {
		buf = make([]byte, h.Size)
	}
	buf = buf[:h.Size]
	return bmff.Box{Type: h.Type, Offset: x.box, Raw: buf, Body: buf[h.Length:]}, container.ReadSource(in, buf, x.box)
}

// findMovie passes one top-level box on the way to the moov.
func (x *indexer) findMovie(in input) error {
	h, ok, err := x.header(in)
	if err != nil {
		return err
	}
	if h.Size == bmff.ToEnd {
		h.Size = in.end - x.box // sniff streams no such file
	}
	switch {
	case !ok:
		return container.Refuse("the box at byte %d is damaged, and no moov box comes before it", x.box)
	case h.Type == "moov":
		return x.readMovie(in, h)
	case h.Type == "ftyp" && h.Size <= maxFtyp && x.ftyp == nil:
		b, err := x.load(in, h, nil)
		if err != nil {
			return err
		}
		x.ftyp = b.Body
	case h.Type == "mdat":
		x.dataFirst = true
	}
	x.box += h.Size
	return nil
}

func (x *indexer) readMovie(in input, h bmff.Header) error {
	if h.Size > maxMoov {
		return container.Refuse("the moov box claims more than %d MiB", maxMoov>>20)
	}
	x.facts.Container = containerName(x.ftyp)
	x.head.tables = index.Range{Offset: x.box, Length: h.Size}
	if !x.dataFirst {
		x.head.tables = index.Range{Length: x.box + h.Size}
		x.runs.settle(index.Low, min(in.end, x.box+h.Size))
	}
	b, err := x.load(in, h, nil)
	if err != nil {
		return err
	}
	movie, err := bmff.ParseMovie(b)
	if err != nil {
		return container.Refuse("%v", err)
	}
	if err := x.pictures.choose(movie); err != nil {
		return err
	}
	x.facts.Codec = string(x.pictures.codec)
	if err := x.queue.start(movie); err != nil {
		return err
	}
	x.movie, x.box = movie, x.box+h.Size
	x.head.video, x.head.fragmented, x.head.ids = x.pictures.track, movie.Fragmented, trackIDs(movie)
	x.head.skeleton = x.out.Blob(flatten(skeleton(x.ftyp, movie)))
	x.pages = pager{out: x.out, head: &x.head, timescale: movie.Tracks[x.head.video].Timescale}
	if movie.Fragmented {
		start := fragmentedHead(x.ftyp, movie)
		x.storeHeads([2]pieces{start, start})
		x.step = x.nextFragmentBox
		if x.queue.peek() != nil && x.dataFirst {
			x.step = x.earlySamples
		}
		return nil
	}
	x.plain, x.step = newPlainViews(movie, x.head.video), x.allSamples
	return nil
}

func containerName(ftyp []byte) string {
	switch brand := string(ftyp); {
	case brand == "" || strings.HasPrefix(brand, "qt  "):
		return "mov"
	case strings.HasPrefix(brand, "3g"):
		return "3gp"
	}
	return "mp4"
}

func trackIDs(m *bmff.Movie) []uint32 {
	ids := make([]uint32, len(m.Tracks))
	for i, t := range m.Tracks {
		ids[i] = t.ID
	}
	return ids
}

func (x *indexer) storeHeads(heads [2]pieces) {
	for i, p := range heads {
		x.head.views[i], x.facts.Extra[i] = p.store(x.out), p.length()
	}
	x.facts.Head = x.head.encode()
}

// allSamples takes the samples of a plain file. It trusts the tables alone,
// as players do, and not the size of the mdat.
func (x *indexer) allSamples(in input) error {
	if err := x.takeSamples(in, math.MaxInt64); err != nil {
		return err
	}
	x.step = nil
	return nil
}

// takeSamples takes the announced samples that start before an offset.
func (x *indexer) takeSamples(in input, before int64) error {
	for next := x.queue.peek(); next != nil && next.Offset < before; next = x.queue.peek() {
		if err := x.take(in, sample{Sample: *next, level: index.Low}); err != nil {
			return err
		}
		if err := x.queue.pop(); err != nil {
			return err
		}
	}
	return nil
}

func (x *indexer) take(in input, s sample) error {
	if s.Size == 0 {
		s.Offset = x.position
	} else if s.Offset < x.position || s.Offset < x.head.tables.End() && s.Offset+s.Size > x.head.tables.Offset {
		return container.Refuse("the sample at byte %d overlaps another box or sample, or is stored out of order", s.Offset)
	}
	end := s.Offset + s.Size
	x.runs.settle(index.High, min(s.Offset, in.end))
	if s.oversized() {
		x.runs.settle(index.Low, min(end, in.end))
		if in.final && end > in.end {
			x.head.cutOff = s.Offset
		}
	}
	from := end
	if s.Track == x.head.video && s.Size <= maxPicture {
		from = s.Offset
	}
	if err := x.need(in, from, end); err != nil {
		return err
	}
	if s.Track == x.head.video {
		if err := x.pictures.classify(in.ReaderAt, &s); err != nil {
			return err
		}
	} else if x.movie.Tracks[s.Track].Handler == bmff.Hint {
		s.level = index.High
	}
	x.position = end
	x.runs.settle(s.level, end)
	x.pages.add(&s)
	if x.plain != nil {
		x.plain.add(&s)
	}
	return nil
}

// settler hands out level runs. A byte keeps the first level that it is given.
type settler struct {
	wanted bool
	end    int64
	runs   []index.Run
}

func (s *settler) settle(level index.Level, end int64) {
	if s.wanted && end > s.end {
		s.runs, s.end = index.AddRun(s.runs, level, end-s.end), end
	}
}

func (s *settler) take(dst []index.Run) []index.Run {
	dst = append(dst, s.runs...)
	s.runs = s.runs[:0]
	return dst
}
