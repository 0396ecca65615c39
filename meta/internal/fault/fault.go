// Package fault defines the errors that several layers of meta return.
// Package meta exports and documents them.
package fault

import (
	"errors"
	"fmt"
)

// The kinds of failure.
var (
	ErrNoSpace     = errors.New("no space left on the volume")
	ErrDamaged     = errors.New("damaged metadata")
	ErrNotVolume   = errors.New("not an mrvfs disk")
	ErrUnsupported = errors.New("unsupported format")
	ErrClaimed     = errors.New("the volume is in use")
)

// Damaged returns an ErrDamaged that says what is wrong.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}
