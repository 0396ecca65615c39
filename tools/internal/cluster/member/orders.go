package member

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cluster/board"
)

const pieceSize = 1 << 20

var (
	errOriginal = errors.New("it is an original, and only copies are removed")
	errTaken    = errors.New("a different file has that name here, and is left alone")
	errChanging = errors.New("it is being written")
)

// obey checks an order against the volume, since the gateway's view may be old.
func (m *member) obey(ctx context.Context, o board.Order) error {
	var version string
	info, missing := m.volume.Lstat(string(o.Path))
	if missing == nil {
		version = fs.Version(info)
	} else if !errors.Is(missing, iofs.ErrNotExist) {
		return missing
	}
	k := m.markOf(o.Path, version)
	var err error
	switch {
	case o.Verb == board.Hash && (missing != nil || k.Digest != ""),
		o.Verb == board.Copy && missing == nil && k.Digest != "" && k.Digest == o.Digest,
		o.Verb == board.Remove && missing != nil:
		return nil // It is done already.
	case o.Verb == board.Hash:
		err = m.hash(ctx, o.Path, version)
	case o.Verb == board.Copy && missing == nil:
		return errTaken
	case o.Verb == board.Copy:
		err = m.fetch(ctx, o)
	case o.Verb == board.Remove && k.Origin == "":
		return errOriginal
	case o.Verb == board.Remove && m.watched(o.Path):
		return nil // The order stands, and so comes again.
	case o.Verb == board.Remove:
		err = m.volume.RemoveVersion(string(o.Path), version)
	default:
		return fmt.Errorf("this version of mrvfs knows no order %.20q", o.Verb)
	}
	if err == nil {
		m.Log.Info("carried out an order of the gateway", "order", o.Verb, "path", string(o.Path))
		wake(m.rescan)
	}
	return err
}

// watched reports whether a reservation is held on a title or a view of it.
func (m *member) watched(path board.Path) bool {
	for _, s := range m.volume.Status().Streams {
		if slices.Contains(serve.Originals(strings.TrimPrefix(s.Name, "/")), string(path)) {
			return true
		}
	}
	return false
}

func (m *member) hash(ctx context.Context, path board.Path, version string) error {
	if version == "" {
		return errChanging
	}
	f, err := m.volume.OpenFile(ctx, string(path), os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	digest, err := digestOf(ctx, f)
	if err != nil {
		return err
	}
	if info, err := f.Stat(); err != nil {
		return err
	} else if fs.Version(info) != version {
		return errChanging
	}
	m.remember(path, version, digest)
	return nil
}

func digestOf(ctx context.Context, f *fs.File) (string, error) {
	sum, piece := sha256.New(), make([]byte, pieceSize)
	for offset := int64(0); ctx.Err() == nil; offset += pieceSize {
		n, err := f.ReadAt(piece, offset)
		sum.Write(piece[:n])
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a fault.
			return hex.EncodeToString(sum.Sum(nil)), nil
		} else if err != nil {
			return "", err
		}
	}
	return "", ctx.Err()
}

// makeParents follows no symbolic link, since a title has only its real path.
func (m *member) makeParents(path string) error {
	for end := range len(path) {
		if path[end] != '/' {
			continue
		}
		info, err := m.volume.Lstat(path[:end])
		if errors.Is(err, iofs.ErrNotExist) {
			err = m.volume.Mkdir(path[:end], 0o755)
		} else if err == nil && !info.IsDir() {
			err = fmt.Errorf("%s: %w", path[:end], syscall.ENOTDIR)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
