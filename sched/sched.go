// Package sched shares the disks and the memory of a volume between streams,
// which have a guarantee, and everything else, which has best effort. It knows
// neither files nor video.
//
// A stream is described by a Plan: what it reads, and how its reader's offset
// maps to play time. Admit charges it what holds anywhere in the plan. Once
// Advance has shown where the reader is, the exact reads go into each disk's
// timeline, and the reader starts as soon as they fit. Each disk then works by
// deadline and in elevator order, and other I/O gets the slack.
//
// All data buffers are Blocks of this package. Get returns them from the
// cache, reading them if need be; Take returns blank ones.
//
// The decisions are made by a state machine that package sim also runs, on a
// virtual clock. This package adds a lock, a timer and the goroutines that
// call the disks.
package sched

import (
	"mrvfs/sched/internal/cache"
	"mrvfs/sched/internal/core"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
)

type (
	// A Block is one aligned buffer of layout.BlockSize bytes, counted by Hold
	// and Release. Bytes returns it; Checked and SetChecked remember whether the
	// caller has verified its checksum.
	Block = cache.Block
	// A Read is an extent and the stamp of what lies there. It is cut into blocks
	// from its start, the last of which may be short.
	Read = cache.Read

	// A Plan is all that a stream will read, and when.
	Plan = profile.Plan
	// A Need is a Read, and the offsets at which the reader needs it.
	Need = profile.Need
	// A Mark ties a reader's offset to play time.
	Mark = profile.Mark
	// An Owner says whose a stream is.
	Owner = core.Owner

	// A Refusal is the error of a stream that was not admitted.
	Refusal = core.Refusal //nolint:errname // The project's one word for it.
	// Resource is something that can run out.
	Resource = core.Resource
	// Class says how urgent I/O without a reservation is.
	Class = core.Class

	// Status is a snapshot of the scheduler.
	Status = core.Status
	// DiskStatus describes one disk.
	DiskStatus = core.DiskStatus
	// MemoryStatus describes the blocks.
	MemoryStatus = core.MemoryStatus
	// StreamStatus holds a stream's counters.
	StreamStatus = core.StreamStatus
	// A Refused is a refusal in the past.
	Refused = core.Refused
	// A Miss is a deadline that was not met.
	Miss = core.Miss
)

// The resources that admission tests.
const (
	DiskTime = core.DiskTime
	Memory   = core.Memory
)

const (
	// Metadata is small, and served promptly.
	Metadata = core.Metadata
	// Ordinary I/O takes most of the time that streams leave.
	Ordinary = core.Ordinary
	// Upkeep takes the rest, and always advances.
	Upkeep = core.Upkeep
)

// ErrDropped is the error of I/O on a disk that is out of service, or after Close.
var ErrDropped = core.ErrDropped

// A Policy is a rule of admission. The zero value is the default, "smoothed".
type Policy struct{ rule policy.Policy }

// ParsePolicy takes smoothed, peak, instantaneous, average, vbrsim, data-limit
// or statistical[=P]. An empty name is the default.
func ParsePolicy(name string) (Policy, error) {
	rule, err := policy.Parse(name)
	return Policy{rule}, err
}

func (p Policy) String() string { return p.orDefault().String() }

func (p Policy) orDefault() policy.Policy {
	if p.rule == nil {
		return policy.Default
	}
	return p.rule
}
