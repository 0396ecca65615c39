package volume

import (
	"context"
	"syscall"
)

// Room returns the *Refused that opening a node to read would meet now, or nil.
// It reserves nothing, and counts as neither an admission nor a refusal.
func (v *Volume) Room(ctx context.Context, node Node) error {
	setting, err := v.reserveSetting(node.Inode)
	set := node.Tokens
	if !set.Reserve {
		set.Reserve, set.Rate = setting.Reserve, setting.Rate
	}
	if err != nil || !set.Reserve {
		return err
	}
	if set.Rate > v.totalRate() {
		return &Refused{Reason: "the disks are slower than that rate"}
	}
	f, err := v.acquire(node.Inode)
	if err != nil {
		return err
	}
	defer f.release()
	if err := f.holdTable(); err != nil {
		return err
	}
	defer f.releaseTable()
	c, err := openContent(ctx, &reader{f: f, once: true}, set)
	if Errno(err) == syscall.ENOENT && (node.Tokens.Mirrored || !node.Tokens.NeedsVideo()) {
		return nil // a file with no views opens as it is
	} else if err != nil {
		return err
	}
	defer c.close()
	plan, err := c.plan()
	if err != nil || v.sched.Fits(plan) {
		return err
	}
	return &Refused{Reason: "there is no room", WouldFit: c.bestThatFits(ctx)}
}
