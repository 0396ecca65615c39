package board

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"mrvfs/fs/serve/web"
	"mrvfs/tools/internal/cluster/etcd"
)

// linkLife allows for clocks that differ.
const linkLife = time.Hour

// A Client makes requests of clusters. It signs each link and never sends the
// token, so whoever can announce a site in etcd does not learn it.
type Client struct {
	token web.Token
	http  *http.Client
}

// NewClient trusts the authorities in a PEM file, or else the system's.
func NewClient(token web.Token, authorities string) (*Client, error) {
	config, err := etcd.Trusting(authorities)
	if err != nil {
		return nil, err
	}
	return &Client{token, &http.Client{
		Transport:     &http.Transport{TLSClientConfig: config, DisableCompression: true, MaxIdleConnsPerHost: 32, IdleConnTimeout: 30 * time.Second},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// A StatusError is an answer other than 200.
type StatusError int

func (e StatusError) Error() string {
	return fmt.Sprintf("it answers %d %s", int(e), http.StatusText(int(e)))
}

// Get signs a link and fetches it. Errors name the host, and not the signature.
func (c *Client) Get(ctx context.Context, link *url.URL) (*http.Response, error) {
	c.token.Sign(link, time.Now().Add(linkLife))
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link.String(), nil)
	var response *http.Response
	if err == nil {
		response, err = c.http.Do(request)
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if err == nil && response.StatusCode != http.StatusOK {
		_ = response.Body.Close() // It is not read.
		err = StatusError(response.StatusCode)
	}
	if err != nil {
		return nil, fmt.Errorf("cluster %s: %w", link.Host, err)
	}
	return response, nil
}
