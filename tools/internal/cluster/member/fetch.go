package member

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"mrvfs/fs"
	"mrvfs/layout"
	"mrvfs/tools/internal/cluster/board"
)

// patience is how long a source may take over one piece.
const patience = time.Minute

var (
	errStalled  = fmt.Errorf("the source has stalled for %v", patience)
	errMismatch = errors.New("the copy differs from the original, and is dropped")
)

// fetch makes a copy. It gets its name only once it has been read back and has
// the original's digest.
func (m *member) fetch(ctx context.Context, o board.Order) error {
	if o.From == "" || o.Origin == "" || o.Digest == "" || o.Size <= 0 {
		return errors.New("the order is incomplete")
	}
	if free := m.volume.Space().Free; o.Size > free {
		return fmt.Errorf("it needs %d bytes, and %d are free", o.Size, free)
	}
	if err := m.makeParents(string(o.Path)); err != nil {
		return err
	}
	return m.volume.CreateWhole(ctx, string(o.Path), 0o644, fs.Draft{
		Write: func(f *fs.File) error {
			if err := m.download(ctx, o, f); err != nil {
				return err
			}
			if err := f.Sync(); err != nil {
				return err
			}
			digest, err := digestOf(ctx, f)
			if err == nil && digest != o.Digest {
				err = errMismatch
			}
			return err
		},
		Xattrs: func(version string) map[string][]byte {
			return map[string][]byte{markXattr: mark{m.seal(o.Path, version), o.Digest, o.Origin}.encode()}
		},
	})
}

func (m *member) download(ctx context.Context, o board.Order, to io.Writer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(patience, func() { cancel(errStalled) })
	defer watchdog.Stop()
	response, err := m.Peers.Get(ctx, o.From.Link("/media/"+string(o.Path)))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.ContentLength != o.Size {
		return fmt.Errorf("cluster %s has %d bytes, not %d", o.From, response.ContentLength, o.Size)
	}
	buffer := make([]byte, pieceSize)
	for left := o.Size; left > 0; {
		piece, start := buffer[:min(left, pieceSize)], time.Now()
		watchdog.Reset(patience)
		if _, err := io.ReadFull(response.Body, piece); err != nil {
			return fmt.Errorf("cluster %s: %w", o.From, err)
		}
		watchdog.Stop()
		if _, err := to.Write(piece); err != nil {
			return err
		}
		left -= int64(len(piece))
		pace(ctx, start, len(piece), o.Rate)
	}
	return nil
}

// pace waits until n bytes since start keep to a rate. A rate of 0 is no limit.
func pace(ctx context.Context, start time.Time, n int, rate layout.BytesPerSecond) {
	if rate <= 0 {
		return
	}
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(start.Add(time.Duration(float64(n) / float64(rate) * float64(time.Second))))):
	}
}
