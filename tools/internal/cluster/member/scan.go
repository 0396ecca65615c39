package member

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cluster/board"
)

// The tree is walked at most every scanPause, and for one part in scanShare of the time.
const scanPause, scanShare = time.Second, 20

// A listing is the titles of a volume, ready for etcd.
type listing struct {
	// A page is nil if it has never had a title.
	pages     [board.Pages][]byte
	truncated bool
}

func (m *member) scanAlways(ctx context.Context) {
	last, troubled := &listing{}, false
	for {
		start := time.Now()
		l, err := m.scan(ctx, last)
		if ctx.Err() != nil {
			return
		}
		if l.truncated && !troubled {
			m.Log.Warn("not all titles are announced", "cause", cmp.Or(err, errTooMany))
		}
		m.mu.Lock()
		m.listing, last, troubled = l, l, l.truncated
		m.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-m.rescan:
		case <-time.After(max(scanPause, scanShare*time.Since(start))):
		}
	}
}

var errTooMany = errors.New("there are too many, or their names are too long")

// scan returns what it has found even if it fails. A title stays on its page,
// so that a change rewrites only that.
func (m *member) scan(ctx context.Context, last *listing) (*listing, error) {
	var pages [board.Pages][]board.Title
	count := 0
	err := m.handler.Titles(ctx, nil, func(t serve.Title) error {
		if count++; count > board.MaxTitles {
			return errTooMany
		}
		page := &pages[crc32.ChecksumIEEE([]byte(t.Path))%board.Pages]
		*page = append(*page, m.describe(t))
		return nil
	})
	l := &listing{truncated: err != nil}
	for i, titles := range pages {
		if titles == nil && last.pages[i] == nil {
			continue
		}
		slices.SortFunc(titles, func(a, b board.Title) int { return cmp.Compare(a.Path, b.Path) })
		for l.pages[i] = board.Encode(titles); len(l.pages[i]) > board.MaxValue; l.pages[i] = board.Encode(titles) {
			titles, l.truncated = titles[:len(titles)*3/4], true
		}
	}
	return l, err
}

func (m *member) describe(t serve.Title) board.Title {
	title := board.Title{Path: board.Path(t.Path), Container: t.Container, Codec: t.Codec, Growing: t.Growing}
	if t.Growing {
		return title
	}
	title.Duration, title.Sizes = t.Duration, t.Sizes
	if _, err := t.Modified.UTC().MarshalJSON(); err == nil {
		title.Modified = t.Modified.UTC()
	}
	if info, err := m.volume.Lstat(t.Path); err == nil {
		mark := m.markOf(title.Path, fs.Version(info))
		title.Digest, title.Origin = mark.Digest, mark.Origin
	}
	return title
}
