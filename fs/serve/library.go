package serve

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/meta"
	"mrvfs/mrv"
)

const (
	maxSearches = 8
	maxResults  = 500
	maxQuery    = 256
	// searchTime bounds a search. What it has found by then is the answer.
	searchTime = 5 * time.Second
	// indexWait is how long a listing waits for a file that is being indexed.
	indexWait = 300 * time.Millisecond
	// maxPathLength is that of a Linux path, and so bounds how deep a walk goes.
	maxPathLength = 4095
)

// A Title is a video that the server's user may read.
type Title struct {
	// Path is from the root, with no slash before it. In JSON, bytes that are not
	// UTF-8 are lost from it; URL, which follows /media/, has them all.
	Path      string  `json:"path"`
	URL       string  `json:"url"`
	Container string  `json:"container"`
	Codec     string  `json:"codec"`
	Duration  float64 `json:"duration_seconds"`
	// Sizes are those of the low, medium and high view.
	Sizes    [3]int64  `json:"level_bytes"`
	Modified time.Time `json:"modified"`
	// Growing is set while it is being written.
	Growing bool `json:"growing"`
}

var errEnough = errors.New("the walk has found enough")

// Titles visits the videos whose paths match, in no particular order, until
// visit returns an error. A nil match takes all. Symbolic links are left out,
// so each title appears once.
func (h *Handler) Titles(ctx context.Context, match func(path string) bool, visit func(Title) error) error {
	root, err := h.v.Stat(ctx, volume.Root)
	if err != nil {
		return err
	}
	return titleWalk{h.viewer, ctx, match, visit}.directory(root, "")
}

type titleWalk struct {
	viewer
	ctx   context.Context
	match func(string) bool
	visit func(Title) error
}

func (w titleWalk) directory(dir volume.Attr, prefix string) error {
	const batch = 256
	if err := w.may(dir, mayRead|maySearch); err != nil {
		return err
	}
	for after := meta.Cookie(0); ; {
		entries, err := w.v.ReadDir(w.ctx, dir.Node, after, batch)
		if err = errors.Join(err, w.ctx.Err()); err != nil || len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			err := w.entry(e, prefix+e.Name)
			if errno := volume.Errno(err); err != nil && errno != syscall.EACCES && errno != syscall.ENOENT {
				return err
			}
			after = e.Cookie
		}
	}
}

func (w titleWalk) entry(e meta.Entry, path string) error {
	isDir := e.Type == syscall.S_IFDIR
	if len(path) > maxPathLength || !isDir && (e.Type != syscall.S_IFREG || w.match != nil && !w.match(path)) {
		return nil
	}
	a, err := w.v.Stat(w.ctx, volume.Node{Inode: e.Inode})
	if err != nil {
		return err
	}
	if isDir {
		return w.directory(a, path+"/")
	}
	if err := w.may(a, mayRead); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(w.ctx, indexWait)
	defer cancel()
	s, err := w.v.Summary(ctx, a.Node)
	if err != nil || s.Reason != "" {
		return w.ctx.Err() // a file that cannot be indexed now is no title yet
	}
	s.Sizes[mrv.High-mrv.Low] = a.Size
	return w.visit(Title{
		Path: path, URL: (&url.URL{Path: "/" + path}).EscapedPath()[1:], Container: s.Container, Codec: s.Codec,
		Duration: s.Duration.Seconds(), Sizes: s.Sizes, Modified: a.Modified, Growing: a.Growing,
	})
}

// library lists the titles whose paths hold every word of the query q.
func (h *Handler) library(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query().Get("q")
	if len(query) > maxQuery {
		return syscall.ENAMETOOLONG
	}
	select {
	case h.searches <- struct{}{}:
		defer func() { <-h.searches }()
	default:
		return errTooBusy
	}
	words := strings.Fields(strings.ToLower(query))
	match := func(path string) bool {
		path = strings.ToLower(path)
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(path, word) })
	}
	result := struct {
		Titles []Title `json:"titles"`
		// Truncated says that there may be more.
		Truncated bool `json:"truncated"`
	}{Titles: []Title{}}
	ctx, cancel := context.WithTimeout(r.Context(), searchTime)
	defer cancel()
	err := h.Titles(ctx, match, func(t Title) error {
		if len(result.Titles) == maxResults {
			return errEnough
		}
		result.Titles = append(result.Titles, t)
		return nil
	})
	if result.Truncated = errors.Is(err, errEnough) || errors.Is(err, context.DeadlineExceeded); err != nil && !result.Truncated {
		return err
	}
	slices.SortFunc(result.Titles, func(a, b Title) int { return strings.Compare(strings.ToLower(a.Path), strings.ToLower(b.Path)) })
	writeJSON(w, http.StatusOK, result)
	return nil
}

// status is what the command of that name gives, less the names of the files
// that the server's user may not read.
func (h *Handler) status(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := context.WithTimeout(r.Context(), indexWait)
	defer cancel()
	visible := map[string]bool{}
	conceal := func(name *string) {
		shown, known := visible[*name]
		if !known && ctx.Err() == nil {
			_, err := h.viewer.file(ctx, strings.TrimPrefix(*name, "/"))
			shown, visible[*name] = err == nil, err == nil
		}
		if !shown {
			*name = ""
		}
	}
	s := h.v.Status()
	for i := range s.Streams {
		conceal(&s.Streams[i].Name)
	}
	for i := range s.Refusals {
		conceal(&s.Refusals[i].Name)
	}
	for i := range s.Misses {
		conceal(&s.Misses[i].Name)
	}
	writeJSON(w, http.StatusOK, s)
	return nil
}
