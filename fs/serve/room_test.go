package serve_test

import (
	"slices"
	"strings"
	"testing"

	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
)

func TestRoomSaysWhatOpenWouldAndTakesNone(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	s.put("a.ts", clip(t, ".ts"), 0o644)
	s.put("private.ts", clip(t, ".ts"), 0o600)
	says := func(name, want string) {
		t.Helper()
		before := s.Status()
		if got := s.get(200, "/api/room/"+name).body; !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", name, got, want)
		}
		if after := s.Status(); after.Admitted != before.Admitted || after.Refused != before.Refused {
			t.Errorf("asking about %s counts as opening it", name)
		}
	}
	says("a@rt.ts", `"fits":true`)
	s.fill("a@rt.ts")
	says("a@rt.ts", `"fits":false`)
	says("a.ts", `"fits":true`)
	check(t, s.SetXattr("a.ts", "user.mrvfs.rt", []byte("on")))
	says("a.ts", `"fits":false`)
	s.get(403, "/api/room/private.ts")
	s.get(404, "/api/room/b.ts")
}

func TestOriginals(t *testing.T) {
	for name, want := range map[string][]string{
		"a/b.ts":         {"a/b.ts"},
		"b@low,rt.ts":    {"b@low,rt.ts", "b.ts"},
		"me@home/b.ts":   {"me@home/b.ts"},
		"a/@rt/b.ts@low": {"a/@rt/b.ts@low", "a/@rt/b.ts", "a/b.ts@low", "a/b.ts"},
		"@low/b.ts":      {"@low/b.ts", "b.ts"},
	} {
		if got := serve.Originals(name); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
