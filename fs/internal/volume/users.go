package volume

import (
	"fmt"
	"os"
	"sync"

	"mrvfs/layout"
	"mrvfs/sched"
)

// userLimits keeps one user from taking all reservations.
type userLimits struct {
	mu    sync.Mutex
	users map[uint32]userLoad
}

type userLoad struct {
	streams int
	share   float64
}

// add changes a user's load. The caller holds mu.
func (l *userLimits) add(uid uint32, streams int, share float64) {
	if l.users == nil {
		l.users = map[uint32]userLoad{}
	}
	load := l.users[uid]
	if l.users[uid] = (userLoad{load.streams + streams, load.share + share}); load.streams+streams == 0 {
		delete(l.users, uid)
	}
}

// A userCharge is one stream's part of its user's load. It is nil for a user
// without limits.
type userCharge struct {
	v     *Volume
	uid   uint32
	share float64
}

func (v *Volume) totalRate() (total layout.BytesPerSecond) {
	for _, m := range v.store.Volume().Members {
		total += m.Calibration.Rate
	}
	return total
}

// charge counts a stream that is yet to be admitted against its user's limits,
// by an estimate. One that replaces another is not counted twice.
func (v *Volume) charge(uid uint32, rate layout.BytesPerSecond, replaces bool) (*userCharge, error) {
	if uid == 0 || int(uid) == os.Geteuid() {
		return nil, nil
	}
	share := max(float64(rate/v.totalRate()), float64(v.info.SegmentSize)/float64(v.options.Memory))
	l := &v.users
	l.mu.Lock()
	defer l.mu.Unlock()
	load := l.users[uid]
	switch limit := v.options.StreamsPerUser; {
	case limit > 0 && load.streams >= limit && !replaces:
		return nil, &Refused{Reason: fmt.Sprintf("user %d has reached the limit of %d streams", uid, limit)}
	case load.share+share > v.options.UserShare:
		return nil, &Refused{Reason: fmt.Sprintf("user %d may reserve no more than %.0f%% of the volume", uid, 100*v.options.UserShare)}
	}
	l.add(uid, 1, share)
	return &userCharge{v, uid, share}, nil
}

// settle raises the estimate to what the scheduler has set aside, and returns c.
func (c *userCharge) settle(stream *sched.Stream) *userCharge {
	if c == nil {
		return nil
	}
	v, s := c.v, stream.Counters()
	disks := int(v.disks.count.Load())
	blocks, writes := SchedulerMemory(v.options.Memory, disks, v.info.SegmentSize)
	share := min(max(c.share, s.DiskShare/float64(disks), float64(s.Memory)/float64(blocks-writes)), 1)
	v.users.mu.Lock()
	defer v.users.mu.Unlock()
	v.users.add(c.uid, 0, share-c.share)
	c.share = share
	return c
}

func (c *userCharge) refund() {
	if c == nil {
		return
	}
	l := &c.v.users
	l.mu.Lock()
	defer l.mu.Unlock()
	l.add(c.uid, -1, -c.share)
}
