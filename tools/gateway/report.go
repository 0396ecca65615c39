package gateway

import (
	_ "embed" // for the page
	"html/template"
	"net/http"
	"slices"
	"strings"
	"time"

	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cli"
	"mrvfs/tools/internal/cluster/board"
)

// These are as on a single server.
const maxResults, maxQuery = 500, 256

// A title is what a single server lists, and where it lies.
type title struct {
	serve.Title
	Clusters []board.Site `json:"clusters"`
	// Copies counts those of them that the gateway had made.
	Copies   int  `json:"copies"`
	Conflict bool `json:"conflict"`
}

type library struct {
	Titles []title `json:"titles"`
	// Truncated says that there are more.
	Truncated bool `json:"truncated"`
}

// search lists the titles whose paths hold every word of the query.
func (v *view) search(query string) library {
	words := strings.Fields(strings.ToLower(query))
	l := library{Titles: []title{}}
	for _, e := range v.Entries {
		path := strings.ToLower(string(e.Path))
		if !e.Present() || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(path, word) }) {
			continue
		}
		if l.Truncated = len(l.Titles) == maxResults; l.Truncated {
			break
		}
		first := e.Holders[0]
		t := title{Clusters: v.sites(e), Conflict: e.Conflict, Title: serve.Title{
			Path: string(e.Path), URL: e.Path.Escaped(), Container: first.Container, Codec: first.Codec,
			Duration: first.Duration, Sizes: first.Sizes, Modified: first.Modified, Growing: first.Growing,
		}}
		for _, h := range e.Holders {
			if h.Origin != "" && !h.Absent {
				t.Copies++
			}
		}
		l.Titles = append(l.Titles, t)
	}
	return l
}

func (g *gateway) library(w http.ResponseWriter, r *http.Request) {
	switch v, query := g.view.Load(), r.URL.Query().Get("q"); {
	case len(query) > maxQuery:
		tooLong.refuse(w)
	case v.read.IsZero():
		uninformed.refuse(w)
	default:
		writeJSON(w, http.StatusOK, v.search(query))
	}
}

type status struct {
	// Etcd is set while etcd answers. The rest is as it was at Read.
	Etcd      bool            `json:"etcd"`
	Read      time.Time       `json:"read,omitzero"`
	Leader    bool            `json:"leader"`
	Clusters  []clusterStatus `json:"clusters"`
	Conflicts []conflict      `json:"conflicts"`
}

type clusterStatus struct {
	board.State
	// Present is false once its lease has ended.
	Present bool `json:"present"`
	Titles  int  `json:"titles"`
}

type conflict struct {
	Path     board.Path   `json:"path"`
	Clusters []board.Site `json:"clusters"`
}

func (g *gateway) snapshot() status {
	v := g.view.Load()
	s := status{Etcd: g.connected.Load(), Read: v.read, Leader: g.leading.Load(), Clusters: []clusterStatus{}, Conflicts: []conflict{}}
	for _, c := range v.clusters {
		row := clusterStatus{State: c.State, Present: !c.Absent}
		for _, page := range c.Pages {
			row.Titles += len(page)
		}
		s.Clusters = append(s.Clusters, row)
	}
	for _, e := range v.Conflicts() {
		s.Conflicts = append(s.Conflicts, conflict{e.Path, v.sites(e)})
	}
	return s
}

func (g *gateway) status(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, g.snapshot())
}

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"size":    func(n int64) cli.Size { return cli.Size(n) },
	"percent": func(part float64) int { return int(100*part + 0.5) },
	"length":  func(seconds float64) time.Duration { return time.Duration(seconds) * time.Second },
	"text":    func(s string) string { return strings.ToValidUTF8(s, "\uFFFD") },
}).Parse(pageText))

func (g *gateway) page(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query().Get("q")
	if len(query) > maxQuery {
		tooLong.refuse(w)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; form-action 'self'")
	_ = pageTemplate.Execute(w, struct { // Only a client that has gone makes it fail.
		Query   string
		Status  status
		Library library
	}{query, g.snapshot(), g.view.Load().search(query)})
}
