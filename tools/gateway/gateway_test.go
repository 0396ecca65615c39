package gateway

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"mrvfs/fs/serve"
	"mrvfs/tools/internal/cluster/board"
	"mrvfs/tools/internal/cluster/catalogue"
)

var quiet = slog.New(slog.DiscardHandler)

func TestDemandLeavesTheWindow(t *testing.T) {
	d, start := newDemand(time.Minute), time.Unix(0, 0)
	d.add(start, "a")
	d.add(start, "b")
	d.add(start.Add(30*time.Second), "a")
	for i, want := range []map[board.Path]int{{"a": 2, "b": 1}, {"a": 1}, {}} {
		if got := d.counts(start.Add(time.Duration(45+30*i) * time.Second)); !maps.Equal(got, want) {
			t.Errorf("step %d: got %v, want %v", i, got, want)
		}
	}
}

func TestACrowdIsSpreadBeforeItArrives(t *testing.T) {
	r, now := newRouter(nil, quiet), time.Unix(0, 0)
	var offers []offer
	for i, streams := range []int{10, 20, 1} {
		room := serve.Room{Fits: i < 2, Usage: serve.Usage{Load: float64(streams) / 128, Streams: streams, Admitted: 100}}
		offers = append(offers, offer{cluster: &catalogue.Cluster{ID: board.ID(fmt.Sprint(i))}, Room: room})
	}
	sent := map[board.ID]int{}
	for range 30 {
		sent[r.choose(now, offers).ID]++
	}
	if want := (map[board.ID]int{"0": 20, "1": 10}); !maps.Equal(sent, want) {
		t.Errorf("sent %v, want %v", sent, want)
	}
	// Those who have arrived count once.
	offers[1].Usage = serve.Usage{Load: 29.0 / 128, Streams: 29, Admitted: 110}
	if got := r.choose(now, offers).ID; got != "1" {
		t.Errorf("the next goes to %s", got)
	}
}

func TestClustersThatHangOrLieArePassedOver(t *testing.T) {
	client, err := board.NewClient("", "")
	if err != nil {
		t.Fatal(err)
	}
	var holders []*catalogue.Cluster
	for id, answer := range map[board.ID]http.HandlerFunc{
		"hung":    func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"garbled": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"other":   func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"volume":"w","fits":true}`) },
		"good": func(w http.ResponseWriter, _ *http.Request) {
			_ = json.NewEncoder(w).Encode(serve.Room{Volume: "v", Fits: true, Usage: serve.Usage{Load: 0.9}})
		},
	} {
		s := httptest.NewServer(answer)
		defer s.Close()
		holders = append(holders, &catalogue.Cluster{ID: id, State: board.State{Volume: "v", Site: board.Site(s.URL)}})
	}
	r := newRouter(client, quiet)
	if chosen, offers := r.route(t.Context(), holders, "a.ts", nil); chosen == nil || chosen.ID != "good" {
		t.Fatalf("chose %+v of %+v", chosen, offers)
	}
	if first := r.batches(holders)[0]; len(first) != 1 || first[0].ID != "good" {
		t.Errorf("the next viewer waits for %d clusters", len(first))
	}
}
