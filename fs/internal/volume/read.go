package volume

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"syscall"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/sched"
)

var zeros [layout.BlockSize]byte

// A Reply is the result of a read, in the buffers where it already lies.
type Reply struct {
	slices [][]byte
	length int
	blocks []loaded
	spans  []span
	spare  *[]byte // from sparePool
}

var (
	replyPool = sync.Pool{New: func() any { return new(Reply) }}
	sparePool = sync.Pool{New: func() any { return new([]byte) }}
)

func newReply() *Reply {
	r, _ := replyPool.Get().(*Reply)
	return r
}

// Slices returns the bytes in order. They are valid until Release.
func (r *Reply) Slices() [][]byte { return r.slices }

// Len returns the number of bytes.
func (r *Reply) Len() int { return r.length }

// Release gives the buffers back, and the Reply with them.
func (r *Reply) Release() {
	releaseAll(r.blocks)
	for _, s := range r.spans {
		s.chunk.release()
	}
	if r.spare != nil {
		sparePool.Put(r.spare)
	}
	clear(r.slices)
	clear(r.spans)
	*r = Reply{slices: r.slices[:0], blocks: r.blocks[:0], spans: r.spans[:0]}
	replyPool.Put(r)
}

func (r *Reply) add(p []byte) {
	r.slices, r.length = append(r.slices, p), r.length+len(p)
}

func (r *Reply) addZeros(n int64) {
	for ; n > 0; n -= layout.BlockSize {
		r.add(zeros[:min(n, layout.BlockSize)])
	}
}

// buffer returns n bytes of memory that last as long as the reply.
func (r *Reply) buffer(n int) []byte {
	r.spare, _ = sparePool.Get().(*[]byte)
	*r.spare = slices.Grow((*r.spare)[:0], n)[:n]
	return *r.spare
}

func (r *Reply) copyTo(p []byte) int {
	n := 0
	for _, s := range r.slices {
		n += copy(p[n:], s)
	}
	return n
}

// gatherIfScattered joins the slices if one writev could not take them all.
func (r *Reply) gatherIfScattered() {
	const maxSlices = 512
	if len(r.slices) > maxSlices {
		p := r.buffer(r.length)
		r.copyTo(p)
		clear(r.slices)
		r.slices = append(r.slices[:0], p)
	}
}

// A reader reads the bytes of a file, and remembers how to find those nearby.
type reader struct {
	f      *file
	stream atomic.Pointer[sched.Stream]
	// topLevel is the highest in the stream's plan, at which it sheds nothing.
	topLevel atomic.Uint32
	upkeep   bool
	// once says that each byte is read once, so that a block can go when its
	// last byte has.
	once bool

	mu         sync.Mutex
	recent     meta.Mapping
	mapVersion uint64 // of recent
	orders     [4]knownOrder
	nextOrder  int
}

type knownOrder struct {
	stamp   uint64
	segment int
	order   *layout.Order
}

func (r *reader) loader() loader {
	return loader{f: r.f, stream: r.stream.Load(), upkeep: r.upkeep}
}

// ReadAt implements io.ReaderAt.
func (r *reader) ReadAt(p []byte, off int64) (int, error) {
	return readAt(p, off, r.read)
}

// read returns n bytes, or as many as the file has.
func (r *reader) read(off int64, n int) (*Reply, error) {
	const maxRetries = 100
	if off < 0 {
		return nil, syscall.EINVAL
	}
	for try := 0; ; try++ {
		version := r.f.mapVersion.Load()
		reply := newReply()
		err := r.fill(reply, off, int64(n))
		if err == nil {
			return reply, nil
		}
		reply.Release()
		// Readers do not keep a stripe from being freed and its space reused. They
		// find out by the checksums, and look again.
		r.f.mapMu.Lock()
		moved := r.f.mapVersion.Load() != version
		r.f.mapMu.Unlock()
		if !moved || try == maxRetries {
			r.f.reportLoss(off, err)
			return nil, err
		}
	}
}

func (r *reader) fill(reply *Reply, from, n int64) error {
	// The buffer first: a span leaves it only after it has entered the mappings.
	f := r.f
	f.mu.Lock()
	to := from + min(n, f.size-from)
	reply.spans = f.buffer.read(reply.spans, from, to)
	f.mu.Unlock()
	for _, s := range reply.spans {
		if err := r.fillStored(reply, from, s.off); err != nil {
			return err
		}
		reply.add(s.data)
		from = s.end()
	}
	return r.fillStored(reply, from, to)
}

func (r *reader) fillStored(reply *Reply, from, to int64) error {
	if from >= to {
		return nil
	}
	list, err := r.mappings(from, to)
	if err != nil {
		return err
	}
	for _, m := range list {
		reply.addZeros(m.Offset - from)
		from = max(from, m.Offset)
		for end := min(to, mappingEnd(m)); from < end; {
			segment, start, stop := m.Stripe.SegmentAt(from)
			if stop = min(stop, end); stop <= from {
				return fmt.Errorf("a mapping reaches past its stripe: %w", meta.ErrDamaged)
			}
			if err := r.fillSegment(reply, m.Stripe, segment, from-start, stop-start); err != nil {
				return err
			}
			from = stop
		}
	}
	reply.addZeros(to - from)
	return nil
}

func (r *reader) mappings(from, to int64) ([]meta.Mapping, error) {
	version := r.f.mapVersion.Load()
	r.mu.Lock()
	m, valid := r.recent, r.mapVersion == version
	r.mu.Unlock()
	if valid && m.Offset <= from && to <= mappingEnd(m) {
		return []meta.Mapping{m}, nil
	}
	list, err := r.f.mappings(from, to)
	if len(list) > 0 {
		r.mu.Lock()
		r.recent, r.mapVersion = list[len(list)-1], version
		r.mu.Unlock()
	}
	return list, err
}

// hulls returns, for each piece, the span that covers all of the given ones.
// A range of a segment takes a contiguous range of each component.
func hulls(dst []layout.Span, spans func(func(layout.Span) bool)) []layout.Span {
	for span := range spans {
		if i := slices.IndexFunc(dst, func(h layout.Span) bool { return h.Piece == span.Piece }); i >= 0 {
			dst[i].From, dst[i].To = min(dst[i].From, span.From), max(dst[i].To, span.To)
		} else {
			dst = append(dst, span)
		}
	}
	slices.SortFunc(dst, func(a, b layout.Span) int { return a.Piece - b.Piece })
	return dst
}

func (r *reader) fillSegment(reply *Reply, s *layout.Stripe, segment int, from, to int64) error {
	order, err := r.order(s, segment)
	if err != nil {
		return err
	}
	l, first := r.loader(), len(reply.blocks)
	for _, hull := range hulls(make([]layout.Span, 0, 4), s.Locate(segment, order, from, to)) {
		if reply.blocks, err = l.load(reply.blocks, s, hull); err != nil {
			return err
		}
	}
	blocks := reply.blocks[first:]
	for span := range s.Locate(segment, order, from, to) {
		i := sort.Search(len(blocks), func(i int) bool {
			b := &blocks[i]
			return b.Piece > span.Piece || b.Piece == span.Piece && b.Start+b.Payload > span.From
		})
		for ; i < len(blocks) && blocks[i].Piece == span.Piece && blocks[i].Start < span.To; i++ {
			b := blocks[i]
			reply.add(b.payload(span.From, span.To))
			if r.once && span.To >= b.Start+b.Payload {
				r.f.v.sched.Played(l.stream, b.buf)
			}
		}
	}
	return nil
}

// knownOrder returns a segment's order map if it has been read lately.
func (r *reader) knownOrder(s *layout.Stripe, segment int) *layout.Order {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, k := range r.orders {
		if k.order != nil && k.stamp == s.Stamp && k.segment == segment {
			return k.order
		}
	}
	return nil
}

// order returns a segment's order map, or nil if it needs none.
func (r *reader) order(s *layout.Stripe, segment int) (*layout.Order, error) {
	g := s.Segments[segment]
	if g.OrderBytes == 0 {
		return nil, nil
	}
	if order := r.knownOrder(s, segment); order != nil {
		return order, nil
	}
	var stored []byte
	for span := range s.OrderSpans(segment) {
		var err error
		if stored, err = r.loader().appendSpan(stored, s, span); err != nil {
			return nil, err
		}
	}
	order, err := layout.ParseOrder(g, stored)
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.orders[r.nextOrder] = knownOrder{s.Stamp, segment, order}
	r.nextOrder = (r.nextOrder + 1) % len(r.orders)
	return order, nil
}
