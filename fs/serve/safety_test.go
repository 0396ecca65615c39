package serve_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
)

// hostile is a name that would do harm wherever it was not kept as text.
const hostile = "<img src=x onerror=\"document.title='pwned'\">'\r\nSet-Cookie: a=b\n#EXTINF:1,%41?x=1;\xff.mp4"

func tokenFile(t *testing.T, text string) string {
	name := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(name, []byte(text), 0o600))
	return name
}

func TestOnlyLoopbackGoesWithoutAToken(t *testing.T) {
	for _, address := range []string{"0", ":0", "localhost:0"} {
		door := must(web.Listen(web.Endpoint{Address: address}))
		host := must(url.Parse(door.URL())).Hostname()
		if !must(net.ResolveIPAddr("ip", host)).IP.IsLoopback() {
			t.Errorf("%q binds %s", address, door.URL())
		}
		check(t, door.Close())
	}
	for cause, e := range map[string]web.Endpoint{
		"needs a token":     {Address: "0.0.0.0:0"},
		"not loopback":      {Address: "[::]:0"},
		"neither a port":    {Address: "eighty"},
		"must hold one":     {Address: "0", TokenFile: tokenFile(t, " \n")},
		"printable":         {Address: "0", TokenFile: tokenFile(t, "one\ntwo\n")},
		"certificate and a": {Address: "0", CertFile: "cert.pem"},
	} {
		if _, err := web.Listen(e); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v gives %v, want %q", e, err, cause)
		}
	}
	for _, text := range []string{"sesame", "\ufeffsesame\r\n", "\xff\xfes\x00e\x00s\x00a\x00m\x00e\x00\r\x00\n\x00", "\n sesame \n\n"} {
		if token, err := web.ReadToken(tokenFile(t, text)); token != "sesame" {
			t.Errorf("%q reads as %q, %v", text, token, err)
		}
	}
}

func TestEveryRouteWantsTheToken(t *testing.T) {
	s := newSite(t, web.Endpoint{TokenFile: tokenFile(t, "sesame\n")}, serve.Options{})
	s.put("m.mp4", clip(t, ".mp4"), 0o644)
	routes := []string{"/", "/main.js", "/media/m.mp4", "/hls/m.mp4/master.m3u8", "/playlist/m.mp4", "/api/library", "/api/status", "/metrics"}
	for _, route := range routes {
		s.get(401, route)
		s.get(401, route, "Authorization: Bearer sesam")
		s.get(200, route, "Authorization: Bearer sesame")
	}

	link := strings.TrimPrefix(strings.Fields(s.get(200, "/playlist/m@low.mp4", "Authorization: Bearer sesame").body)[1], s.url)
	s.get(200, link)
	s.get(401, strings.Replace(link, "@low", "", 1))
	s.get(401, strings.Replace(link, "expires=", "expires=1", 1))
	expired := &url.URL{Path: "/media/m.mp4"}
	web.Token("sesame").Sign(expired, time.Now().Add(-time.Minute))
	s.get(401, expired.String())

	s.client.Jar = must(cookiejar.New(nil))
	for _, c := range []struct {
		token string
		code  int
	}{{"wrong", 401}, {"sesame", 200}} {
		r, err := s.client.PostForm(s.url+"/login", url.Values{"token": {c.token}})
		check(t, err)
		check(t, r.Body.Close())
		for _, route := range routes {
			s.get(c.code, route)
		}
	}

	s.client.Jar = nil
	for guess := 0; s.do(http.MethodGet, "/metrics", fmt.Sprint("Authorization: Bearer ", guess)).code != 429; guess++ {
		if guess > 5000 {
			t.Fatal("tokens can be guessed without end")
		}
	}
}

func TestTLS(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	run(t, "", "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "1",
		"-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key)
	s := newSite(t, web.Endpoint{CertFile: cert, KeyFile: key}, serve.Options{})
	s.put("f", []byte("text"), 0o644)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(cert)))
	s.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	if s.get(200, "/media/f").body != "text" || !strings.Contains(s.get(200, "/playlist/f").body, "https://") {
		t.Errorf("%s does not serve TLS", s.url)
	}
}

func TestNothingLeadsOutOfTheVolume(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	outside := tokenFile(t, "outside")
	s.put("f", []byte("inside"), 0o644)
	for name, target := range map[string]string{"absolute": outside, "up": "../../../.." + outside, "loop": "loop", "near": "./f"} {
		check(t, s.Symlink(target, name))
	}
	for _, name := range []string{"absolute", "up", "loop", "../.." + outside, "%2e%2e/%2e%2e" + outside, "..%2f.." + outside, outside, "f%00", "", "."} {
		if r := s.do(http.MethodGet, "/media/"+name); r.code != 404 {
			t.Errorf("%s gives %d: %s", name, r.code, r.body)
		}
	}
	s.get(200, "/media/near")
}

func TestOnlyWhatTheUserMayReadIsShown(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{User: "4242"})
	movie := clip(t, ".mp4")
	check(t, s.Mkdir("closed", 0o700))
	check(t, s.Mkdir("unlisted", 0o711))
	for name, mode := range map[string]os.FileMode{"open": 0o644, "private": 0o640, "granted": 0o600, "denied": 0o644, "closed/m": 0o644, "unlisted/m": 0o644} {
		s.put(name, movie, mode)
	}
	for name, permissions := range map[string]uint16{"granted": 4, "denied": 0} {
		list := []byte{2, 0, 0, 0}
		for _, e := range [][2]uint16{{0x01, 6}, {0x02, permissions}, {0x04, 0}, {0x10, 4}, {0x20, 4 - permissions}} {
			list = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(list, uint32(e[0])|uint32(e[1])<<16), 4242)
		}
		v := (*volume.Volume)(s.Volume)
		check(t, v.SetXattr(must(v.Lookup(context.Background(), volume.Root, name)).Node, "system.posix_acl_access", list, 0))
	}
	check(t, s.Symlink("closed/m", "link"))
	for _, name := range []string{"private", "private@low", "@low/private", "denied", "closed/m", "closed/absent", "link"} {
		s.get(403, "/media/"+name)
		s.get(403, "/playlist/"+name)
		s.get(403, "/hls/"+name+"/master.m3u8")
	}
	s.get(200, "/media/granted")
	s.get(200, "/media/unlisted/m")
	if got := s.titles(""); !slices.Equal(got, []string{"granted", "open"}) {
		t.Errorf("the library has %q", got)
	}
	s.fill("private@rt")
	if status := s.get(200, "/api/status").body; strings.Contains(status, "private") {
		t.Errorf("the status names a private file: %s", status)
	}
}

func TestTheHostIsChecked(t *testing.T) {
	s := newSite(t, web.Endpoint{Hosts: []string{"films.example"}}, serve.Options{})
	for host, code := range map[string]int{"localhost:1": 200, "[::1]:80": 200, "FILMS.example.": 200, "other.example": 421, "localhost.other.example": 421} {
		s.get(code, "/api/status", "Host: "+host)
	}
}

func TestNamesStayText(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	s.put(hostile, clip(t, ".mp4"), 0o644)
	s.put("page.html", []byte("<script>1</script>"), 0o644)
	if got := s.titles("ONERROR img"); !slices.Equal(got, []string{hostile}) || len(s.titles("absent")) > 0 {
		t.Fatalf("the search finds %q", got)
	}
	name := escape(hostile + "@rt")
	for _, route := range []string{"/media" + name, "/playlist" + name, "/hls" + name + "/master.m3u8", "/hls" + name + "/low.m3u8", "/api/library", "/api/status", "/metrics"} {
		r := s.get(200, route)
		if text := fmt.Sprint(r.header) + r.body; strings.Contains(text, "<img") || strings.Contains(text, "\nSet-Cookie") || len(r.header["Set-Cookie"]) > 1 {
			t.Errorf("%s lets the name through: %.300s", route, text)
		}
	}
	lines := strings.Split(s.get(200, "/playlist"+name).body, "\n")
	if len(lines) != 3 || s.get(200, strings.TrimPrefix(lines[1], s.url)).body != string(clip(t, ".mp4")) {
		t.Errorf("the playlist is %q", lines)
	}
	if h := s.get(200, "/media/page.html").header; h.Get("Content-Type") != "application/octet-stream" || h.Get("X-Content-Type-Options") != "nosniff" {
		t.Errorf("a file could run as a page: %v", h)
	}
}

func TestSlowAndVanishedClientsGiveTheirReservationBack(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{Linger: 200 * time.Millisecond, Patience: 500 * time.Millisecond})
	s.put("f", make([]byte, 40<<20), 0o644)
	for _, vanish := range []bool{false, true} {
		c := must(net.Dial("tcp", strings.TrimPrefix(s.url, "http://")))
		fmt.Fprint(c, "GET /media/f@rt=8M HTTP/1.1\r\nHost: localhost\r\n\r\n")
		must(io.ReadFull(c, make([]byte, 1000)))
		if s.Status().Admitted == 0 {
			t.Fatal("the client had no reservation")
		}
		if vanish {
			check(t, c.Close())
		}
		s.awaitStreams(0)
		_ = c.Close()
	}
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	s.get(414, "/media/"+strings.Repeat("a/", 5000))
	s.get(414, "/media/"+strings.Repeat("a", 300))
	s.get(414, "/api/library?q="+strings.Repeat("a", 300))
	s.get(431, "/", "Padding: "+strings.Repeat("a", 30_000))
	r, err := s.client.Post(s.url+"/login", "text/plain", strings.NewReader(strings.Repeat("a", 10_000)))
	check(t, err)
	defer r.Body.Close()
	if r.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("a large body gives %s", r.Status)
	}
}
