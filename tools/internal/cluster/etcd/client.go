// Package etcd is a client for the few calls that clusters need, through the
// JSON API that every etcd from 3.4 on serves. docs/cluster.md says why it is
// not etcd's own client.
package etcd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// timeout is short, so that a lease outlasts a member of etcd that hangs.
	timeout  = 2 * time.Second
	maxReply = 16 << 20
	maxKeys  = 50_000
)

// A Client reaches the keys under its address's name. It is safe for
// concurrent use.
type Client struct {
	hosts  []string
	scheme string
	prefix string
	http   *http.Client
	// current indexes the host that is asked first.
	current atomic.Int32
}

// New returns a client. It does not connect yet.
func New(a Address) (*Client, error) {
	config, err := a.tlsConfig()
	if err != nil {
		return nil, fmt.Errorf("etcd %s: %w", a.hosts[0], err)
	}
	c := &Client{hosts: a.hosts, scheme: "http", prefix: a.name + "/", http: &http.Client{
		Transport: &http.Transport{TLSClientConfig: config}, Timeout: timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if a.secure {
		c.scheme = "https"
	}
	return c, nil
}

// call tries each host once. Every request here may be repeated.
func (c *Client) call(ctx context.Context, method string, request, reply any) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	var failures []error
	for first := int(c.current.Load()); len(failures) < len(c.hosts); {
		i := (first + len(failures)) % len(c.hosts)
		if err = c.post(ctx, c.scheme+"://"+c.hosts[i]+"/v3/"+method, body, reply); err == nil {
			c.current.Store(int32(i))
			return nil
		}
		failures = append(failures, fmt.Errorf("etcd %s: %w", c.hosts[i], err))
	}
	return errors.Join(failures...)
}

func (c *Client) post(ctx context.Context, url string, body []byte, reply any) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	// A member that is cut off from the others must not answer from its own state.
	request.Header.Set("Grpc-Metadata-Hasleader", "true")
	response, err := c.http.Do(request)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	switch {
	case err != nil:
		return err
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s: %.200q", response.Status, bytes.TrimSpace(text))
	case !bytes.Contains(text, []byte(`"header"`)):
		return fmt.Errorf("unexpected answer %.200q", bytes.TrimSpace(text))
	}
	return json.Unmarshal(text, reply)
}

// A keyRequest holds the fields of etcd's range, put and delete requests.
type keyRequest struct {
	Key      []byte `json:"key"`
	End      []byte `json:"range_end,omitempty"`
	Value    []byte `json:"value,omitempty"`
	Lease    int64  `json:"lease,omitempty,string"`
	Limit    int64  `json:"limit,omitempty,string"`
	KeysOnly bool   `json:"keys_only,omitempty"`
}

type rangeReply struct {
	Pairs []struct {
		Key      []byte `json:"key"`
		Value    []byte `json:"value"`
		Revision int64  `json:"mod_revision,string"`
		Lease    int64  `json:"lease,string"`
	} `json:"kvs"`
	More bool `json:"more"`
}

func (c *Client) one(key string) keyRequest { return keyRequest{Key: []byte(c.prefix + key)} }

// under covers the keys that begin with prefix. All keys are ASCII.
func (c *Client) under(prefix string) keyRequest {
	return keyRequest{Key: []byte(c.prefix + prefix), End: []byte(c.prefix + prefix + "\xff")}
}

// Get returns the value of a key, or nil if there is none.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) {
	var reply rangeReply
	if err := c.call(ctx, "kv/range", c.one(key), &reply); err != nil || len(reply.Pairs) == 0 {
		return nil, err
	}
	return reply.Pairs[0].Value, nil
}

// A Revision changes whenever its key is written.
type Revision int64

// List returns all keys as they were at one moment.
func (c *Client) List(ctx context.Context) (map[string]Revision, error) {
	request := c.under("")
	request.KeysOnly, request.Limit = true, maxKeys
	var reply rangeReply
	if err := c.call(ctx, "kv/range", request, &reply); err != nil {
		return nil, err
	}
	if reply.More {
		return nil, fmt.Errorf("etcd has more than %d keys under %s", maxKeys, c.prefix)
	}
	keys := map[string]Revision{}
	for _, pair := range reply.Pairs {
		keys[strings.TrimPrefix(string(pair.Key), c.prefix)] = Revision(pair.Revision)
	}
	return keys, nil
}

// Delete removes the keys that begin with prefix, all at once.
func (c *Client) Delete(ctx context.Context, prefix string) error {
	return c.call(ctx, "kv/deleterange", c.under(prefix), &struct{}{})
}
