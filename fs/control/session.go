package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"

	"mrvfs/fs"
	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/rpc"
)

// A session is one connection to the daemon of a mount.
type session struct {
	ctx     context.Context
	dir     string
	conn    *net.UnixConn
	replies *json.Decoder
	stop    func() bool
}

// dial connects to a mount's daemon. Once that is dead anyone can take its
// address, so dial checks who answers.
func dial(ctx context.Context, m mounts.Entry) (*session, error) {
	conn, err := net.DialUnix("unix", nil, rpc.Address(m.Source))
	if err != nil {
		if m.Dead() {
			return nil, fmt.Errorf("the daemon of %s is dead: mount the volume again, or unmount it", m.Dir)
		}
		return nil, fmt.Errorf("cannot reach the daemon of %s, which is dead or in another network namespace: %w", m.Dir, err)
	}
	if uid, err := rpc.Peer(conn); err != nil || uid != m.Owner && uid != 0 {
		return nil, errors.Join(fmt.Errorf("the process that answers for %s is not its daemon", m.Dir), err, conn.Close())
	}
	s := &session{ctx: ctx, dir: m.Dir, conn: conn, replies: json.NewDecoder(conn)}
	s.stop = context.AfterFunc(ctx, func() { _ = conn.Close() }) // The pending read reports it.
	return s, nil
}

func (s *session) close() {
	s.stop()
	_ = s.conn.Close() // The daemon has answered, or its answer is not wanted.
}

// send ignores errors: a daemon that hangs up early has left its reason for
// receive to find.
func (s *session) send(r rpc.Request) {
	r.Version = rpc.Version
	_ = json.NewEncoder(s.conn).Encode(r)
}

func (s *session) receive() (rpc.Reply, error) {
	var reply rpc.Reply
	if err := s.replies.Decode(&reply); err != nil {
		if s.ctx.Err() != nil {
			return reply, s.ctx.Err()
		}
		return reply, fmt.Errorf("the daemon of %s went away before it was done: %w", s.dir, err)
	}
	return reply, nil
}

// call runs one request to its end.
func call[Result any](ctx context.Context, dir string, r rpc.Request, progress func(fs.Progress)) (result Result, err error) {
	m, _, err := mounts.Holding(dir)
	if err != nil {
		return result, err
	}
	s, err := dial(ctx, m)
	if err != nil {
		return result, err
	}
	defer s.close()
	s.send(r)
	for {
		reply, err := s.receive()
		switch {
		case err != nil:
			return result, err
		case reply.Final:
			if reply.Result != nil {
				err = json.Unmarshal(reply.Result, &result)
			}
			return result, errors.Join(reply.Err(), err)
		case progress != nil:
			progress(fs.Progress{Done: reply.Done, Total: reply.Total})
		}
	}
}
