package meta

import (
	"errors"

	"mrvfs/meta/internal/fault"
)

// Errors that callers tell apart with [errors.Is].
var (
	// ErrNotFound means that a record does not exist.
	ErrNotFound = errors.New("no such record")
	// ErrReadOnly means that a change was tried in a View or a read-only store.
	ErrReadOnly = errors.New("the volume is read-only")
	// ErrClosed means that the store has been closed.
	ErrClosed = errors.New("the volume is closed")
	// ErrTooLarge means that a name, value or transaction exceeds its limit.
	ErrTooLarge = errors.New("too large")
	// ErrInvalid means that an argument makes no sense.
	ErrInvalid = errors.New("invalid argument")
	// ErrDegraded means that a disk is missing, stale or failed, and that the
	// caller did not allow for that.
	ErrDegraded = errors.New("the volume is incomplete")
	// ErrNoSpace means that data or metadata has no room.
	ErrNoSpace = fault.ErrNoSpace
	// ErrDamaged means that metadata is unusable in every copy.
	ErrDamaged = fault.ErrDamaged
	// ErrNotVolume means that a disk holds no mrvfs superblock.
	ErrNotVolume = fault.ErrNotVolume
	// ErrUnsupported means that a volume has an unknown version or feature.
	ErrUnsupported = fault.ErrUnsupported
	// ErrClaimed means that another writer has the volume, or has taken it.
	ErrClaimed = fault.ErrClaimed
)
