package mount

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/rpc"
	"mrvfs/fs/internal/volume"
	"mrvfs/layout"
)

// progressInterval is how often a client hears of its job.
const progressInterval = 100 * time.Millisecond

// runJob serves one request, until it ends, the client hangs up or the volume
// is unmounted.
func (c *controller) runJob(cl *client, r rpc.Request) (json.RawMessage, error) {
	end, err := c.beginJob()
	if err != nil {
		return nil, err
	}
	defer end()
	if r.Operation == rpc.Status {
		return encode(statusFor(cl, c.server.fs.volume.Status()), nil)
	}
	ctx, cancel := context.WithCancel(c.ending)
	defer cancel()
	go func() {
		_, _ = cl.requests.Next() // Nothing more is due, so this is the hang-up.
		cancel()
	}()
	report, stop := relayProgress(cl)
	defer stop()
	result, err := c.upkeep(ctx, r, report)
	if errors.Is(err, context.Canceled) && c.ending.Err() != nil {
		err = errUnmounting
	}
	return result, err
}

// statusFor keeps from a guest the names of what other users play, which may
// lie in directories that the guest cannot read.
func statusFor(cl *client, s volume.Status) volume.Status {
	if cl.privileged {
		return s
	}
	for i := range s.Streams {
		if s.Streams[i].UID != cl.uid {
			s.Streams[i].Name = ""
		}
	}
	for i := range s.Refusals {
		if s.Refusals[i].UID != cl.uid {
			s.Refusals[i].Name = ""
		}
	}
	for i := range s.Misses {
		s.Misses[i].Name = ""
	}
	return s
}

func (c *controller) upkeep(ctx context.Context, r rpc.Request, report func(volume.Progress)) (json.RawMessage, error) {
	v := c.server.fs.volume
	switch r.Operation {
	case rpc.Calibrate:
		return encode(v.Calibrate(ctx))
	case rpc.Scrub:
		return encode(v.Scrub(ctx, report))
	case rpc.Compact:
		return encode(v.Compact(ctx, report))
	case rpc.Replace, rpc.Grow:
		disks, err := c.openDisks(r.Disks)
		if err != nil {
			return nil, err
		}
		if r.Operation == rpc.Replace {
			return encode(v.Replace(ctx, r.Index, disks[0], report))
		}
		return encode(v.Grow(ctx, disks, report))
	}
	return nil, fmt.Errorf("unknown operation %q", r.Operation)
}

// openDisks opens disks for the volume to take over.
func (c *controller) openDisks(raw [][]byte) ([]layout.Disk, error) {
	names := make([]string, len(raw))
	for i, name := range raw {
		names[i] = string(name)
		if m, _, err := mounts.Holding(names[i]); err == nil && m.Source == c.server.entry.Source {
			return nil, fmt.Errorf("disk %s lies on the volume itself", name)
		}
	}
	return layout.OpenAll(names, layout.ReadWrite)
}

func encode[Result any](result Result, err error) (json.RawMessage, error) {
	data, errEncode := json.Marshal(result)
	return data, errors.Join(err, errEncode)
}

// relayProgress passes the latest progress to the client at intervals, so that
// a job never waits for its client. Stop sends the last of it.
func relayProgress(cl *client) (report func(volume.Progress), stop func()) {
	var latest atomic.Pointer[volume.Progress]
	quit, gone := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(gone)
		for last := false; !last; {
			select {
			case <-time.After(progressInterval):
			case <-quit:
				last = true
			}
			if p := latest.Swap(nil); p != nil {
				cl.send(rpc.Reply{Done: p.Done, Total: p.Total})
			}
		}
	}()
	return func(p volume.Progress) { latest.Store(&p) }, func() { close(quit); <-gone }
}
