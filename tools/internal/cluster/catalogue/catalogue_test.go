package catalogue

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mrvfs/tools/internal/cluster/board"
)

// farm makes clusters a, b, c... of 1,000 bytes from a description of each.
// Its words are states of the cluster, or facts about its one title, t.
func farm(descriptions ...string) (clusters []*Cluster) {
	for i, words := range descriptions {
		name := string(rune('a' + i))
		c := &Cluster{ID: board.ID(name), State: board.State{Volume: name, Site: board.Site(name), Total: 1000, Free: 1000}}
		title := board.Title{Path: "t", Sizes: [3]int64{1, 2, 100}}
		flags := map[string]*bool{"absent": &c.Absent, "read-only": &c.ReadOnly, "truncated": &c.Truncated, "growing": &title.Growing}
		for word := range strings.FieldsSeq(words) {
			switch word {
			case "x", "y":
				title.Digest = word
			case "copy":
				title.Origin = "a"
			case "large":
				title.Sizes[2] = 501
			case "full":
				c.Free = 199
			case "failed":
				c.Failures = []board.Failure{{Task: board.Task{Verb: board.Copy, Path: "t"}}}
			case "original":
			default:
				*flags[word] = true
			}
		}
		if strings.Contains(words, "original") || title.Origin != "" {
			c.Pages[0] = []board.Title{title}
		}
		clusters = append(clusters, c)
	}
	return clusters
}

func TestWhatIsServedAndOrdered(t *testing.T) {
	const popular, warm, cold = "popular", "warm", "cold"
	for _, c := range []struct{ clusters, demand, served, orders string }{
		{"original", popular, "a", ""},
		{"original,", warm, "a", ""},
		{"original,", popular, "a", "a:hash"},
		{"original growing,", popular, "a", ""},
		{"original x,,", popular, "a", "b:copy c:copy"},
		{"original x,full,read-only,absent,failed", popular, "a", ""},
		{"original x large,", popular, "a", ""},
		{"original x,copy x", warm, "ab", ""},
		{"original x,copy x", cold, "ab", "b:remove"},
		{"original x,original x", cold, "ab", ""},
		{"original x absent,copy x", cold, "ba", ""},
		{"original x absent,copy x,", popular, "ba", "c:copy"},
		{"original x absent,", popular, "a", ""},
		{"truncated,copy x", cold, "b", ""},
		{",copy x", warm, "", ""},
		{",copy x", cold, "", "b:remove"},
		{",copy x,original x", warm, "c", "b:remove"},
		{"original,copy x", cold, "a", "a:hash"},
		{"original y,copy x", popular, "a", "b:remove"},
		{"original,original", cold, "ab", "a:hash b:hash"},
		{"original x,original y,", popular, "conflict", ""},
		{"original,original large", cold, "conflict", ""},
		{"original x,original y absent", warm, "a", ""},
		{"original growing,original", warm, "b", "b:hash"},
	} {
		clusters := farm(strings.Split(c.clusters, ",")...)
		catalogue, served := Build(clusters), ""
		for _, h := range catalogue.Find("t").Holders {
			served += string(h.Cluster)
		}
		if len(catalogue.Conflicts()) > 0 {
			served = "conflict"
		}
		planner := Planner{Policy: Policy{Titles: 1, Requests: 2, ColdAfter: time.Hour, Share: 0.5}}
		requests, now := map[board.Path]int{"t": 1}, time.Unix(0, 0)
		if c.demand == popular {
			requests["t"]++
		}
		planner.Plan(now, clusters, catalogue, requests)
		if c.demand != warm {
			now = now.Add(2 * time.Hour)
		}
		plan := planner.Plan(now, clusters, catalogue, requests)
		var orders []string
		for _, cluster := range clusters {
			for _, o := range plan[cluster.ID] {
				if orders = append(orders, fmt.Sprint(cluster.ID, ":", o.Verb)); o.Verb == board.Copy && (o.Origin != "a" || o.Digest != "x") {
					t.Errorf("%+v: the order is %+v", c, o)
				}
			}
		}
		if got := strings.Join(orders, " "); served != c.served || got != c.orders {
			t.Errorf("%+v: %q serve, and the orders are %q", c, served, got)
		}
	}
}

func TestTheMostPopularTitlesGetTheSpace(t *testing.T) {
	clusters, requests := farm("", ""), map[board.Path]int{}
	for i := range 9 {
		path := board.Path(fmt.Sprint(i))
		requests[path] = 1 + i
		clusters[0].Pages[0] = append(clusters[0].Pages[0], board.Title{Path: path, Sizes: [3]int64{2: 150}, Digest: "x"})
	}
	clusters[1].Pages[0] = []board.Title{{Path: "7", Sizes: [3]int64{2: 150}, Digest: "x", Origin: "a"}}
	planner := Planner{Policy: Policy{Titles: 9, Requests: 1, ColdAfter: time.Hour, Share: 0.5}}
	orders := planner.Plan(time.Unix(0, 0), clusters, Build(clusters), requests)["b"]
	if len(orders) != 2 || orders[0].Path != "8" || orders[1].Path != "6" {
		t.Errorf("the orders are %+v", orders)
	}
}
