package control

import (
	"context"
	"fmt"

	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/rpc"
)

// Unmount detaches the mount on dir, and returns when all data is on the disks
// and the disks are released. If data could not be written it still detaches
// and releases, and the error says what was lost. It also clears a mount whose
// daemon has died.
//
// While files are open it fails with EBUSY, unless forced; then what was
// written to them is kept, and they fail from there on.
func Unmount(ctx context.Context, dir string, force bool) error {
	m, top, err := mounts.Holding(dir)
	if err != nil {
		return err
	}
	if !top {
		return fmt.Errorf("%s is not a mount point: it lies within %s", dir, m.Dir)
	}
	s, err := beginUnmount(ctx, m)
	if err != nil {
		if m.Dead() || force && ctx.Err() == nil && unreachable(ctx, m) {
			return m.Detach(true)
		}
		return err
	}
	defer s.close()
	if err := m.Detach(force); err != nil {
		return err
	}
	s.send(rpc.Request{Operation: rpc.Detached})
	reply, err := s.receive()
	if err != nil {
		return err
	}
	return reply.Err()
}

// beginUnmount returns once the daemon has promised to report how the volume closes.
func beginUnmount(ctx context.Context, m mounts.Entry) (*session, error) {
	s, err := dial(ctx, m)
	if err != nil {
		return nil, err
	}
	s.send(rpc.Request{Operation: rpc.Unmount})
	reply, err := s.receive()
	if err == nil {
		err = reply.Err()
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// unreachable reports whether no daemon answers. That is all that root can
// learn of another user's dead mount, since the kernel keeps it from statfs.
func unreachable(ctx context.Context, m mounts.Entry) bool {
	s, err := dial(ctx, m)
	if err == nil {
		s.close()
	}
	return err != nil
}
