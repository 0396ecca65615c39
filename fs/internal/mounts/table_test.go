package mounts

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

const sampleLine = `412 29 0:57 / /srv/my\040films rw,nosuid shared:7 - fuse.mrvfs films@0a1b rw,user_id=1000,group_id=5` + "\n"

func TestParseEntry(t *testing.T) {
	want := Entry{ID: "412", Device: "0:57", Dir: "/srv/my films", Type: Type, Source: "films@0a1b", Owner: 1000}
	if got, ok := parseEntry(sampleLine); !ok || got != want {
		t.Errorf("got %+v, %v; want %+v", got, ok, want)
	}
	for _, line := range []string{"", "1 2 3", "1 2 3 4 5 - a b", "1 2 3 4 5 - a b user_id=x"} {
		if got, ok := parseEntry(line); ok {
			t.Errorf("%q was read as %+v", line, got)
		}
	}
}

func TestHoldingRefusesOtherFilesystems(t *testing.T) {
	if _, _, err := Holding("/proc"); !errors.Is(err, ErrNotMounted) {
		t.Errorf("got %v, want ErrNotMounted", err)
	}
}

func FuzzParseEntry(f *testing.F) {
	f.Add(sampleLine)
	f.Add(`/a\b - \04`)
	f.Fuzz(func(t *testing.T, text string) {
		parseEntry(text)
		var escaped strings.Builder
		for _, c := range []byte(text) {
			if strings.IndexByte(" \t\n\\", c) >= 0 {
				fmt.Fprintf(&escaped, `\%03o`, c)
			} else {
				escaped.WriteByte(c)
			}
		}
		if e, ok := parseEntry("1 2 0:3 / /" + escaped.String() + " rw - a b rw\n"); !ok || e.Dir != "/"+text {
			t.Errorf("directory %q was read as %q", "/"+text, e.Dir)
		}
	})
}
