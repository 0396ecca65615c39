package fs

import (
	"context"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sync/errgroup"

	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
	"mrvfs/mrv"
	"mrvfs/sched"
)

// OpenLevel opens a video's view at a level, even if a real file has taken that
// view's name. For a file that has no views the error matches fs.ErrNotExist.
func (v *Volume) OpenLevel(ctx context.Context, name string, level mrv.Level) (*File, error) {
	attr, err := v.findOrMake(ctx, name, os.O_RDONLY, 0)
	if err == nil {
		attr, err = v.atLevel(ctx, attr, level)
	}
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return v.openNode(ctx, name, attr, os.O_RDONLY)
}

func (v *Volume) atLevel(ctx context.Context, attr volume.Attr, level mrv.Level) (volume.Attr, error) {
	set, ok := attr.Node.Tokens.With(tokens.Set{Level: level})
	switch {
	case !ok || level < mrv.Low || level > mrv.High:
		return attr, fmt.Errorf("level %d is unknown, or contradicts the name: %w", level, syscall.EINVAL)
	case isDir(attr):
		return attr, syscall.EISDIR
	}
	return v.core().Stat(ctx, volume.Node{Inode: attr.Node.Inode, Tokens: set})
}

// Reserve asks for a guarantee at a constant rate or, if rate is 0, at the
// video's own. The error of a refusal holds a *Refused.
func (f *File) Reserve(rate layout.BytesPerSecond) error {
	return f.do("reserve", true, func() error { return f.handle.Reserve(f.ctx, rate) })
}

// SetLevel switches the file to the view of another level, whose offsets differ.
// If its reservation cannot follow, the file stays as it was.
func (f *File) SetLevel(level mrv.Level) error {
	return f.do("set level", f.readable(), func() error { return f.handle.SetLevel(f.ctx, level) })
}

// Pause lends a reservation's disk time to others without giving up its place.
func (f *File) Pause() error { return f.do("pause", true, func() error { return f.handle.Pause() }) }

// Resume ends a pause.
func (f *File) Resume() error { return f.do("resume", true, func() error { return f.handle.Resume() }) }

// Counters says how a reservation has fared.
func (f *File) Counters() (status sched.StreamStatus, err error) {
	err = f.do("counters", true, func() (err error) {
		status, err = f.handle.Counters()
		return err
	})
	return status, err
}

// A Request is one read of a batch.
type Request struct {
	File   *File
	Offset int64
	Buffer []byte

	// N and Err are set as by ReadAt.
	N   int
	Err error
}

// batchWidth bounds the reads of a batch that are under way together.
const batchWidth = 64

// ReadBatch does many reads at once, so that all disks work and each can take
// its share in elevator order. It returns when all have ended, with the first
// error other than io.EOF.
func (v *Volume) ReadBatch(ctx context.Context, requests []Request) error {
	var group errgroup.Group
	group.SetLimit(batchWidth)
	for i := range requests {
		r := &requests[i]
		group.Go(func() error {
			if r.File == nil || r.File.v != v.core() {
				r.N, r.Err = 0, fmt.Errorf("request %d names no file of this volume: %w", i, syscall.EBADF)
			} else if r.N, r.Err = r.File.readAt(ctx, r.Buffer, r.Offset); atEnd(r.Err) {
				return nil
			}
			return r.Err
		})
	}
	return group.Wait()
}

// A Segment is where one call of WriteSegment lies in its file: its Offset, and
// the lengths of its Components.
type Segment = volume.SegmentInfo

// WriteSegment appends a segment whose levels the caller has separated: one
// component a level, lowest first, and any number of levels. The layout places
// them as it does the levels of video. A plain read gives them one after another.
func (f *File) WriteSegment(components ...[]byte) error {
	return f.do("write", f.writable(), func() error { return f.settle(f.handle.WriteSegment(f.ctx, components)) })
}

// Segments lists what WriteSegment has written.
func (f *File) Segments() (segments []Segment, err error) {
	err = f.do("segments", true, func() (err error) {
		segments, err = f.handle.Segments()
		return err
	})
	return segments, err
}

// ReadSegment returns the components of a segment from level 1 up to the given
// level. Those of higher levels are not read from the disks.
func (f *File) ReadSegment(s Segment, level int) (components [][]byte, err error) {
	err = f.do("read", f.readable(), func() (err error) {
		components, err = f.handle.ReadSegment(f.ctx, s.Offset, level)
		return err
	})
	return components, err
}
