package volume

import (
	"context"

	"mrvfs/fs/internal/tokens"
)

// Room returns the *Refused that opening a node to read would meet now, or nil.
// It reserves nothing, and counts as neither an admission nor a refusal.
func (v *Volume) Room(ctx context.Context, node Node) error {
	setting, err := v.reserveSetting(node.Inode)
	if err != nil {
		return err
	}
	f, err := v.acquire(node.Inode)
	if err != nil {
		return err
	}
	defer f.release()
	return resolve(node.Tokens, setting, Uncut, func(set tokens.Set) error { return f.roomFor(ctx, set) })
}

func (f *file) roomFor(ctx context.Context, set tokens.Set) error {
	if !set.Reserve {
		return nil
	}
	if set.Rate > f.v.totalRate() {
		return &Refused{Reason: "the disks are slower than that rate"}
	}
	if err := f.holdTable(); err != nil {
		return err
	}
	defer f.releaseTable()
	c, err := openContent(ctx, &reader{f: f, once: true}, set)
	if err != nil {
		return err
	}
	defer c.close()
	plan, err := c.plan()
	if err != nil || f.v.sched.Fits(plan) {
		return err
	}
	return &Refused{Reason: "there is no room", WouldFit: c.bestThatFits(ctx)}
}
