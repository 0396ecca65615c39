package web

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxToken = 1024

// A Token is the secret that opens a server. The empty one opens a server that
// has none.
type Token string

// ReadToken reads a file of one line, in UTF-8 or, with a byte-order mark, UTF-16.
func ReadToken(name string) (Token, error) {
	f, err := os.Open(name)
	if err != nil {
		return "", fmt.Errorf("token file: %w", err)
	}
	defer f.Close()
	text, err := io.ReadAll(transform.NewReader(io.LimitReader(f, 4*maxToken), unicode.BOMOverride(transform.Nop)))
	if err != nil {
		return "", fmt.Errorf("token file %s: %w", name, err)
	}
	token := strings.TrimSpace(string(text))
	if token == "" || len(token) > maxToken || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", fmt.Errorf("token file %s must hold one line of 1 to %d printable ASCII characters", name, maxToken)
	}
	return Token(token), nil
}

// derive returns a secret for one purpose, from which the token cannot be told.
func (t Token) derive(purpose string) string {
	mac := hmac.New(sha256.New, []byte(t))
	mac.Write([]byte(purpose))
	return hex.EncodeToString(mac.Sum(nil))
}

// Sign lets a link be fetched without the token until the given time. It is for
// players, which are handed an address and nothing else.
func (t Token) Sign(link *url.URL, until time.Time) {
	if t == "" {
		return
	}
	query, expires := link.Query(), strconv.FormatInt(until.Unix(), 10)
	query.Set("expires", expires)
	query.Set("signature", t.derive("link "+expires+" "+link.Path))
	link.RawQuery = query.Encode()
}

func (t Token) signed(link *url.URL) bool {
	query := link.Query()
	expires, err := strconv.ParseInt(query.Get("expires"), 10, 64)
	return err == nil && time.Now().Unix() <= expires &&
		equal(query.Get("signature"), t.derive("link "+query.Get("expires")+" "+link.Path))
}

// equal takes a time that says nothing about either secret.
func equal(a, b string) bool {
	x, y := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return hmac.Equal(x[:], y[:])
}
