package board

import (
	"slices"
	"strings"
	"testing"
)

func TestAnyNameSurvivesTheBoard(t *testing.T) {
	want := []Demand{{"a/b c.ts", 1}, {"\xff%41?#\n\"<", 2}, {"映画:1", 3}, {"*", 4}}
	if got, err := Decode[[]Demand](Encode(want)); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadOrdersAreRefused(t *testing.T) {
	for _, field := range []string{
		`"path":"../a"`, `"path":"%2E%2E/a"`, `"path":"/a"`, `"path":"."`, `"path":""`, `"path":"a%00"`, `"path":"%"`,
		`"path":"` + strings.Repeat("a", maxPath+1) + `"`, `"origin":"` + strings.Repeat("a", MaxValue) + `"`,
		`"from":"file:///a"`, `"from":"http://h/a"`, `"from":"http://u@h"`, `"from":"http://h?q"`, `"from":"http://:1"`,
	} {
		if orders, err := Decode[[]Order]([]byte("[{" + field + "}]")); err == nil || orders != nil {
			t.Errorf("%.40s is taken", field)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(Encode([]Order{{Task: Task{Copy, "a/b"}, From: "http://h:1", Size: 1}}))
	f.Add(Encode([]Title{{Path: "a", Digest: "00"}}))
	f.Add(Encode(State{Site: "https://[::1]:2", Failures: []Failure{{Task{Hash, "a"}, "why"}}}))
	f.Fuzz(func(t *testing.T, value []byte) {
		orders, _ := Decode[[]Order](value)
		titles, _ := Decode[[]Title](value)
		state, _ := Decode[State](value)
		for _, title := range titles {
			orders = append(orders, Order{Task: Task{Path: title.Path}})
		}
		for _, o := range append(orders, Order{From: state.Site}) {
			if slices.Contains(strings.Split(string(o.Path), "/"), "..") || strings.ContainsAny(o.From.Link("").Host, "/@?#") {
				t.Errorf("%+v is taken", o)
			}
		}
	})
}
