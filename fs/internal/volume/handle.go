package volume

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"syscall"

	"mrvfs/fs/internal/tokens"
	"mrvfs/meta"
)

// OpenOptions say how a file is opened.
type OpenOptions struct {
	Write, Truncate bool
	Caller
	// Name is what Status calls the handle's stream. Without one it is the
	// file's path.
	Name string
	// Cut, if set, opens a video as it is cut for HTTP Live Streaming.
	Cut Cut
}

// A Handle is an open file or view. Its methods may be called concurrently,
// but none after Close.
type Handle struct {
	f       *file
	node    Node
	options OpenOptions
	source  *reader
	content atomic.Pointer[content]
	ahead   readAhead
	// reservation is nil for best effort.
	reservation atomic.Pointer[reservation]

	// mu serialises changes of content and reservation.
	mu      sync.Mutex
	retired []*content // reads may still be using them
	closed  bool
}

// OpenFile opens a regular file or a view. If the tokens or the attribute
// user.mrvfs.rt ask for a reservation and there is no room, the error is a
// *Refused.
func (v *Volume) OpenFile(ctx context.Context, node Node, o OpenOptions) (*Handle, error) {
	o.Write = o.Write || o.Truncate
	switch {
	case o.Write && !node.isReal():
		return nil, errView
	case o.Write && v.options.ReadOnly:
		return nil, errReadOnly
	}
	setting, err := v.reserveSetting(node.Inode)
	if err != nil {
		return nil, err
	}
	f, err := v.acquire(node.Inode)
	if err != nil {
		return nil, err
	}
	h := &Handle{f: f, node: node, options: o, source: &reader{f: f, once: true}}
	if o.Write {
		f.mu.Lock()
		f.writers++
		f.mu.Unlock()
	}
	if err := h.open(ctx, setting); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// reserveSetting checks that an inode can be opened, and returns what
// user.mrvfs.rt says of it.
func (v *Volume) reserveSetting(id meta.InodeID) (set tokens.Set, err error) {
	err = v.store.View(func(tx *meta.Tx) error {
		n, err := tx.Inode(id)
		switch {
		case err != nil:
			return err
		case isDir(n.Mode):
			return syscall.EISDIR
		case !isRegular(n.Mode) || n.Flags&meta.Hidden != 0:
			return syscall.EINVAL
		}
		setting, err := inherited(tx, n, reserveXattr)
		set, _ = parseReservation(setting) // none is as "off"
		return err
	})
	return set, err
}

func (h *Handle) open(ctx context.Context, setting tokens.Set) error {
	if h.options.Write {
		h.content.Store(&content{source: h.source})
		if setting.Reserve {
			if err := h.reserveWriter(setting.Rate); err != nil {
				return err
			}
		}
		if h.options.Truncate {
			return h.f.truncate(0)
		}
		return nil
	}
	return resolve(h.node.Tokens, setting, h.options.Cut, func(set tokens.Set) error { return h.switchTo(ctx, set) })
}

// resolve calls open with what a reader asks for, by its name or else by the
// setting of user.mrvfs.rt. Unless the name demands a view, a file that has none
// is tried again as it is.
func resolve(named, setting tokens.Set, cut Cut, open func(tokens.Set) error) error {
	set := named
	if !set.Reserve {
		set.Reserve, set.Rate = setting.Reserve, setting.Rate
	}
	err := open(set)
	if Errno(err) == syscall.ENOENT && (named.Mirrored || !named.NeedsVideo()) && cut == Uncut {
		err = open(tokens.Set{Reserve: set.Rate != 0, Rate: set.Rate})
	}
	return err
}

// Stat returns the attributes of what the handle was opened on.
func (h *Handle) Stat(ctx context.Context) (Attr, error) {
	return h.f.v.Stat(ctx, h.node)
}

// Read returns n bytes, or as many as there are. The caller releases the Reply.
func (h *Handle) Read(ctx context.Context, off int64, n int) (*Reply, error) {
	if off < 0 || n < 0 {
		return nil, syscall.EINVAL
	}
	c := h.content.Load()
	if c.video.growing && off+int64(n) > c.video.summary.Sizes[levelIndex(c.tokens)] {
		c = h.refresh(ctx)
	}
	if length := min(int64(n), c.size()-off); length > 0 {
		if r := h.reservation.Load(); r == nil || r.quota != nil {
			h.ahead.advance(c, off, length)
		} else if err := h.advance(ctx, r, off, length); err != nil {
			return nil, err
		}
	}
	reply, err := c.read(off, n)
	if err == nil {
		reply.gatherIfScattered()
	}
	return reply, err
}

// ReadAt is Read into p, with the results of io.ReaderAt.
func (h *Handle) ReadAt(ctx context.Context, p []byte, off int64) (int, error) {
	return readAt(p, off, func(off int64, n int) (*Reply, error) { return h.Read(ctx, off, n) })
}

// readAt fills p in steps, which bound the blocks held at one time.
func readAt(p []byte, off int64, read func(off int64, n int) (*Reply, error)) (int, error) {
	const step = 1 << 20
	done := 0
	for done < len(p) {
		reply, err := read(off+int64(done), min(len(p)-done, step))
		if err != nil {
			return done, err
		}
		n := reply.copyTo(p[done:])
		reply.Release()
		if done += n; n == 0 {
			return done, io.EOF
		}
	}
	return done, nil
}

func (h *Handle) writable() error {
	if !h.options.Write {
		return syscall.EBADF
	}
	return nil
}

// WriteAt buffers p. A failure to store it is reported by Flush, Sync and later
// writes.
func (h *Handle) WriteAt(_ context.Context, p []byte, off int64) (int, error) {
	if err := h.writable(); err != nil {
		return 0, err
	}
	if off < 0 {
		return 0, syscall.EINVAL
	}
	return h.f.write(p, off)
}

// Append writes p at the end of the file, atomically.
func (h *Handle) Append(_ context.Context, p []byte) (int, error) {
	if err := h.writable(); err != nil {
		return 0, err
	}
	return h.f.write(p, atEnd)
}

// CopyFrom copies n bytes of src, or as many as it has, straight from its
// buffers.
func (h *Handle) CopyFrom(ctx context.Context, src *Handle, srcOff, off, n int64) (int64, error) {
	const step = 1 << 20
	var done int64
	for done < n {
		reply, err := src.Read(ctx, srcOff+done, int(min(n-done, step)))
		if err != nil {
			return done, err
		}
		ended := reply.Len() == 0
		for _, p := range reply.Slices() {
			var wrote int
			wrote, err = h.WriteAt(ctx, p, off+done)
			if done += int64(wrote); err != nil {
				break
			}
		}
		reply.Release()
		if err != nil || ended {
			return done, err
		}
	}
	return done, nil
}

// Flush is called for each close(2) of a descriptor. From then on a lookup of a
// view takes the file as complete, unless it is written again.
func (h *Handle) Flush() error {
	if !h.options.Write {
		return nil
	}
	h.f.mu.Lock()
	defer h.f.mu.Unlock()
	h.f.closing = true
	return h.f.err
}

// Sync returns when the file, and all changes of names, would survive a power cut.
func (h *Handle) Sync() error {
	if h.f.v.options.ReadOnly {
		return nil
	}
	if err := h.f.drain(); err != nil {
		return err
	}
	return h.f.v.commit()
}

// Close ends the handle and its reservation. What it wrote is stored and
// indexed in the background.
func (h *Handle) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return syscall.EBADF
	}
	h.closed = true
	h.ahead.stop()
	f, r := h.f, h.reservation.Load()
	end := func() {
		r.end()
		for _, c := range append(h.retired, h.content.Load()) {
			if c != nil {
				c.close()
			}
		}
		f.release()
	}
	if !h.options.Write {
		end()
		return nil
	}
	task, busy, err := f.endWriter()
	finish := func() {
		if task != nil {
			_ = task.wait(context.Background()) // the next lookup tries again, and reports it
		}
		_ = f.drain() // the file remembers
		end()
	}
	if !busy || !f.v.finishing.start(finish) {
		finish()
	}
	return err
}

// endWriter completes the recording when the last writer has gone. It reports
// whether there is work left to wait for.
func (f *file) endWriter() (task *indexTask, busy bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.writers--; f.writers == 0 && f.recording != nil && f.indexing == nil {
		f.startIndexing(false)
	}
	return f.indexing, f.indexing != nil || len(f.buffer.spans) > 0, f.err
}

func (f *file) useQuota(q *quota) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.quota = q
}
