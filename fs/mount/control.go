package mount

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"mrvfs/fs/internal/rpc"
	"mrvfs/fs/internal/volume"
)

const (
	// clientPatience is how long a client may take to send or take a message.
	clientPatience = 10 * time.Second
	// maxGuests bounds the connections of users who may only ask for the status.
	maxGuests = 32
)

var errUnmounting = fmt.Errorf("the volume is being unmounted: %w", syscall.ESHUTDOWN)

// A controller answers package control. See package rpc for the protocol.
type controller struct {
	server   *Server
	listener *net.UnixListener
	guests   chan struct{}
	// ending is cancelled when jobs must stop.
	ending context.Context
	end    context.CancelFunc

	// mu orders the additions to jobs and clients before the waits for them.
	mu      sync.Mutex
	jobs    sync.WaitGroup // requests that are using the volume
	clients sync.WaitGroup // requests that are owed a final reply
}

func newController(s *Server, source string) (*controller, error) {
	listener, err := net.ListenUnix("unix", rpc.Address(source))
	if err != nil {
		return nil, fmt.Errorf("cannot open the control socket: %w", err)
	}
	c := &controller{server: s, listener: listener, guests: make(chan struct{}, maxGuests)}
	c.ending, c.end = context.WithCancel(context.Background())
	return c, nil
}

func (c *controller) accept() {
	for {
		conn, err := c.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			c.server.options.Log.Warn("cannot accept a command", "cause", err)
			time.Sleep(time.Second) // Descriptors or memory must come free first.
			continue
		}
		go c.converse(&client{conn: conn, requests: rpc.NewRequests(conn)})
	}
}

// enter counts the caller into a group, unless the mount is winding down.
func (c *controller) enter(group *sync.WaitGroup) (leave func(), err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ending.Err() != nil {
		return nil, errUnmounting
	}
	group.Add(1)
	return group.Done, nil
}

// beginJob keeps the volume open until end is called.
func (c *controller) beginJob() (end func(), err error) { return c.enter(&c.jobs) }

// stopJobs returns when no request uses the volume and none can start.
func (c *controller) stopJobs() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.jobs.Wait()
}

// close returns when every request under way has had its final reply.
func (c *controller) close() {
	c.stopJobs()
	_ = c.listener.Close() // It holds no data.
	c.clients.Wait()
}

func (c *controller) converse(cl *client) {
	defer cl.conn.Close()
	if err := c.admit(cl); err != nil {
		cl.finish(nil, err)
		return
	}
	if !cl.privileged {
		defer func() { <-c.guests }()
	}
	request, err := cl.first()
	if err != nil {
		cl.finish(nil, err)
		return
	}
	leave, err := c.enter(&c.clients)
	if err != nil {
		cl.finish(nil, err)
		return
	}
	defer leave()
	if request.Operation == rpc.Unmount {
		cl.finish(nil, c.watchUnmount(cl))
	} else {
		cl.finish(c.runJob(cl, request))
	}
}

// admit finds out who the client is, and gives a guest one of the places for guests.
func (c *controller) admit(cl *client) (err error) {
	if cl.uid, err = rpc.Peer(cl.conn); err != nil {
		return err
	}
	if cl.privileged = cl.uid == 0 || int(cl.uid) == os.Geteuid(); cl.privileged {
		return nil
	}
	if !c.server.options.AllowOther {
		return fmt.Errorf("the volume is mounted for its owner alone: %w", syscall.EACCES)
	}
	select {
	case c.guests <- struct{}{}:
		return nil
	default:
		return fmt.Errorf("more than %d commands of other users at once: %w", maxGuests, syscall.EAGAIN)
	}
}

// watchUnmount waits for the client to detach the mount, and returns how the
// volume closed.
func (c *controller) watchUnmount(cl *client) error {
	cl.send(rpc.Reply{})
	next := make(chan error, 1)
	go func() {
		_, err := cl.requests.Next()
		next <- err
	}()
	select {
	case err := <-next:
		if err == nil {
			err = c.server.detached()
		}
		if err != nil {
			return err
		}
	case <-c.server.closed:
	}
	<-c.server.closed
	if err := c.server.closeErr; err != nil {
		return fmt.Errorf("unmounted, but not all data reached the disks: %w", err)
	}
	return nil
}

// A client is one connection from package control.
type client struct {
	conn       *net.UnixConn
	requests   rpc.Requests
	uid        uint32
	privileged bool // root or the mount's owner
}

// first reads the request and checks that the client may make it.
func (cl *client) first() (rpc.Request, error) {
	if err := cl.conn.SetReadDeadline(time.Now().Add(clientPatience)); err != nil {
		return rpc.Request{}, err
	}
	r, err := cl.requests.Next()
	if err != nil {
		return r, err
	}
	if r.Operation != rpc.Status && !cl.privileged {
		return r, fmt.Errorf("only root or the user who mounted the volume may run %s: %w", r.Operation, syscall.EPERM)
	}
	return r, cl.conn.SetReadDeadline(time.Time{})
}

// send hangs up on a client that does not listen, which cancels its job.
func (cl *client) send(r rpc.Reply) {
	err := cl.conn.SetWriteDeadline(time.Now().Add(clientPatience))
	if err != nil || json.NewEncoder(cl.conn).Encode(r) != nil {
		_ = cl.conn.Close() // There is nobody to tell.
	}
}

func (cl *client) finish(result json.RawMessage, err error) {
	r := rpc.Reply{Final: true, Result: result}
	if err != nil {
		r.Error, r.Errno = err.Error(), volume.Errno(err)
	}
	cl.send(r)
}
