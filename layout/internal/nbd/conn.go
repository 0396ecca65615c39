package nbd

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"
)

// The words of the transmission phase. Structured replies are never asked for.
const (
	requestMagic = 0x25609513
	replyMagic   = 0x67446698
	requestSize  = 28
	replySize    = 16

	cmdFlagFUA = 1 << 0
)

type command uint16

const (
	cmdRead       command = 0
	cmdWrite      command = 1
	cmdDisconnect command = 2
	cmdFlush      command = 3
)

var (
	errProtocol = errors.New("the server broke the protocol")
	errTimeout  = errors.New("the server does not answer")
	errHungUp   = errors.New("the server hung up")
	errShutdown = errors.New("the server is shutting down")
)

// A brokenError is the failure of a connection rather than of one request.
type brokenError struct{ cause error }

func (e brokenError) Error() string { return "connection lost: " + e.cause.Error() }

func (e brokenError) Unwrap() []error { return []error{e.cause, syscall.EIO} }

// A call is one request in flight.
type call struct {
	into [][]byte // where a read's data goes
	// done gets one value, after which into is no longer touched.
	done  chan error
	timer *time.Timer
}

// A conn is one connection, with any number of requests in flight. Callers
// send for themselves, and one goroutine receives for all.
type conn struct {
	export
	socket  io.Closer // under the TLS, if any: closing it never blocks
	stream  io.ReadWriter
	timeout time.Duration
	// ended is closed when the connection is lost and every call has its answer.
	ended chan struct{}

	sending sync.Mutex // keeps a request's bytes together

	mu      sync.Mutex // guards the fields below
	cookie  uint64
	pending map[uint64]*call
	err     error // why the connection ended; set once, before ended is closed
}

func newConn(socket io.Closer, stream io.ReadWriter, e export, timeout time.Duration) *conn {
	c := &conn{
		export: e, socket: socket, stream: stream, timeout: timeout,
		ended: make(chan struct{}), pending: map[uint64]*call{},
	}
	go c.receive()
	return c
}

// transfer reads or writes, in as many requests as the server's limit needs.
func (c *conn) transfer(cmd command, bufs [][]byte, off int64) error {
	var calls []*call
	for _, p := range split(bufs, c.maxPayload) {
		calls = append(calls, c.send(cmd, p, off))
		off += int64(p.length)
	}
	var failure error
	for _, call := range calls {
		if err := <-call.done; failure == nil {
			failure = err
		}
	}
	return failure
}

// flush waits for the server's cache. A server that offers no flush either has
// no cache or has been told to write through it.
func (c *conn) flush() error {
	if c.flags&flagSendFlush == 0 {
		return nil
	}
	return <-c.send(cmdFlush, payload{}, 0).done
}

// A payload is the buffers of one request.
type payload struct {
	bufs   [][]byte
	length int
}

func split(bufs [][]byte, limit int) []payload {
	var all []payload
	for _, b := range bufs {
		for len(b) > 0 {
			if len(all) == 0 || all[len(all)-1].length == limit {
				all = append(all, payload{})
			}
			p := &all[len(all)-1]
			n := min(len(b), limit-p.length)
			p.bufs, p.length, b = append(p.bufs, b[:n]), p.length+n, b[n:]
		}
	}
	return all
}

func (c *conn) send(cmd command, p payload, off int64) *call {
	call := &call{done: make(chan error, 1)}
	if cmd == cmdRead {
		call.into = p.bufs
	}
	cookie, err := c.register(call)
	if err != nil {
		call.done <- err
		return call
	}
	var flags uint16
	if cmd == cmdWrite && c.flags&(flagSendFlush|flagSendFUA) == flagSendFUA {
		flags = cmdFlagFUA
	}
	message := net.Buffers{header(cmd, flags, cookie, off, p.length)}
	if cmd == cmdWrite {
		message = append(message, p.bufs...)
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	if _, err := message.WriteTo(c.stream); err != nil {
		c.fail(err)
	}
	return call
}

func header(cmd command, flags uint16, cookie uint64, off int64, length int) []byte {
	h := be.AppendUint32(make([]byte, 0, requestSize), requestMagic)
	h = be.AppendUint16(be.AppendUint16(h, flags), uint16(cmd))
	h = be.AppendUint64(be.AppendUint64(h, cookie), uint64(off))
	return be.AppendUint32(h, uint32(length))
}

func (c *conn) register(call *call) (cookie uint64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return 0, c.err
	}
	c.cookie++
	c.pending[c.cookie] = call
	call.timer = time.AfterFunc(c.timeout, func() { c.fail(fmt.Errorf("%w within %v", errTimeout, c.timeout)) })
	return c.cookie, nil
}

// fail ends the connection. The first cause is the one that is kept.
func (c *conn) fail(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = brokenError{cause}
		_ = c.socket.Close() // It only wakes the receiver and the senders.
	}
}

func (c *conn) receive() {
	r := bufio.NewReader(c.stream)
	var err error
	for err == nil {
		err = c.receiveReply(r)
	}
	if errors.Is(err, io.EOF) { // No caller may take this for the end of a file.
		err = errHungUp
	}
	c.fail(err)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range c.pending {
		call.finish(c.err)
	}
	close(c.ended)
}

// receiveReply answers one call, or leaves it pending and returns an error.
func (c *conn) receiveReply(r io.Reader) error {
	var reply [replySize]byte
	if _, err := io.ReadFull(r, reply[:]); err != nil {
		return err
	}
	errno, cookie := syscall.Errno(be.Uint32(reply[4:])), be.Uint64(reply[8:])
	c.mu.Lock()
	call := c.pending[cookie]
	c.mu.Unlock()
	var result error
	switch {
	case be.Uint32(reply[:]) != replyMagic || call == nil:
		return errProtocol
	case errno == syscall.ESHUTDOWN:
		return errShutdown
	case errno != 0: // The protocol's error numbers are those of Linux.
		result = fmt.Errorf("the server reports: %w", errno)
	default:
		for _, b := range call.into {
			if _, err := io.ReadFull(r, b); err != nil {
				return err
			}
		}
	}
	c.mu.Lock()
	delete(c.pending, cookie)
	c.mu.Unlock()
	call.finish(result)
	return nil
}

func (c *call) finish(err error) {
	c.timer.Stop()
	c.done <- err
}

// close says goodbye, if that can be done promptly, and ends the connection.
func (c *conn) close() {
	defer time.AfterFunc(time.Second, func() { c.fail(net.ErrClosed) }).Stop()
	c.sending.Lock()
	_, _ = c.stream.Write(header(cmdDisconnect, 0, 0, 0, 0))
	c.sending.Unlock()
	c.fail(net.ErrClosed)
	<-c.ended
}
