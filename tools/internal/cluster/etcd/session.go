package etcd

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"
)

// Term is how long a session's keys outlast its last renewal.
const Term = 5 * time.Second

// A Session keeps keys under a lease, so that they vanish with their owner. It
// is for one goroutine.
type Session struct {
	client  *Client
	lease   int64
	renewed time.Time
	// written holds a digest of each value under the lease.
	written map[string][sha256.Size]byte
}

// Session returns one that has no lease yet.
func (c *Client) Session() *Session { return &Session{client: c} }

type leaseMessage struct {
	ID  int64 `json:"ID,omitempty,string"`
	TTL int64 `json:"TTL,omitempty,string"`
}

// Renew keeps the lease alive, or takes a new one, which has no keys. It must
// be called several times a Term.
func (s *Session) Renew(ctx context.Context) error {
	if s.lease != 0 {
		var reply struct{ Result leaseMessage }
		if err := s.client.call(ctx, "lease/keepalive", leaseMessage{ID: s.lease}, &reply); err != nil {
			return err
		}
		if s.renewed = time.Now(); reply.Result.TTL > 0 {
			return nil
		}
	}
	var grant leaseMessage
	err := s.client.call(ctx, "lease/grant", leaseMessage{TTL: int64(Term / time.Second)}, &grant)
	s.lease, s.renewed, s.written = grant.ID, time.Now(), map[string][sha256.Size]byte{}
	return err
}

// Empty reports whether nothing has been put under the present lease.
func (s *Session) Empty() bool { return len(s.written) == 0 }

var errLapsed = errors.New("the lease in etcd has run out")

// Put sets a key, unless the session has given it that value already.
func (s *Session) Put(ctx context.Context, key string, value []byte) error {
	digest := sha256.Sum256(value)
	if s.written[key] == digest {
		return nil
	}
	if lease := s.lease; lease == 0 {
		return errLapsed
	} else if time.Since(s.renewed) > Term/3 { // a long series of puts
		if err := s.Renew(ctx); err != nil {
			return err
		}
		if s.lease != lease {
			return errLapsed
		}
	}
	request := s.client.one(key)
	request.Value, request.Lease = value, s.lease
	delete(s.written, key) // a put that fails may still take effect
	err := s.client.call(ctx, "kv/put", request, &struct{}{})
	if err == nil {
		s.written[key] = digest
	}
	return err
}

// Claim takes a key if it is free, and reports whether the session holds it.
func (s *Session) Claim(ctx context.Context, key string, value []byte) (bool, error) {
	var holder rangeReply
	if err := s.client.call(ctx, "kv/range", s.client.one(key), &holder); err != nil {
		return false, err
	}
	if len(holder.Pairs) > 0 {
		return holder.Pairs[0].Lease == s.lease, nil
	}
	type comparison struct {
		Key      []byte `json:"key"`
		Target   string `json:"target"`
		Revision int64  `json:"create_revision,string"`
	}
	put := s.client.one(key)
	put.Value, put.Lease = value, s.lease
	request := struct {
		Compare []comparison            `json:"compare"`
		Success []map[string]keyRequest `json:"success"`
	}{[]comparison{{Key: put.Key, Target: "CREATE"}}, []map[string]keyRequest{{"request_put": put}}}
	var reply struct{ Succeeded bool }
	err := s.client.call(ctx, "kv/txn", request, &reply)
	return reply.Succeeded, err
}

// Close removes the session's keys at once, if etcd answers soon.
func (s *Session) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), timeout/2)
	defer cancel()
	if s.lease != 0 {
		_ = s.client.call(ctx, "lease/revoke", leaseMessage{ID: s.lease}, &struct{}{}) // Otherwise it runs out.
	}
	s.lease = 0
}
