package rpc

import (
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestBadRequestsAreRefusedByCause(t *testing.T) {
	for text, want := range map[string]string{
		`{"version":2,"operation":"status"}`:                           "version 2",
		`{"version":1,"operation":"replace"}`:                          "one disk",
		`{"version":1,"operation":"grow"}`:                             "1 to 63",
		`{"version":1,"index":256}`:                                    "unreadable",
		`{"operation":"` + strings.Repeat("x", MaxRequestBytes) + `"}`: "unreadable",
	} {
		if _, err := NewRequests(strings.NewReader(text)).Next(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want an error about %q", text, err, want)
		}
	}
}

func TestAnyLabelGivesAUsableSocket(t *testing.T) {
	for _, label := range []string{"", "films", `a,b\c d`, strings.Repeat("é", 200)} {
		source := NewSource(label)
		if !regexp.MustCompile(`^[\w.-]+@\w{10}$`).MatchString(source) {
			t.Errorf("label %q gave the source %q", label, source)
		}
		l, err := net.ListenUnix("unix", Address(source))
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		c, err := net.DialUnix("unix", nil, Address(source))
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		if uid, err := Peer(c); err != nil || int(uid) != os.Geteuid() {
			t.Errorf("peer is %d, %v", uid, err)
		}
	}
}

func FuzzRequests(f *testing.F) {
	f.Add(`{"version":1,"operation":"replace","index":3,"disks":["L2E="]}`)
	f.Fuzz(func(t *testing.T, text string) {
		r, err := NewRequests(strings.NewReader(text)).Next()
		if err == nil && (r.Version != Version || r.Operation == Replace && len(r.Disks) != 1) {
			t.Errorf("accepted %+v", r)
		}
	})
}
