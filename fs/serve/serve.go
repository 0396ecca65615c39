// Package serve shows a volume over HTTP, read-only: files and views, HLS, the
// status, metrics, and a page to watch from. docs/http.md lists the routes.
//
//	door, err := web.Listen(web.Endpoint{Address: "8080"})
//	handler, err := serve.New(volume, serve.Options{Token: door.Token()})
//	door.Serve(handler, log)
//	...
//	door.Close()
//	handler.Close()
package serve

import (
	"cmp"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	iofs "io/fs"
	"log/slog"
	"net/http"
	"syscall"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/internal/volume"
	"mrvfs/fs/serve/web"
)

const (
	// DefaultUser applies when Options.User is empty.
	DefaultUser = "nobody"

	defaultLinger, defaultPatience = 15 * time.Second, 30 * time.Second
	// retryAfter is what a client that was refused is told to wait, in seconds.
	retryAfter = 5
)

//go:embed page
var page embed.FS

// Options say what a Handler shows, and how long it waits for clients.
type Options struct {
	// User is a name or a number. The handler shows what this user may read.
	User string
	// Token signs the links in playlists for other players.
	Token web.Token
	// Linger is how long a reservation waits for its player's next request, and
	// Patience how long a client may take no bytes. 0 gives 15 and 30 seconds.
	Linger, Patience time.Duration
	Log              *slog.Logger
}

// A Handler answers the requests for one volume. It trusts its clients: put it
// behind a [web.Server].
type Handler struct {
	v        *volume.Volume
	options  Options
	viewer   viewer
	routes   *http.ServeMux
	sessions sessions
	// searches bounds the walks of the tree that are under way.
	searches chan struct{}
}

// New returns the handler of a volume, which stays the caller's.
func New(v *fs.Volume, o Options) (*Handler, error) {
	o.Linger, o.Patience = cmp.Or(o.Linger, defaultLinger), cmp.Or(o.Patience, defaultPatience)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	h := &Handler{v: (*volume.Volume)(v), options: o, routes: http.NewServeMux(), searches: make(chan struct{}, maxSearches)}
	user, err := lookUpUser(cmp.Or(o.User, DefaultUser))
	if err != nil {
		return nil, err
	}
	files, err := iofs.Sub(page, "page")
	if err != nil {
		return nil, err
	}
	h.viewer, h.sessions.linger = viewer{h.v, user}, o.Linger
	for pattern, route := range map[string]func(http.ResponseWriter, *http.Request) error{
		"/media/{path...}":    h.media,
		"/hls/{path...}":      h.hls,
		"/playlist/{path...}": h.playlist,
		"/api/library":        h.library,
		"/api/status":         h.status,
		"/api/room/{path...}": h.room,
	} {
		h.routes.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := route(w, r); err != nil {
				h.fail(w, r, err)
			}
		})
	}
	h.routes.Handle("GET /metrics", metricsHandler(h.v))
	h.routes.Handle("GET /", http.FileServerFS(files))
	return h, nil
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.routes.ServeHTTP(w, r) }

// Close gives back the reservations that wait for their players. Call it when no
// request is being served, and before the volume is closed.
func (h *Handler) Close() { h.sessions.close() }

func writeJSON[T any](w http.ResponseWriter, code int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // only a client that has gone makes it fail
}

// A problem is the body of every error. It never repeats a name from the request.
type problem struct {
	Error string `json:"error"`
	// WouldFit names the best level for which there is room, after a refusal.
	WouldFit string `json:"would_fit,omitempty"`
}

var errTooBusy = errors.New("the server has too many such requests")

// fail is the one place where errors become statuses.
func (h *Handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	code, p := http.StatusInternalServerError, problem{Error: "the volume cannot be read; its log says why"}
	refused, isRefusal := errors.AsType[*volume.Refused](err)
	switch errno := volume.Errno(err); {
	case r.Context().Err() != nil:
		return
	case isRefusal:
		code, p = http.StatusServiceUnavailable, problem{Error: refused.Error(), WouldFit: refused.WouldFit}
		if p.WouldFit != "" {
			w.Header().Set("Mrvfs-Would-Fit", p.WouldFit)
		}
	case errors.Is(err, errTooBusy):
		code, p.Error = http.StatusServiceUnavailable, err.Error()
	case errno == syscall.EACCES:
		code, p.Error = http.StatusForbidden, "the server's user may not read that"
	case errno == syscall.ENAMETOOLONG:
		code, p.Error = http.StatusRequestURITooLong, "a name is too long"
	case errors.Is(err, iofs.ErrInvalid), errno == syscall.ENOENT, errno == syscall.ENOTDIR, errno == syscall.EXDEV, errno == syscall.ELOOP:
		code, p.Error = http.StatusNotFound, "there is no such file or view"
	default:
		h.options.Log.Error("a request has failed", "path", r.URL.Path, "cause", err)
	}
	if code == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", fmt.Sprint(retryAfter))
	}
	writeJSON(w, code, p)
}
