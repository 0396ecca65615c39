package matroska

import (
	"io"

	"mrvfs/mrv/internal/container"
)

const (
	// windowStep is read at once. Every block's header is needed, so the file is
	// read straight through: disks do that faster than they skip.
	windowStep = 512 << 10
	// maxPeek bounds one look at the file, and is how much is kept behind it.
	maxPeek = 64 << 10
	// A sound file is read once or twice. One whose sizes keep pointing far away
	// is refused after maxPasses, with spareReads to cover small files.
	maxPasses  = 8
	spareReads = 64 << 20
)

// window is a sliding buffer over the file. Its first error sticks, and from
// then on the file seems to hold nothing.
type window struct {
	src  io.ReaderAt
	size int64
	err  error

	data []byte
	at   int64 // offset of data
	read int64 // bytes so far
}

// peek returns the n bytes at an offset, or as many as the file has. They are
// valid until the next call.
func (w *window) peek(off int64, n int) []byte {
	end := min(off+int64(n), w.size)
	if off >= end {
		return nil
	}
	if off < w.at || off > w.end()+windowStep {
		w.data, w.at = w.data[:0], off
	}
	for end > w.end() && w.err == nil {
		w.slide()
	}
	if w.err != nil {
		return nil
	}
	return w.data[off-w.at : end-w.at]
}

func (w *window) end() int64 { return w.at + int64(len(w.data)) }

func (w *window) slide() {
	if w.data == nil {
		w.data = make([]byte, 0, min(w.size, maxPeek+windowStep))
	}
	from, kept := w.end(), min(len(w.data), maxPeek)
	copy(w.data, w.data[len(w.data)-kept:])
	w.data, w.at = w.data[:kept+int(min(windowStep, w.size-from))], from-int64(kept)
	if w.read += w.end() - from; (w.read-spareReads)/maxPasses > w.size {
		w.err = container.Refuse("it is damaged in too many places")
		return
	}
	w.err = container.ReadSource(w.src, w.data[kept:], from)
}

// element decodes the header at an offset.
func (w *window) element(off int64) (element, bool) { return readElement(w.peek(off, maxHeader), off) }

// ReadAt implements io.ReaderAt.
func (w *window) ReadAt(p []byte, off int64) (n int, err error) {
	for n < len(p) {
		b := w.peek(off+int64(n), min(len(p)-n, maxPeek))
		if w.err != nil {
			return n, w.err
		}
		if len(b) == 0 {
			return n, io.EOF
		}
		n += copy(p[n:], b)
	}
	return n, nil
}

// frameReader shows a frame from offset 0, with the bytes that header stripping
// took from its front.
type frameReader struct {
	file     *window
	stripped []byte
	offset   int64 // of the stored bytes in the file
}

// ReadAt implements io.ReaderAt.
func (f *frameReader) ReadAt(p []byte, off int64) (int, error) {
	front := int64(len(f.stripped))
	n := copy(p, f.stripped[min(off, front):])
	rest, err := f.file.ReadAt(p[n:], f.offset+max(0, off-front))
	return n + rest, err
}
