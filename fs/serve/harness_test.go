package serve_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/internal/volume"
	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is a volume behind a real server on loopback.
type site struct {
	*fs.Volume
	t      *testing.T
	url    string
	client *http.Client
}

// newSite serves a volume whose disks claim to be slow, so that it is soon full.
func newSite(t *testing.T, e web.Endpoint, o serve.Options) *site {
	t.Helper()
	disks := disktest.NewRack(2, 256<<20).Disks()
	slow := layout.Calibration{Rate: 4e6, Position: time.Millisecond, Seek: 2 * time.Millisecond}
	check(t, volume.Format(disks, volume.FormatOptions{Label: "films", SegmentSize: 256 << 10, Calibrations: []layout.Calibration{slow, slow}}))
	v := (*fs.Volume)(must(volume.Open(disks, volume.Options{Memory: 256 << 20, NoSharing: true})))
	e.Address = "0"
	door := must(web.Listen(e))
	o.Token = door.Token()
	handler := must(serve.New(v, o))
	door.Serve(handler, slog.New(slog.DiscardHandler))
	s := &site{Volume: v, t: t, url: door.URL(), client: &http.Client{Transport: &http.Transport{}}}
	t.Cleanup(func() {
		check(t, door.Close())
		handler.Close()
		if n := len(v.Status().Streams); n > 0 {
			t.Errorf("%d reservations outlast the server", n)
		}
		check(t, v.Close())
	})
	return s
}

func (s *site) put(name string, data []byte, mode os.FileMode) {
	s.t.Helper()
	f := must(s.OpenFile(context.Background(), name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode))
	must(f.Write(data))
	check(s.t, f.Close())
	must(s.Compact(context.Background(), nil)) // which idle time would do
}

// fill reserves a view until it is refused, for the rest of the test.
func (s *site) fill(name string) {
	for {
		f, err := s.Open(name)
		if err != nil {
			return
		}
		s.t.Cleanup(func() { check(s.t, f.Close()) })
	}
}

type reply struct {
	code   int
	header http.Header
	body   string
}

// do sends a request with headers given as "Name: value".
func (s *site) do(method, target string, headers ...string) reply {
	s.t.Helper()
	request := must(http.NewRequest(method, s.url+target, nil))
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	r, err := s.client.Do(request)
	check(s.t, err)
	defer r.Body.Close()
	return reply{r.StatusCode, r.Header, string(must(io.ReadAll(r.Body)))}
}

func (s *site) get(code int, target string, headers ...string) reply {
	s.t.Helper()
	r := s.do(http.MethodGet, target, headers...)
	if r.code != code {
		s.t.Fatalf("GET %s %q gives %d, want %d: %.200s", target, headers, r.code, code, r.body)
	}
	return r
}

func (s *site) titles(query string, headers ...string) (paths []string) {
	s.t.Helper()
	var list struct{ Titles []serve.Title }
	check(s.t, json.Unmarshal([]byte(s.get(200, "/api/library?q="+url.QueryEscape(query), headers...).body), &list))
	for _, title := range list.Titles {
		paths = append(paths, must(url.PathUnescape(title.URL)))
	}
	return paths
}

func (s *site) awaitStreams(n int) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); len(s.Status().Streams) != n; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("there are %d streams, want %d", len(s.Status().Streams), n)
		}
	}
}

func escape(name string) string { return (&url.URL{Path: "/" + name}).EscapedPath() }

// run returns all that a program prints.
func run(t *testing.T, stdin, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(disktest.Program(t, program), args...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v: %s", program, args, err, out)
	}
	return string(out)
}

var clips = map[string][]byte{}

// clip returns 40 s of H.264 with B pictures and sound, in the container that the
// extension names.
func clip(t *testing.T, extension string) []byte {
	t.Helper()
	if clips[extension] == nil {
		name := filepath.Join(t.TempDir(), "clip"+extension)
		run(t, "", "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc2=s=320x180:d=40", "-f", "lavfi", "-i", "sine=d=40:r=16000",
			"-c:v", "libx264", "-preset", "ultrafast", "-bf", "2", "-g", "25", "-crf", "18", "-c:a", "aac", "-b:a", "16k", name)
		clips[extension] = must(os.ReadFile(name))
	}
	return clips[extension]
}
