package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"testing"
)

// A server is a process that ends with its test.
type server struct {
	t       *testing.T
	process *exec.Cmd
	logFile string
}

func startServer(t *testing.T, program string, args ...string) *server {
	t.Helper()
	needPrograms(t, program)
	s := &server{t, exec.Command(program, args...), filepath.Join(newDir(t), "log")}
	log := must(os.Create(s.logFile))(t)
	defer log.Close()
	s.process.Stdout, s.process.Stderr = log, log
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, s.process.Start())
	t.Cleanup(func() {
		if s.end(syscall.SIGKILL); t.Failed() {
			log := s.log()
			t.Logf("the log of %s ends:\n%s", program, log[max(len(log)-3000, 0):])
		}
	})
	return s
}

func (s *server) log() string { return string(must(os.ReadFile(s.logFile))(s.t)) }

// end returns the exit status. It may be repeated.
func (s *server) end(signal os.Signal) int {
	_ = s.process.Process.Signal(signal)
	_ = s.process.Wait()
	return s.process.ProcessState.ExitCode()
}

// freeAddress returns a port on loopback that was free a moment ago.
func freeAddress(t *testing.T) string {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	return listener.Addr().String()
}

// A farm is an etcd, and the clusters and gateways that meet there.
type farm struct {
	t      *testing.T
	client *http.Client
	etcd   *server
	// address is etcd's, and data its folder.
	address, data string
	// secrets is empty, or a folder with a token and certificates that all use.
	secrets string
}

const farmToken = "open sesame"

func newFarm(t *testing.T, secrets string) *farm {
	t.Helper()
	f := &farm{t: t, address: freeAddress(t), data: newDir(t), secrets: secrets}
	transport := &http.Transport{}
	if secrets != "" {
		transport.TLSClientConfig = trusting(t, secrets)
	}
	f.client = &http.Client{Transport: transport, Timeout: patience}
	t.Cleanup(transport.CloseIdleConnections)
	f.startEtcd()
	return f
}

// secure returns flags, which come in pairs, with the names of secrets as their values.
func (f *farm) secure(flags ...string) []string {
	if f.secrets == "" {
		return nil
	}
	for i := 1; i < len(flags); i += 2 {
		flags[i] = filepath.Join(f.secrets, flags[i])
	}
	return flags
}

func (f *farm) startEtcd() {
	f.t.Helper()
	url, peer := "http://"+f.address, "http://"+freeAddress(f.t)
	flags := f.secure("--cert-file", "client-cert.pem", "--key-file", "client-key.pem", "--trusted-ca-file", "ca-cert.pem")
	if flags != nil {
		url, flags = "https://"+f.address, append(flags, "--client-cert-auth")
	}
	f.etcd = startServer(f.t, "etcd", append(flags, "--data-dir", filepath.Join(f.data, "etcd"), "--heartbeat-interval", "20", "--election-timeout", "200",
		"--listen-client-urls", url, "--advertise-client-urls", url,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)...)
}

func (f *farm) etcdURI() string {
	if f.secrets != "" {
		return "etcds://" + f.address + "?tls-certificates=" + f.secrets
	}
	return "etcd://" + f.address
}

var servingAt = regexp.MustCompile(`msg="serving HTTP" url=(\S+)`)

func awaitURL(t *testing.T, log func() string) string {
	t.Helper()
	eventually(t, "the server listens", func() bool { return servingAt.MatchString(log()) })
	return servingAt.FindStringSubmatch(log())[1]
}

// A cluster is a mounted volume in a farm.
type cluster struct {
	*volume
	url string
}

// addClusters mounts volumes whose viewers share nothing, so that they are soon full.
func (f *farm) addClusters(n int) (clusters []cluster) {
	f.t.Helper()
	for range n {
		v := format(f.t, 1, "--segment", "1M")
		v.mount(append(f.secure("--http-token-file", "token", "--http-cert", "client-cert.pem", "--http-key", "client-key.pem", "--cluster-ca", "ca-cert.pem"),
			"--sharing=false", "--http", "0", "--cluster", f.etcdURI())...)
		clusters = append(clusters, cluster{v, awaitURL(f.t, v.log)})
	}
	return clusters
}

var buildGateway = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", raceEnabled()), "-o", binary+"-gateway", "mrvfs/cmd/mrvfs-gateway").CombinedOutput()
})

func gatewayBinary(t *testing.T) string {
	t.Helper()
	if out, err := buildGateway(); err != nil {
		t.Fatalf("building the gateway: %v\n%s", err, out)
	}
	return binary + "-gateway"
}

type gateway struct {
	*server
	farm *farm
	url  string
}

func (f *farm) addGateway(flags ...string) gateway {
	f.t.Helper()
	s := startServer(f.t, gatewayBinary(f.t), slices.Concat([]string{"--etcd", f.etcdURI(), "--listen", "0"},
		f.secure("--token-file", "token", "--cert", "client-cert.pem", "--key", "client-key.pem", "--cluster-ca", "ca-cert.pem"), flags)...)
	return gateway{s, f, awaitURL(f.t, s.log)}
}

func (g gateway) stop() {
	g.t.Helper()
	if status := g.end(syscall.SIGTERM); status != 0 {
		g.t.Errorf("the gateway ended with status %d", status)
	}
}

// open follows redirects. It shows the token only to the server that it names.
func (f *farm) open(method, url string) *http.Response {
	f.t.Helper()
	request := must(http.NewRequest(method, url, nil))(f.t)
	if f.secrets != "" {
		request.Header.Set("Authorization", "Bearer "+farmToken)
	}
	client := *f.client
	client.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		next.Header.Del("Authorization")
		return nil
	}
	response, err := client.Do(request)
	check(f.t, err)
	return response
}

// A reply is a whole response, and the server that it came from.
type reply struct {
	code   int
	header http.Header
	body   []byte
	from   string
}

func (f *farm) ask(method, url string) reply {
	f.t.Helper()
	r := f.open(method, url)
	defer r.Body.Close()
	return reply{r.StatusCode, r.Header, must(io.ReadAll(r.Body))(f.t), r.Request.URL.Scheme + "://" + r.Request.URL.Host}
}

func (g gateway) get(code int, target string) reply {
	g.t.Helper()
	a := g.farm.ask(http.MethodGet, g.url+target)
	if a.code != code {
		g.t.Fatalf("GET %s gives %d, want %d: %.200s", target, a.code, code, a.body)
	}
	return a
}

type listedTitle struct {
	URL      string
	Clusters []string
	Copies   int
	Conflict bool
}

// titles returns the catalogue by escaped path. It is empty until etcd has answered.
func (g gateway) titles() map[string]listedTitle {
	g.t.Helper()
	var library struct{ Titles []listedTitle }
	check(g.t, json.Unmarshal(g.farm.ask(http.MethodGet, g.url+"/api/library").body, &library))
	titles := map[string]listedTitle{}
	for _, title := range library.Titles {
		titles[title.URL] = title
	}
	return titles
}

// awaitCatalogue waits for so many titles, with so many copies in all.
func (g gateway) awaitCatalogue(titles, copies int) {
	g.t.Helper()
	eventually(g.t, fmt.Sprintf("there are %d titles with %d copies", titles, copies), func() bool {
		listed, n := g.titles(), 0
		for _, title := range listed {
			n += title.Copies
		}
		return len(listed) == titles && n == copies
	})
}

func (g gateway) status() (s struct{ Etcd, Leader bool }) {
	g.t.Helper()
	check(g.t, json.Unmarshal(g.get(http.StatusOK, "/api/status").body, &s))
	return s
}
