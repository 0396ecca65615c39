package meta

import "log/slog"

// CheckOptions say how to check a volume.
type CheckOptions struct {
	Repair     bool
	CacheBytes int64
	Log        *slog.Logger
}

// A Problem is one fault.
type Problem struct {
	Text     string
	Repaired bool
}

// Report is the result of Check.
type Report struct {
	Problems          []Problem
	Found, Left       int
	Damaged           []string
	Inodes, UsedBytes int64
}

// Check is being written.
func Check(set *Set, o CheckOptions) (Report, error) { return Report{}, ErrUnsupported }
