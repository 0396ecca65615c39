package etcd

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
	"strconv"
	"strings"
)

const (
	defaultPort = "2379"
	defaultName = "mrvfs"
	maxHosts    = 9
)

var (
	hostSyntax = regexp.MustCompile(`^(\[[0-9A-Fa-f:.]+\]|[0-9A-Za-z._-]+)(?::([0-9]+))?$`)
	nameSyntax = regexp.MustCompile(`^[0-9A-Za-z._-]{1,64}$`)
)

// An Address names the members of an etcd, and a space of keys in it.
type Address struct {
	hosts        []string
	name         string
	secure       bool
	certificates string
}

// ParseAddress reads [etcd[s]://]HOST[:PORT][,HOST...][/NAME][?tls-certificates=DIR].
func ParseAddress(text string) (Address, error) {
	a, err := parseAddress(text)
	if err != nil {
		return Address{}, fmt.Errorf("etcd address %q: %w", text, err)
	}
	return a, nil
}

func parseAddress(text string) (a Address, err error) {
	if scheme, rest, ok := strings.Cut(text, "://"); ok {
		if text, a.secure = rest, scheme == "etcds"; !a.secure && scheme != "etcd" {
			return a, errors.New("want etcd://HOST:PORT, or etcds:// for TLS")
		}
	}
	text, query, _ := strings.Cut(text, "?")
	hosts, name, _ := strings.Cut(text, "/")
	if a.name = cmp.Or(name, defaultName); !nameSyntax.MatchString(a.name) {
		return a, errors.New("the name after the slash has up to 64 letters, digits, dots, dashes and underscores")
	}
	for host := range strings.SplitSeq(hosts, ",") {
		match := hostSyntax.FindStringSubmatch(host)
		if match == nil {
			return a, fmt.Errorf("%q is not HOST:PORT", host)
		}
		port := cmp.Or(match[2], defaultPort)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return a, fmt.Errorf("there is no port %s", port)
		}
		if a.hosts = append(a.hosts, net.JoinHostPort(strings.Trim(match[1], "[]"), port)); len(a.hosts) > maxHosts {
			return a, fmt.Errorf("name at most %d hosts", maxHosts)
		}
	}
	if query == "" {
		return a, nil
	}
	dir, ok := strings.CutPrefix(query, "tls-certificates=")
	if !ok || !a.secure || dir == "" {
		return a, errors.New("the only parameter is tls-certificates=DIR, with etcds://")
	}
	a.certificates, err = url.PathUnescape(dir)
	return a, err
}

// tlsConfig reads the same files as for an nbds:// disk.
func (a Address) tlsConfig() (*tls.Config, error) {
	if a.certificates == "" {
		return nil, nil
	}
	config, err := Trusting(filepath.Join(a.certificates, "ca-cert.pem"))
	if err != nil {
		return nil, err
	}
	cert := filepath.Join(a.certificates, "client-cert.pem")
	if _, err := os.Stat(cert); errors.Is(err, fs.ErrNotExist) {
		return config, nil
	}
	pair, err := tls.LoadX509KeyPair(cert, filepath.Join(a.certificates, "client-key.pem"))
	if err != nil {
		return nil, fmt.Errorf("certificate %s: %w", cert, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

// Trusting returns a client's configuration that trusts the authorities in a
// PEM file, or the system's if the name is empty.
func Trusting(file string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if file == "" {
		return config, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", file)
	}
	return config, nil
}
