package web

import (
	_ "embed" // for the login page
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxTarget = 8 << 10 // bytes of a request's path and query
	maxBody   = 4 << 10
	// replyTimeout bounds a reply. A handler that sends video moves it on.
	replyTimeout = time.Minute
	// An address that shows maxGuesses wrong tokens is refused for the rest of guessWindow.
	maxGuesses  = 100
	guessWindow = 10 * time.Second
	maxGuessers = 4096

	loginPath = "/login"
)

//go:embed login.html
var loginPage string

// A guard decides which requests reach the handler.
type guard struct {
	hosts []string
	token Token

	mu      sync.Mutex
	guesses map[netip.Addr]int
	since   time.Time
}

func newGuard(hosts []string) *guard {
	machine, _ := os.Hostname() // then only the other names count
	g := &guard{}
	for _, host := range append(hosts, "localhost", machine) {
		g.hosts = append(g.hosts, canonicalHost(host))
	}
	return g
}

func canonicalHost(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// knows keeps out pages whose own name has been pointed at this server. An IP
// address cannot be such a name.
func (g *guard) knows(host string) bool {
	host = canonicalHost(host)
	_, err := netip.ParseAddr(host)
	return err == nil || host != "" && slices.Contains(g.hosts, host)
}

func (g *guard) wrap(h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'")
		control := http.NewResponseController(w)
		_ = control.SetWriteDeadline(time.Now().Add(replyTimeout)) // every connection here has deadlines
		if r.ContentLength != 0 {
			_ = control.SetReadDeadline(time.Now().Add(headerTimeout))
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		switch {
		case len(r.RequestURI) > maxTarget:
			http.Error(w, fmt.Sprintf("an address has at most %d bytes", maxTarget), http.StatusRequestURITooLong)
		case r.ContentLength > maxBody:
			header.Set("Connection", "close")
			http.Error(w, "the server is read-only", http.StatusRequestEntityTooLarge)
		case !g.knows(r.Host):
			http.Error(w, "the server is not known by that name; its administrator can add the name", http.StatusMisdirectedRequest)
		case g.token != "" && g.guessed(r, 0):
			header.Set("Retry-After", fmt.Sprint(guessWindow.Seconds()))
			http.Error(w, "too many wrong tokens", http.StatusTooManyRequests)
		case g.token != "" && r.URL.Path == loginPath && r.Method == http.MethodPost:
			g.login(w, r)
		case g.token != "" && !g.authorised(r):
			deny(w, r, "")
		default:
			h.ServeHTTP(w, r)
		}
	})
}

// cookie is what a browser shows once it has logged in. Its name depends on the
// token, since browsers send a cookie to every port of a host.
func (g *guard) cookie() *http.Cookie {
	return &http.Cookie{
		Name: "mrvfs_" + g.token.derive("name")[:8], Value: g.token.derive("cookie"),
		Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode,
	}
}

func (g *guard) authorised(r *http.Request) bool {
	want := g.cookie()
	scheme, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	cookie, err := r.Cookie(want.Name)
	if strings.EqualFold(scheme, "Bearer") && equal(strings.TrimSpace(bearer), string(g.token)) ||
		err == nil && equal(cookie.Value, want.Value) || g.token.signed(r.URL) {
		return true
	}
	if bearer != "" || err == nil || r.URL.Query().Has("signature") {
		g.guessed(r, 1)
	}
	return false
}

// guessed counts wrong guesses, and reports whether the client has had too many.
func (g *guard) guessed(r *http.Request, more int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.since) > guessWindow {
		g.guesses, g.since = map[netip.Addr]int{}, time.Now()
	}
	client := Client(r)
	if _, known := g.guesses[client]; more > 0 && (known || len(g.guesses) < maxGuessers) {
		g.guesses[client] += more
	}
	return g.guesses[client] >= maxGuesses
}

func (g *guard) login(w http.ResponseWriter, r *http.Request) {
	if !equal(strings.TrimSpace(r.PostFormValue("token")), string(g.token)) {
		g.guessed(r, 1)
		deny(w, r, "That is not the token.")
		return
	}
	cookie := g.cookie()
	cookie.Secure = r.TLS != nil
	http.SetCookie(w, cookie)
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

// deny asks for the token: a person by the login form, a program by a header.
func deny(w http.ResponseWriter, r *http.Request, complaint string) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="mrvfs"`)
	if r.URL.Path != "/" && r.URL.Path != loginPath {
		http.Error(w, "this server wants its token, as a bearer token", http.StatusUnauthorized)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; form-action 'self'")
	w.WriteHeader(http.StatusUnauthorized)
	fmt.Fprint(w, strings.Replace(loginPage, "<!-- complaint -->", complaint, 1))
}
