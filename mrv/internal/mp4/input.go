package mp4

import (
	"io"
	"slices"

	"mrvfs/mrv/internal/container"
)

// input is as much of a file as there is so far.
type input struct {
	io.ReaderAt
	end   int64
	final bool // end is the file's
}

// window is the bytes of a growing file that may still be needed: those held
// from earlier writes, then those of the current one.
type window struct {
	start       int64
	held, fresh []byte
}

// maxIdle is the largest buffer that a window keeps for reuse.
const maxIdle = 2 << 20

func (w *window) end() int64 { return w.start + int64(len(w.held)+len(w.fresh)) }

func (w *window) ReadAt(p []byte, off int64) (n int, err error) {
	if off -= w.start; off < 0 {
		return 0, io.EOF
	}
	if off < int64(len(w.held)) {
		n = copy(p, w.held[off:])
	}
	if off += int64(n - len(w.held)); off >= 0 && off < int64(len(w.fresh)) {
		n += copy(p[n:], w.fresh[off:])
	}
	if n < len(p) {
		err = io.EOF
	}
	return n, err
}

// keepFrom drops the bytes before an offset, and copies the rest of the write.
func (w *window) keepFrom(offset int64) {
	drop := max(0, min(offset, w.end())-w.start)
	old := min(drop, int64(len(w.held)))
	if old > 0 {
		rest := w.held[old:]
		if cap(w.held) > maxIdle {
			w.held = nil
		}
		w.held = append(w.held[:0], rest...)
	}
	w.held = append(w.held, w.fresh[drop-old:]...)
	w.start, w.fresh = w.start+drop, nil
}

// readAhead turns small rising reads into long adjacent ones. It reads through
// any gap shorter than a step, which on a rotating disk is cheaper than a seek.
type readAhead struct {
	src   io.ReaderAt
	size  int64
	start int64
	buf   []byte
}

const (
	readStep  = 512 << 10
	firstStep = 4 << 10  // after a jump, which may be to a lone box header
	readBack  = 16 << 10 // kept, for a reader that looks again at a unit's head
)

func (r *readAhead) ReadAt(p []byte, off int64) (int, error) {
	end := off + int64(len(p))
	if len(p) > readStep || off < 0 || end > r.size {
		return r.src.ReadAt(p, off)
	}
	if held := r.start + int64(len(r.buf)); off < r.start || end > held {
		step := int64(min(readStep, max(firstStep, 4*len(r.buf))))
		if off < r.start || off > held+readStep {
			r.start, r.buf, held, step = off, r.buf[:0], off, firstStep
		}
		from := max(r.start, min(held, off-readBack))
		kept := copy(r.buf, r.buf[from-r.start:])
		n := int(min(r.size, max(end, held+step)) - held)
		r.start, r.buf = from, slices.Grow(r.buf[:kept], n)[:kept+n]
		if err := container.ReadSource(r.src, r.buf[kept:], held); err != nil {
			r.buf = r.buf[:kept]
			return 0, err
		}
	}
	return copy(p, r.buf[off-r.start:]), nil
}
