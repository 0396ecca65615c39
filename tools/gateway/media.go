package gateway

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
)

const (
	// linkLife is how long the signed link of a redirect works.
	linkLife = 24 * time.Hour
	// maxRouting bounds the viewers for whom clusters are being asked.
	maxRouting = 512
	maxAgent   = 1024
	retryAfter = "5"
)

func (g *gateway) routes() http.Handler {
	routing := make(chan struct{}, maxRouting)
	routes := http.NewServeMux()
	routes.HandleFunc("GET /media/{path...}", func(w http.ResponseWriter, r *http.Request) {
		result := busy
		select {
		case routing <- struct{}{}:
			defer func() { <-routing }()
			result = g.media(w, r)
		default:
		}
		g.metrics.requests.WithLabelValues(result.name).Inc()
		if result != redirected {
			result.refuse(w)
		}
	})
	routes.HandleFunc("GET /{$}", g.page)
	routes.HandleFunc("GET /api/library", g.library)
	routes.HandleFunc("GET /api/status", g.status)
	routes.Handle("GET /metrics", g.metrics.handler)
	return routes
}

// An outcome is how a request ends. No message repeats a name from the request.
type outcome struct {
	name    string
	code    int
	message string
}

var (
	redirected  = outcome{"redirected", http.StatusTemporaryRedirect, ""}
	unknown     = outcome{"unknown", http.StatusNotFound, "there is no such title or view"}
	conflicting = outcome{"conflict", http.StatusConflict, "clusters hold different files under that path; /api/status names them"}
	full        = outcome{"full", http.StatusServiceUnavailable, "no cluster that holds the title has room"}
	unreachable = outcome{"unreachable", http.StatusServiceUnavailable, "no cluster that holds the title answers; the gateway's log says why"}
	uninformed  = outcome{"uninformed", http.StatusServiceUnavailable, "the gateway has not reached etcd yet"}
	busy        = outcome{"busy", http.StatusServiceUnavailable, "the gateway has too many requests"}
	tooLong     = outcome{"too_long", http.StatusRequestURITooLong, "the query is too long"}
)

func (o outcome) refuse(w http.ResponseWriter) {
	if o.code == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", retryAfter)
	}
	writeJSON(w, o.code, struct {
		Error    string `json:"error"`
		WouldFit string `json:"would_fit,omitempty"`
	}{o.message, w.Header().Get("Mrvfs-Would-Fit")})
}

func writeJSON[T any](w http.ResponseWriter, code int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // Only a client that has gone makes it fail.
}

// resolve returns the title that a name is, or is a view of, or nil.
func (v *view) resolve(name string) *catalogue.Entry {
	for _, path := range serve.Originals(name) {
		if e := v.Find(board.Path(path)); e != nil && len(e.Holders) > 0 {
			return e
		}
	}
	return nil
}

// media redirects a viewer, or says why not.
func (g *gateway) media(w http.ResponseWriter, r *http.Request) outcome {
	v, name := g.view.Load(), r.PathValue("path")
	e := v.resolve(name)
	switch {
	case v.read.IsZero():
		return uninformed
	case e == nil:
		return unknown
	case e.Conflict:
		return conflicting
	}
	var holders []*catalogue.Cluster
	for _, h := range e.Holders {
		holders = append(holders, v.cluster(h.Cluster))
	}
	query := url.Values{}
	if player := r.URL.Query().Get("player"); player != "" {
		query.Set("player", player[:min(len(player), maxAgent)])
	}
	viewer := url.Values{"client": {web.Client(r).String()}, "agent": {r.UserAgent()[:min(len(r.UserAgent()), maxAgent)]}, "player": query["player"]}
	chosen, offers := g.router.route(r.Context(), holders, name, viewer)
	if chosen == nil && !slices.ContainsFunc(offers, func(o offer) bool { return !o.lacks() }) {
		return unknown
	}
	if begins(r) { // A viewer who is refused is demand too.
		g.demand.add(time.Now(), e.Path)
	}
	if chosen == nil {
		return refusal(w, offers)
	}
	link := chosen.Site.Link("/media/" + name)
	link.RawQuery = query.Encode()
	g.token.Sign(link, time.Now().Add(linkLife))
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Location", link.String())
	w.WriteHeader(redirected.code)
	return redirected
}

// begins tells a new viewing from a player's later ranges.
func begins(r *http.Request) bool {
	wanted := r.Header.Get("Range")
	return r.Method == http.MethodGet && (wanted == "" || strings.HasPrefix(wanted, "bytes=0-"))
}

// refusal names the best level for which any cluster has room.
func refusal(w http.ResponseWriter, offers []offer) outcome {
	result := unreachable
	for _, level := range []string{"", "low", "medium"} {
		if !slices.ContainsFunc(offers, func(o offer) bool { return o.err == nil && o.WouldFit == level }) {
			continue
		}
		if result = full; level != "" {
			w.Header().Set("Mrvfs-Would-Fit", level)
		}
	}
	return result
}
