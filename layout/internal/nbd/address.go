package nbd

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

const (
	defaultPort    = "10809"
	defaultTimeout = 30 * time.Second
	// defaultPatience is short enough for parity to step in before a player's
	// buffer runs dry.
	defaultPatience = 500 * time.Millisecond
	// maxString is the protocol's limit on names and messages.
	maxString = 4096
)

// An Address is a parsed NBD URI.
type Address struct {
	Network, Target string // as net.Dial takes them
	Export          string

	secure       bool
	hostname     string        // that the server's certificate must bear
	certificates string        // a directory, laid out as for nbdkit and qemu
	timeout      time.Duration // of connecting, and of each request
	patience     time.Duration // how long requests wait for a lost connection
}

var scheme = regexp.MustCompile(`^(?i)nbds?(\+[a-z]+)?://`)

// IsAddress reports whether name is meant as an NBD URI.
func IsAddress(name string) bool { return scheme.MatchString(name) }

// ParseAddress parses nbd[s]://HOST[:PORT][/EXPORT] or
// nbd[s]+unix:///[EXPORT]?socket=PATH. Further parameters are tls-certificates,
// tls-hostname, timeout and reconnect.
func ParseAddress(uri string) (Address, error) {
	u, err := url.Parse(uri)
	if err != nil {
		return Address{}, fmt.Errorf("bad address: %w", errors.Unwrap(err))
	}
	kind, transport, _ := strings.Cut(u.Scheme, "+")
	a := Address{
		Export:   strings.TrimPrefix(u.Path, "/"),
		secure:   kind == "nbds",
		hostname: cmp.Or(u.Hostname(), "localhost"),
		timeout:  defaultTimeout,
		patience: defaultPatience,
	}
	switch {
	case !IsAddress(uri) || transport != "" && transport != "unix":
		return a, fmt.Errorf("unknown scheme %q: want nbd, nbds, nbd+unix or nbds+unix", u.Scheme)
	case u.User != nil || u.Fragment != "":
		return a, errors.New("bad address: it can have neither a user nor a fragment")
	case len(a.Export) > maxString:
		return a, fmt.Errorf("the export's name is longer than %d bytes", maxString)
	case transport == "unix" && u.Host == "":
		a.Network = "unix"
	case transport == "" && u.Hostname() != "":
		a.Network, a.Target = "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort))
	}
	if err := a.setParameters(u.RawQuery); err != nil {
		return a, err
	}
	if a.Target == "" {
		return a, errors.New("bad address: want nbd://HOST[:PORT][/EXPORT] or nbd+unix:///[EXPORT]?socket=PATH")
	}
	return a, nil
}

func (a *Address) setParameters(query string) error {
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return fmt.Errorf("bad address: %w", err)
	}
	for key := range parameters {
		switch value := parameters.Get(key); {
		case key == "socket" && a.Network == "unix":
			a.Target = value
		case key == "tls-certificates" && a.secure:
			a.certificates = value
		case key == "tls-hostname" && a.secure:
			a.hostname = value
		case key == "timeout":
			a.timeout, err = time.ParseDuration(value)
		case key == "reconnect":
			a.patience, err = time.ParseDuration(value)
		default:
			return fmt.Errorf("parameter %q is unknown, or does not go with this scheme", key)
		}
		if err != nil || a.timeout <= 0 || a.patience < 0 {
			return fmt.Errorf("parameter %q wants a duration such as 10s", key)
		}
	}
	return nil
}

// tlsConfig trusts the authority in the certificate directory, or else the
// system's. It presents a client certificate if the directory has one.
func (a Address) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: a.hostname, MinVersion: tls.VersionTLS12}
	if a.certificates == "" {
		return config, nil
	}
	path := func(name string) string { return filepath.Join(a.certificates, name) }
	authority, err := os.ReadFile(path("ca-cert.pem"))
	if err != nil {
		return nil, err
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s holds no certificate", path("ca-cert.pem"))
	}
	if _, err := os.Stat(path("client-cert.pem")); errors.Is(err, fs.ErrNotExist) {
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(path("client-cert.pem"), path("client-key.pem"))
	if err != nil {
		return nil, fmt.Errorf("client certificate: %w", err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}
