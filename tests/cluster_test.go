package tests

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "mrvfs/tools/gateway" // so that go test does not reuse results after it changes
)

// edition returns one of many videos that differ only in a last, null packet.
func edition(t *testing.T, n int) []byte {
	t.Helper()
	return slices.Concat(video(t, "grainy.ts"), []byte{0x47, 0x1f, 0xff, 0x10}, noise(byte(n), 184))
}

// zipfCrowd returns the ranks that n viewers ask for, in the shares of Zipf's
// law as nearly as whole viewers allow, and in a random order.
func zipfCrowd(titles, n int) (ranks []int) {
	// Each viewer goes to the title that is furthest below its share.
	had := make([]float64, titles)
	for rank := range had {
		had[rank] = float64(rank+1) / 2
	}
	for range n {
		rank := slices.Index(had, slices.Min(had))
		ranks, had[rank] = append(ranks, rank), had[rank]+float64(rank+1)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(n, func(i, j int) { ranks[i], ranks[j] = ranks[j], ranks[i] })
	return ranks
}

// ranked names a title. Among equally popular ones a gateway goes by name.
func ranked(rank int) string { return fmt.Sprintf("%02d.ts", rank) }

// admit returns how many viewers get a reservation while all of them stay.
func (f *farm) admit(url string, ranks []int) int {
	f.t.Helper()
	var leave []string
	for player, rank := range ranks {
		r := f.open(http.MethodGet, fmt.Sprintf("%s/media/%s@rt?player=%d", url, ranked(rank), player))
		check(f.t, r.Body.Close()) // The reservation waits for the player to come back.
		switch host := "http://" + r.Request.URL.Host; {
		case r.StatusCode == http.StatusOK:
			leave = append(leave, fmt.Sprintf("%s/media/%s?player=%d", host, ranked(rank), player))
		case r.StatusCode != http.StatusServiceUnavailable || r.Header.Get("Retry-After") == "":
			f.t.Fatalf("viewer %d gets %s from %s", player, r.Status, host)
		case host != url:
			f.t.Errorf("viewer %d is sent to %s, which is full", player, host)
		}
	}
	// A player that turns to something else gives its reservation up.
	eventually(f.t, "the viewers have left", func() bool {
		return !slices.ContainsFunc(leave, func(other string) bool {
			f.ask(http.MethodHead, other)
			room := strings.NewReplacer("/media/", "/api/room/", ".ts?", "@rt.ts?client=127.0.0.1&agent=Go-http-client/1.1&").Replace(other)
			return bytes.Contains(f.ask(http.MethodGet, room).body, []byte(`"held":true`))
		})
	})
	return len(leave)
}

func TestReplicationAdmitsWhatThePlanPredicts(t *testing.T) {
	const titles, replicated = 12, 4
	f := newFarm(t, "")
	clusters := f.addClusters(3)
	for rank := range titles {
		clusters[rank%3].write(ranked(rank), edition(t, rank))
	}
	places := 0
	for rank, c := range clusters {
		places += f.admit(c.url, slices.Repeat([]int{rank}, 100))
	}
	crowd := zipfCrowd(titles, places)

	g := f.addGateway("--replicate", "0")
	g.awaitCatalogue(titles, 0)
	without := f.admit(g.url, crowd)
	g.stop()

	g = f.addGateway("--replicate", fmt.Sprint(replicated), "--popular", "1", "--cold-after", "1s")
	f.admit(g.url, crowd)
	eventually(t, "the most popular titles, and only they, are everywhere", func() bool {
		listed := g.titles()
		for rank := range titles {
			if n := len(listed[ranked(rank)].Clusters); rank < replicated && n != 3 || rank >= replicated && n != 1 {
				return false
			}
		}
		return true
	})
	for _, c := range clusters {
		c.holds(ranked(1), edition(t, 1))
	}
	g.stop()
	// The copies outlast a gateway, which leaves them alone until they are cold.
	g = f.addGateway("--replicate", "0")
	with := f.admit(g.url, crowd)
	g.stop()

	var plan struct {
		Configurations []struct {
			With    float64 `json:"admitted_with_replication"`
			Without float64 `json:"admitted_without_replication"`
		}
	}
	line := fmt.Sprintf("plan cluster --json --nodes 3 --clusters 3 --node-viewers %d --titles %d --replicated %d --viewers %d", (places+1)/3, titles, replicated, places)
	check(t, json.Unmarshal([]byte(mrvfs(t, strings.Fields(line)...).ok(t)), &plan))
	want := plan.Configurations[0]
	t.Logf("of %d viewers, %d are admitted without replication and %d with; %q predicts %.1f and %.1f", places, without, with, line, want.Without, want.With)
	if with <= without || math.Abs(float64(with)/want.With-1) > 0.15 || math.Abs(float64(without)/want.Without-1) > 0.15 {
		t.Error("replication must admit more, and both counts must be within 15% of the plan")
	}

	// A copy that someone has touched is theirs.
	check(t, os.Chtimes(clusters[1].path(ranked(0)), time.Time{}, time.Now()))
	g = f.addGateway("--cold-after", "1s")
	g.awaitCatalogue(titles, 0)
	for rank := range titles {
		clusters[rank%3].holds(ranked(rank), edition(t, rank))
	}
	clusters[1].holds(ranked(0), edition(t, 0))
	if left := must(os.ReadDir(clusters[2].dir))(t); len(left) != titles/3 {
		t.Errorf("a cluster still holds %v", left)
	}
}

// newSecrets makes a token, and one certificate that serves as authority, server and client.
func newSecrets(t *testing.T) string {
	t.Helper()
	needPrograms(t, "openssl")
	dir := newDir(t)
	shell(t, dir, `echo "$1" >token
		openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout client-key.pem -out client-cert.pem
		cp client-cert.pem ca-cert.pem`, farmToken).ok(t)
	return dir
}

func trusting(t *testing.T, secrets string) *tls.Config {
	t.Helper()
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(secrets, "ca-cert.pem")))(t))
	return &tls.Config{RootCAs: pool}
}

func TestAFarmOutlivesItsParts(t *testing.T) {
	const name, path = "new films/<b>\xff?#%.ts", "new%20films/%3Cb%3E%FF%3F%23%25.ts"
	f := newFarm(t, newSecrets(t))
	clusters := f.addClusters(3)
	data := edition(t, 0)
	check(t, os.Mkdir(clusters[0].path("new films"), 0o755))
	clusters[0].write(name, data)
	clusters[0].write("rare.ts", video(t, "small.ts"))
	clusters[1].write("long.ts", movie(t))
	flags := []string{"--popular", "6", "--replicate", "1", "--window", "1m"}
	first := f.addGateway(flags...)
	eventually(t, "the first gateway leads", func() bool { return first.status().Leader })
	second := f.addGateway(flags...)

	t.Log("demand at two gateways adds up")
	for _, g := range []gateway{first, second} {
		g.awaitCatalogue(3, 0)
		sameBytes(t, "the title", g.get(200, "/media/"+path).body, data)
		for _, view := range []string{"/media/" + path + "@low", "/media/@low/" + path} {
			sameBytes(t, view, g.get(200, view).body, clusters[0].read(name+"@low"))
		}
	}
	second.awaitCatalogue(3, 2)
	if page := string(second.get(200, "/").body); strings.Contains(page, "<b>") || !strings.Contains(page, "&lt;b&gt;") || !strings.Contains(page, "</html>") {
		t.Errorf("the page is\n%s", page)
	}
	if second.status().Leader {
		t.Error("both gateways lead")
	}
	second.get(404, "/media/nothing.ts")
	second.get(404, "/media/rare@ff1.ts")
	second.get(503, "/media/rare@rt=1T.ts")
	for _, url := range []string{second.url, clusters[0].url} {
		r, err := f.client.Get(url + "/media/rare.ts")
		check(t, err)
		if check(t, r.Body.Close()); r.StatusCode != http.StatusUnauthorized {
			t.Errorf("without the token %s answers %s", url, r.Status)
		}
	}

	t.Log("a gateway ends")
	first.stop()
	eventually(t, "the second gateway leads", func() bool { return second.status().Leader })

	t.Log("etcd is killed under a stream, and comes back")
	stream := f.open(http.MethodGet, second.url+"/media/long@rt.ts")
	defer stream.Body.Close()
	var played bytes.Buffer
	must(io.CopyN(&played, stream.Body, mib))(t)
	f.etcd.end(syscall.SIGKILL)
	eventually(t, "the gateway misses etcd", func() bool { return !second.status().Etcd })
	must(io.CopyN(&played, stream.Body, mib))(t)
	sameBytes(t, "a title while etcd is down", second.get(200, "/media/"+path).body, data)
	clusters[2].write("late.ts", video(t, "small.ts"))
	f.startEtcd()
	second.awaitCatalogue(4, 2)
	must(io.Copy(&played, stream.Body))(t)
	sameBytes(t, "the stream", played.Bytes(), movie(t))
	if s := clusters[1].status(); s.Admitted != 1 {
		t.Errorf("one stream took %d reservations", s.Admitted)
	}

	t.Log("etcd loses all that it held")
	f.etcd.end(syscall.SIGKILL)
	check(t, os.Remove(clusters[2].path("late.ts")))
	f.data = newDir(t)
	f.startEtcd()
	second.awaitCatalogue(3, 2)

	t.Log("the cluster with the originals is killed")
	killed := time.Now()
	clusters[0].kill()
	a := second.get(200, "/media/"+path+"@rt")
	t.Logf("the first request after the kill has all its bytes after %.3f s", time.Since(killed).Seconds())
	sameBytes(t, "the copy", a.body, data)
	second.get(503, "/media/rare.ts")
	if again := second.get(200, "/media/"+path+"@rt"); again.from != a.from {
		t.Errorf("a viewer with a reservation at %s is sent to %s", a.from, again.from)
	}
	if metrics := string(second.get(200, "/metrics").body); !strings.Contains(metrics, `mrvfs_gateway_requests_total{outcome="unreachable"} 1`) {
		t.Errorf("the metrics are\n%s", metrics)
	}
}

func TestDifferentFilesUnderOnePathAreReportedAndKept(t *testing.T) {
	f := newFarm(t, "")
	clusters := f.addClusters(2)
	for i, c := range clusters {
		c.write("clash.ts", edition(t, i))
		c.write("twin.ts", video(t, "small.ts"))
	}
	clusters[0].write("hot.ts", video(t, "small.ts"))
	clusters[1].write("hot.ts", []byte("no video"))
	g := f.addGateway("--popular", "1", "--cold-after", "1s")
	eventually(t, "the conflict is found", func() bool { return g.titles()["clash.ts"].Conflict })
	g.get(409, "/media/clash@low.ts")
	g.get(200, "/media/twin.ts")
	g.get(200, "/media/hot.ts")
	eventually(t, "the status names both", func() bool {
		status := string(g.get(200, "/api/status").body)
		return strings.Contains(status, `"conflicts":[{"path":"clash.ts"`) && strings.Contains(status, `"path":"hot.ts","cause":"a different file`)
	})
	for i, c := range clusters {
		c.holds("clash.ts", edition(t, i))
		c.holds("twin.ts", video(t, "small.ts"))
	}
	clusters[1].holds("hot.ts", []byte("no video"))

	check(t, os.Remove(clusters[1].path("clash.ts")))
	eventually(t, "the conflict is over", func() bool { return !g.titles()["clash.ts"].Conflict })
	sameBytes(t, "the one that is left", g.get(200, "/media/clash.ts").body, edition(t, 0))
}

func TestWrongClusterFlagsAreNamed(t *testing.T) {
	mrvfs(t, "mount", "--cluster", "etcd://127.0.0.1", "disk", "dir").refused(t, "--http")
	mrvfs(t, "mount", "--http", "0", "--cluster", "zk://127.0.0.1", "disk", "dir").refused(t, "zk://127.0.0.1", "etcd://")
	run(t, gatewayBinary(t), "--listen", "0").refused(t, "--etcd")
	run(t, gatewayBinary(t), "--listen", "0", "--etcd", "127.0.0.1:99999").refused(t, "99999")

	// An etcd that does not answer stops neither program.
	f := &farm{t: t, address: freeAddress(t), client: http.DefaultClient}
	g, c := f.addGateway(), f.addClusters(1)[0]
	g.get(503, "/media/a.ts")
	for _, log := range []string{g.log(), c.log()} {
		if !strings.Contains(log, "etcd "+f.address) {
			t.Errorf("the log does not name %s:\n%s", f.address, log)
		}
	}
}
