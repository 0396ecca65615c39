package etcd

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for text, want := range map[string]string{
		"h":                                  "{[h:2379] mrvfs false }",
		"etcd://a:1,[::1]:2/films":           "{[a:1 [::1]:2] films false }",
		"etcds://h/?tls-certificates=/a%20b": "{[h:2379] mrvfs true /a b}",
		"":                                   "is not HOST:PORT",
		"http://h":                           "want etcd://",
		"etcd://u@h":                         "is not HOST:PORT",
		"h:0":                                "no port 0",
		"h:65536":                            "no port 65536",
		"h/a/b":                              "the name after the slash",
		"h?tls-certificates=d":               "with etcds://",
		"a,b,c,d,e,f,g,h,i,j":                "at most 9",
	} {
		if got := fmt.Sprint(ParseAddress(text)); !strings.Contains(got, want) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("etcds://a:1,[::1]/n?tls-certificates=/d")
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if err != nil {
			return
		}
		for _, host := range a.hosts {
			if u, err := url.Parse("http://" + host + "/v3"); err == nil && (u.Host != host || u.Path != "/v3") {
				t.Errorf("host %q makes the URL %v", host, u)
			}
		}
	})
}

// The tests in tests/ use a real etcd. This one is about what else may answer.
func TestAHostThatIsNoEtcdIsNamedAndPassedOver(t *testing.T) {
	host := func(code int, body string) string {
		s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(code)
			fmt.Fprint(w, body)
		}))
		t.Cleanup(s.Close)
		return s.Listener.Addr().String()
	}
	get := func(hosts ...string) ([]byte, error) {
		c, err := New(Address{hosts: hosts, name: defaultName})
		if err != nil {
			t.Fatal(err)
		}
		return c.Get(t.Context(), "key")
	}
	wrong := []string{host(404, "gone"), host(200, "<html>"), host(200, "{}"), host(200, `{"header":`)}
	_, err := get(wrong...)
	for _, h := range wrong {
		if err == nil || !strings.Contains(err.Error(), "etcd "+h) {
			t.Errorf("the error does not name %s: %v", h, err)
		}
	}
	if value, err := get(append(wrong, host(200, `{"header":{},"kvs":[{"value":"aGk="}]}`))...); string(value) != "hi" {
		t.Errorf("got %q, %v", value, err)
	}
}
