package volume

import (
	"fmt"
	"syscall"
	"time"

	"mrvfs/layout"
)

// atEnd, as an offset, appends.
const atEnd = -1

var errTooLarge = fmt.Errorf("a file has at most %d bytes: %w", int64(layout.MaxFileSize), syscall.EFBIG)

// write buffers p, shows it to the file's scanner and starts storing the
// stripes that it completes.
func (f *file) write(p []byte, off int64) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	if off == atEnd {
		off = f.length()
	}
	if off > layout.MaxFileSize-int64(len(p)) {
		return 0, errTooLarge
	}
	// In steps, so that one large write is stored as it comes.
	const step = 1 << 20
	var done int
	for done < len(p) {
		f.throttle()
		n, err := f.writeStep(p[done:min(done+step, len(p))], off+int64(done))
		if done += n; err != nil {
			return done, err
		}
	}
	return done, nil
}

func (f *file) writeStep(p []byte, off int64) (int, error) {
	var (
		now   = time.Now()
		n     int
		fresh *chunk
		rec   *recording
		err   error
	)
	for err == nil {
		var stale *recording
		f.mu.Lock()
		q := f.quota
		if err = f.err; err == nil && (fresh != nil || f.buffer.tail != nil) {
			if n == 0 {
				stale = f.noteChange(now, off == f.size)
				rec = f.record(off)
			}
			if wrote := f.buffer.write(p[n:], off+int64(n), fresh, now); wrote > 0 {
				n += wrote
				f.size = max(f.size, off+int64(n))
			}
		} else if fresh != nil {
			fresh.release()
		}
		f.mu.Unlock()
		stale.abandon()
		if n == len(p) || err != nil {
			break
		}
		if err = f.makeRoom(); err == nil {
			fresh = q.take()
		}
	}
	if n > 0 {
		f.scan(rec, p[:n], off)
	}
	return n, err
}

// noteChange is called, under mu, just before the file's bytes change. It
// returns the recording that the change spoils, which the caller abandons.
func (f *file) noteChange(now time.Time, appending bool) (spoiled *recording) {
	f.modified, f.changed = now, now
	f.revision++
	f.closing, f.appending, f.plans = false, appending, nil
	if !appending {
		f.epoch++
		spoiled, f.recording, f.runs = f.recording, nil, levelRuns{}
	}
	if !f.hidden && !f.supplied {
		f.index = staleIndex
	}
	return spoiled
}

func (f *file) length() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

func (f *file) cutBuffer(from, to int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.buffer.cut(from, to)
}
