package serve_test

import (
	"encoding/json"
	"fmt"
	iofs "io/fs"
	"net/http"
	"net/http/cookiejar"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/fs"
	"mrvfs/fs/serve"
	"mrvfs/fs/serve/web"
)

func TestRangesAndValidators(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	movie := clip(t, ".mp4")
	s.put("m.mp4", movie, 0o644)
	s.put("empty", nil, 0o644)
	low := string(must(iofs.ReadFile(s, "m@low.mp4")))

	whole := s.get(200, "/media/m.mp4")
	if whole.body != string(movie) || whole.header.Get("Content-Type") != "video/mp4" || s.get(200, "/media/empty").body != "" {
		t.Fatalf("the file comes as %d bytes, with %v", len(whole.body), whole.header)
	}
	for _, name := range []string{"m@low.mp4", "m.mp4@low,rt", "@low/m.mp4"} {
		r := s.get(206, "/media/"+name, "Range: bytes=1000-200000")
		if r.body != low[1000:200001] || r.header.Get("Content-Type") != "video/mp4" {
			t.Errorf("a range of %s is wrong: %v", name, r.header)
		}
	}
	if s.get(206, "/media/m@low.mp4", "Range: bytes=-100").body != low[len(low)-100:] {
		t.Error("the tail is wrong")
	}
	s.get(416, "/media/m.mp4", fmt.Sprintf("Range: bytes=%d-", len(movie)))
	tag := whole.header.Get("ETag")
	s.get(304, "/media/m.mp4", "If-None-Match: "+tag)
	s.get(200, "/media/m@low.mp4", "If-None-Match: "+tag)
	s.put("m.mp4", movie, 0o644)
	s.get(200, "/media/m.mp4", "If-Range: "+tag, "Range: bytes=0-0")
	if r := s.do(http.MethodHead, "/media/m@low.mp4"); r.header.Get("Content-Length") != fmt.Sprint(len(low)) {
		t.Errorf("HEAD gives %v", r.header)
	}
	for _, method := range []string{http.MethodPut, http.MethodPost, http.MethodDelete} {
		if r := s.do(method, "/media/m.mp4"); r.code != 405 {
			t.Errorf("%s gives %d", method, r.code)
		}
	}
	s.get(404, "/media/empty@low")
}

func TestAPlayerKeepsItsReservationOnAFullVolume(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	s.put("m.mp4", clip(t, ".mp4"), 0o644)
	s.client.Jar = must(cookiejar.New(nil))
	s.get(206, "/media/m@rt.mp4", "Range: bytes=0-99", "User-Agent: first")
	s.get(206, "/media/m@rt.mp4?player=page", "Range: bytes=0-99", "User-Agent: second")
	spare := must(s.Open("m@low,rt.mp4"))
	s.fill("m@rt.mp4")
	admitted := s.Status().Admitted
	for i := range 20 {
		if i == 10 {
			s.client.Jar = nil
		}
		s.get(206, "/media/m@rt.mp4", fmt.Sprintf("Range: bytes=%d-%d", i*70_000, i*70_000+999), "User-Agent: first")
	}
	if n := s.Status().Admitted; n != admitted {
		t.Errorf("the player was admitted %d more times", n-admitted)
	}

	r := s.get(503, "/media/m@rt.mp4", "User-Agent: third")
	var refusal struct {
		Error    string
		WouldFit string `json:"would_fit"`
	}
	check(t, json.Unmarshal([]byte(r.body), &refusal))
	if r.header.Get("Retry-After") == "" || refusal.Error == "" || refusal.WouldFit != r.header.Get("Mrvfs-Would-Fit") {
		t.Errorf("the refusal is %v %s", r.header, r.body)
	}
	// A player that names itself changes level in the room that it had.
	s.get(206, "/media/m@medium,rt.mp4?player=page", "Range: bytes=0-99", "User-Agent: second")
	s.get(206, "/media/m@low,rt.mp4?player=page", "Range: bytes=0-99", "User-Agent: second")
	s.fill("m@rt.mp4")
	s.fill("m@low,rt.mp4")
	check(t, spare.Close())
	fit := s.get(503, "/media/m@rt.mp4", "User-Agent: third").header.Get("Mrvfs-Would-Fit")
	if fit == "" {
		t.Fatal("no lower level fits where one has just left")
	}
	s.get(206, "/media/m@"+fit+",rt.mp4", "Range: bytes=0-99", "User-Agent: third")
}

func TestFFmpegPlaysEveryLevelOfHLS(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{})
	for _, extension := range []string{".ts", ".mp4"} {
		name := "a \"b\"\n" + extension
		s.put(name, clip(t, extension), 0o644)
		base := "/hls" + escape(name) + "@rt/"
		master := s.get(200, base+"master.m3u8").body
		lists := regexp.MustCompile(`\w+\.m3u8`).FindAllString(master, -1)
		if len(lists) != 4 || !strings.Contains(master, "#EXT-X-I-FRAME-STREAM-INF:") || strings.Contains(master, `"b"`) {
			t.Fatalf("the master playlist is\n%s", master)
		}
		var pictures []int
		for _, list := range lists {
			out := run(t, "", "ffmpeg", "-v", "warning", "-nostdin", "-i", s.url+base+list, "-map", "0:v", "-fps_mode", "passthrough", "-f", "framecrc", "-")
			if complaint := regexp.MustCompile(`(?m)^[^#0].*`).FindString(out); complaint != "" {
				t.Errorf("%s of %s: %s", list, extension, complaint)
			}
			pictures = append(pictures, strings.Count(out, "\n0,"))
		}
		if pictures[0] != 1000 || pictures[1] >= 1000 || pictures[1] <= 40 || pictures[2] != 40 || pictures[3] != 40 {
			t.Errorf("the levels of %s have %v pictures", extension, pictures)
		}
		for _, file := range []string{"low-99999.ts", "low--1.ts", "other.m3u8", ""} {
			s.get(404, base+file)
		}
	}
}

func TestStatusAndMetrics(t *testing.T) {
	s := newSite(t, web.Endpoint{}, serve.Options{Linger: time.Hour})
	s.put("m.mp4", clip(t, ".mp4"), 0o644)
	s.get(206, "/media/m@rt.mp4", "Range: bytes=0-99")
	var status fs.Status
	check(t, json.Unmarshal([]byte(s.get(200, "/api/status").body), &status))
	if status.UUID != s.Status().UUID || len(status.Streams) != 1 || status.Streams[0].Name != "/m@rt.mp4" {
		t.Errorf("the status is %+v", status)
	}
	metrics := s.get(200, "/metrics").body
	run(t, metrics, "promtool", "check", "metrics")
	run(t, "", "promtool", "check", "rules", "alerts.yml")
	if !slices.Contains(strings.Split(metrics, "\n"), "mrvfs_streams 1") {
		t.Errorf("the stream is not counted:\n%s", metrics)
	}
	for _, name := range regexp.MustCompile(`mrvfs_\w+`).FindAllString(string(must(os.ReadFile("alerts.yml"))), -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("an alert uses %s, which is not served", name)
		}
	}
}
