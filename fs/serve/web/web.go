// Package web is the front door that the HTTP server of a volume and the
// gateway share: the listener, TLS, the token, the check of the Host header, and
// the limits on requests. docs/http.md states the rules.
package web

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	maxConnections = 4096
	maxHeaderBytes = 16 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = time.Minute
	// maxUnsent keeps a socket from swallowing seconds of video, which would hide
	// from the scheduler where a player is.
	maxUnsent = 128 << 10
)

// An Endpoint says where and to whom a server answers.
type Endpoint struct {
	// Address is HOST:PORT. A bare port, with or without a colon, is on loopback.
	Address string
	// TokenFile holds the token that every request must then show. An address
	// that is not loopback needs one.
	TokenFile string
	// CertFile and KeyFile, in PEM, turn TLS on.
	CertFile, KeyFile string
	// Hosts are the names by which clients may call the server, besides IP
	// addresses, localhost, the machine's name and the host of Address.
	Hosts []string
}

// A Server is a bound endpoint.
type Server struct {
	listener net.Listener
	url      string
	guard    *guard
	http     *http.Server
	requests sync.WaitGroup
	// closing is held for reading by whoever adds to requests.
	closing sync.RWMutex
	closed  bool
}

// Listen checks an endpoint and binds it. Connections wait until Serve.
func Listen(e Endpoint) (*Server, error) {
	host, port, err := splitAddress(e.Address)
	if err != nil {
		return nil, err
	}
	address, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("address %s: %w", e.Address, err)
	}
	g := newGuard(append([]string{host}, e.Hosts...))
	if e.TokenFile != "" {
		if g.token, err = ReadToken(e.TokenFile); err != nil {
			return nil, err
		}
	} else if !address.IP.IsLoopback() {
		return nil, fmt.Errorf("address %s is not loopback, so it needs a token file", e.Address)
	}
	config, err := tlsConfig(e)
	if err != nil {
		return nil, err
	}
	tcp, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, err
	}
	s := &Server{listener: &limitedListener{TCPListener: tcp, slots: make(chan struct{}, maxConnections)}, guard: g, url: "http://"}
	if config != nil {
		s.listener, s.url = tls.NewListener(s.listener, config), "https://"
	}
	if address.IP.IsUnspecified() {
		host, _ = os.Hostname() // without one the address stays incomplete
	}
	_, port, _ = net.SplitHostPort(tcp.Addr().String())
	s.url += net.JoinHostPort(host, port)
	return s, nil
}

func splitAddress(address string) (host, port string, err error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	if host, port, err = net.SplitHostPort(address); err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", "", fmt.Errorf("%q is neither a port nor HOST:PORT", strings.TrimPrefix(address, ":"))
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return host, port, nil
}

func tlsConfig(e Endpoint) (*tls.Config, error) {
	if e.CertFile == "" && e.KeyFile == "" {
		return nil, nil
	}
	if e.CertFile == "" || e.KeyFile == "" {
		return nil, errors.New("TLS needs both a certificate and a key")
	}
	pair, err := tls.LoadX509KeyPair(e.CertFile, e.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", e.CertFile, e.KeyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// URL returns the address of the server, such as http://127.0.0.1:8080.
func (s *Server) URL() string { return s.url }

// Token returns the server's token, which is empty if it has none.
func (s *Server) Token() Token { return s.guard.token }

// Serve passes the requests that the endpoint allows to h, until Close. It
// returns at once.
func (s *Server) Serve(h http.Handler, log *slog.Logger) {
	guarded := s.guard.wrap(h)
	s.http = &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !s.enter() {
				http.Error(w, "the server is stopping", http.StatusServiceUnavailable)
				return
			}
			defer s.requests.Done()
			guarded.ServeHTTP(w, r)
		}),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	go func() {
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("HTTP has stopped", "cause", err)
		}
	}()
}

func (s *Server) enter() bool {
	s.closing.RLock()
	defer s.closing.RUnlock()
	if !s.closed {
		s.requests.Add(1)
	}
	return !s.closed
}

// Close breaks all connections, and returns when no request is being served.
func (s *Server) Close() error {
	s.closing.Lock()
	s.closed = true
	s.closing.Unlock()
	defer s.requests.Wait()
	if s.http == nil {
		return s.listener.Close()
	}
	return s.http.Close()
}

// A limitedListener hangs up at once on connections past its limit.
type limitedListener struct {
	*net.TCPListener
	slots chan struct{}
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		c, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		select {
		case l.slots <- struct{}{}:
			limitUnsent(c)
			return &slotConn{TCPConn: c, free: sync.OnceFunc(func() { <-l.slots })}, nil
		default:
			_ = c.Close() // nothing was sent
		}
	}
}

// limitUnsent is only an optimisation, so it may fail.
func limitUnsent(c syscall.Conn) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
	}
}

type slotConn struct {
	*net.TCPConn
	free func()
}

func (c *slotConn) Close() error {
	defer c.free()
	return c.TCPConn.Close()
}

// Client returns the IP address that a request comes from.
func Client(r *http.Request) netip.Addr {
	address, _ := netip.ParseAddrPort(r.RemoteAddr) // all that are not IP count as one
	return address.Addr()
}
