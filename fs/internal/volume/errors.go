package volume

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

var (
	errReadOnly = fmt.Errorf("the volume is read-only: %w", syscall.EROFS)
	errView     = fmt.Errorf("views cannot be changed: %w", syscall.EROFS)
	errChanged  = fmt.Errorf("the original has changed: %w", syscall.ESTALE)
	errNoStream = fmt.Errorf("the handle has no reservation: %w", syscall.EINVAL)
)

// Refused is the error of a reservation for which there is no room. It matches
// syscall.EBUSY.
type Refused struct { //nolint:errname // reads as errors.As(err, &refused)
	// Reason says what ran out.
	Reason string
	// WouldFit names the best lower level for which there is room, if any.
	WouldFit string
}

func (r *Refused) Error() string {
	if r.WouldFit == "" {
		return "reservation refused: " + r.Reason
	}
	return fmt.Sprintf("reservation refused: %s; level %s would fit", r.Reason, r.WouldFit)
}

// Unwrap returns syscall.EBUSY.
func (r *Refused) Unwrap() error { return syscall.EBUSY }

// A diskError is a failure of the disks. It hides their errno, which would
// mislead: ENOENT from a remote disk does not mean that a file is missing.
type diskError struct{ cause error }

func (e diskError) Error() string { return e.cause.Error() }
func (e diskError) Unwrap() error { return syscall.EIO }

var errnos = []struct {
	err   error
	errno syscall.Errno
}{
	{meta.ErrNotFound, syscall.ENOENT},
	{mrv.ErrNoView, syscall.ENOENT},
	{meta.ErrNoSpace, syscall.ENOSPC},
	{layout.ErrNoRoom, syscall.ENOSPC},
	{meta.ErrReadOnly, syscall.EROFS},
	{meta.ErrTooLarge, syscall.E2BIG},
	{meta.ErrInvalid, syscall.EINVAL},
	{meta.ErrDamaged, syscall.EIO},
	{context.Canceled, syscall.EINTR},
	{context.DeadlineExceeded, syscall.ETIMEDOUT},
}

// Errno returns the number under which a system call reports err.
func Errno(err error) syscall.Errno {
	if err == nil {
		return 0
	}
	for _, e := range errnos {
		if errors.Is(err, e.err) {
			return e.errno
		}
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return syscall.EIO
}
