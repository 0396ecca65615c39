// Package nbd is a client of the Network Block Device protocol that keeps many
// requests in flight and survives a lost connection when that is safe.
//
// It is safe only if nothing written is in doubt. A write that was not flushed
// when the connection ended may have died with the server's cache, or may still
// be carried out after later ones. The client then fails for good, and the
// volume treats the disk as dead. Otherwise it reconnects, checks that the
// export still holds the last thing written to it, and repeats its reads.
package nbd

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"sync"
	"syscall"
	"time"
)

// Alignment is what offsets and lengths must be multiples of.
const Alignment = 4096

const (
	// maxAttempts bounds the connections that one request may see end.
	maxAttempts = 3
	minBackoff  = 10 * time.Millisecond
	maxBackoff  = 250 * time.Millisecond
)

var errChanged = errors.New("the export is no longer the disk that was opened")

// A witness is a block by which the export is recognised after reconnecting.
type witness struct {
	offset int64
	sum    uint32
}

// A Client is an open export. Its methods may be called concurrently.
type Client struct {
	address  Address
	size     int64
	writable bool
	stop     context.CancelFunc
	stopped  chan struct{} // closed when supervise has returned

	mu sync.Mutex // guards the fields below
	// conn is nil from lostAt until a new connection is made.
	conn   *conn
	lostAt time.Time
	// changed is closed and replaced whenever conn or fatal changes.
	changed chan struct{}
	outage  error // why there is no connection
	fatal   error // why there will be no other
	// Counts of writes. Those begun but not flushed are in doubt.
	begun, done, flushed uint64
	witness              witness
}

// Dial opens an export. It refuses a read-only one if writable is set.
func Dial(a Address, writable bool) (*Client, error) {
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{address: a, writable: writable, stop: stop, stopped: make(chan struct{}), changed: make(chan struct{})}
	conn, sum, err := c.connect(ctx, 0)
	if err != nil {
		stop()
		return nil, err
	}
	c.conn, c.size, c.witness.sum = conn, conn.size, sum
	go c.supervise(ctx, conn)
	return c, nil
}

// connect makes a connection and returns the checksum of the block at off.
func (c *Client) connect(ctx context.Context, off int64) (*conn, uint32, error) {
	conn, err := dial(ctx, c.address)
	if err != nil {
		return nil, 0, err
	}
	defer context.AfterFunc(ctx, func() { conn.fail(net.ErrClosed) })()
	block := make([]byte, Alignment)
	switch {
	case c.writable && conn.flags&flagReadOnly != 0:
		err = fmt.Errorf("the export is read-only: %w", syscall.EROFS)
	case off <= conn.size-Alignment:
		err = conn.transfer(cmdRead, [][]byte{block}, off)
	}
	if err != nil {
		conn.close()
		return nil, 0, err
	}
	return conn, crc32.ChecksumIEEE(block), nil
}

// Size returns the export's size in bytes.
func (c *Client) Size() int64 { return c.size }

// Read fills bufs from the offset off.
func (c *Client) Read(bufs [][]byte, off int64) error {
	return c.retry(func(conn *conn) error { return conn.transfer(cmdRead, bufs, off) })
}

// Write writes bufs at the offset off.
func (c *Client) Write(bufs [][]byte, off int64) error {
	if !c.writable {
		return syscall.EBADF
	}
	conn, err := c.acquire(nil, func() { c.begun++ })
	if err != nil {
		return err
	}
	err = conn.transfer(cmdWrite, bufs, off)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.done++
	if err == nil && len(bufs) > 0 && len(bufs[0]) >= Alignment {
		c.witness = witness{off, crc32.ChecksumIEEE(bufs[0][:Alignment])}
	}
	return err
}

// Flush makes every write that has returned durable.
func (c *Client) Flush() error {
	if !c.writable {
		return nil
	}
	c.mu.Lock()
	covered := c.done
	c.mu.Unlock()
	if err := c.retry((*conn).flush); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flushed = max(c.flushed, covered)
	return nil
}

// Close ends the connection. It does not flush.
func (c *Client) Close() {
	c.stop()
	<-c.stopped
}

// retry runs a request that can be repeated without harm. One that has timed
// out is not repeated: its caller has waited long enough.
func (c *Client) retry(request func(*conn) error) (err error) {
	var conn *conn
	for range maxAttempts {
		if conn, err = c.acquire(conn, func() {}); err != nil {
			return err
		}
		err = request(conn)
		if _, broken := errors.AsType[brokenError](err); !broken || errors.Is(err, errTimeout) {
			break
		}
	}
	return err
}

// acquire returns a connection other than spent, and calls taken with mu held.
// During an outage it waits until the outage has outlasted the patience.
func (c *Client) acquire(spent *conn, taken func()) (*conn, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		var expired <-chan time.Time
		switch {
		case c.fatal != nil:
			return nil, c.fatal
		case c.conn == nil:
			left := c.address.patience - time.Since(c.lostAt)
			if left <= 0 {
				return nil, c.outage
			}
			expired = time.After(left)
		case c.conn != spent:
			taken()
			return c.conn, nil
		}
		changed := c.changed
		c.mu.Unlock()
		select {
		case <-changed:
		case <-expired:
		}
		c.mu.Lock()
	}
}

// update changes the state and wakes those who wait for a connection.
func (c *Client) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	close(c.changed)
	c.changed = make(chan struct{})
}

// supervise replaces each connection that ends, until that is no longer safe
// or ctx ends.
func (c *Client) supervise(ctx context.Context, conn *conn) {
	defer close(c.stopped)
	var err error
	for err == nil {
		select {
		case <-ctx.Done():
			conn.close()
			err = net.ErrClosed
		case <-conn.ended:
			conn, err = c.reconnect(ctx, conn.err)
		}
	}
	c.update(func() { c.fatal = err })
}

func (c *Client) reconnect(ctx context.Context, cause error) (*conn, error) {
	var (
		fatal error
		known witness
	)
	c.update(func() {
		if c.begun > c.flushed {
			fatal = fmt.Errorf("%w; writes that were not flushed may be lost", cause)
		}
		c.conn, c.lostAt, c.outage, c.fatal, known = nil, time.Now(), cause, fatal, c.witness
	})
	for backoff := minBackoff; fatal == nil; backoff = min(2*backoff, maxBackoff) {
		select {
		case <-ctx.Done():
			return nil, net.ErrClosed
		case <-time.After(backoff):
		}
		switch conn, sum, err := c.connect(ctx, known.offset); {
		case err != nil:
			c.update(func() { c.outage = fmt.Errorf("%w; reconnecting: %s", cause, err.Error()) })
		case conn.size < c.size || sum != known.sum:
			conn.close()
			fatal = brokenError{errChanged}
		default:
			c.update(func() { c.conn = conn })
			return conn, nil
		}
	}
	return nil, fatal
}
