// Package mrv indexes video files and makes views of them: smaller, playable
// files with fewer pictures, put together from the original's bytes without
// transcoding.
//
// A [Scanner] (or [Build]) reads the original once and writes an index. An
// [Index] opens it again, and a [View] joins index and original into a file
// whose size is known at once and which can be read at any offset.
//
// Every byte of the original has a [Level]: the lowest view that reads it. A
// store that keeps the levels apart serves a view without touching the rest.
package mrv

import (
	"errors"
	"fmt"
	"time"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// Version changes whenever the index or the bytes of any view do. An index
// and a Summary of another version must be made again.
const Version uint16 = index.Version

// MaxLag bounds how many bytes a streaming Scanner's runs trail its input.
const MaxLag = container.MaxLag

// ErrNoView reports a Spec that a file has no view for.
var ErrNoView = errors.New("no such view")

// Level names a view, and the bytes that it is the lowest to need.
type Level uint8

const (
	// Low has the key pictures, with all sound and subtitles.
	Low Level = 1 + iota
	// Medium has all but the pictures that no other refers to.
	Medium
	// High is the original.
	High
)

// String is "low", "medium" or "high".
func (l Level) String() string {
	if l < Low || l > High {
		return fmt.Sprintf("level %d", uint8(l))
	}
	return [...]string{"low", "medium", "high"}[l-1]
}

// Run is a stretch of the original's bytes that have one level.
type Run struct {
	Level  Level
	Length int64
}

// Range is a stretch of the original or of the index.
type Range struct{ Offset, Length int64 }

// Trick is a kind of trick play. Such views are silent, and play forward.
type Trick uint8

// The kinds of trick play.
const (
	NoTrick Trick = iota
	Forward
	Rewind
	Slow
)

// The bounds of Spec.Factor.
const (
	MinFactor = 2
	MaxFactor = 64
)

// Spec chooses a view.
type Spec struct {
	// Level is ignored by trick play. In a padded view it is the highest
	// level served, and 0 means High.
	Level  Level
	Trick  Trick
	Factor int
	// SegmentSize and Disks let fast play cost no more disk time than normal
	// play, spread evenly: segment s is the bytes from s*SegmentSize, lies on
	// disk s mod Disks, and costs a positioning plus all its bytes up to the
	// level read. With a SegmentSize of 0 no segment is skipped.
	SegmentSize int64
	Disks       int
	// Shed, if set, asks for the padded view, which has the original's size
	// and offsets. It is asked once for each part, when that is first read,
	// for the highest level to serve of the original's bytes [from, to). The
	// view serves less, or down to Part.Floor more, where pictures would
	// otherwise lose their references. It must not call the view.
	Shed func(from, to int64) Level
}

// Part is a line of a view's timetable: about a GOP or a second.
type Part struct {
	Offset, Length int64
	// At is the play time from 0. It never falls: jumps and wraps are removed.
	At time.Duration
	// Source and Index cover what the part reads of the original and the index.
	Source, Index Range
	// Level is the highest level that it reads.
	Level Level
	// Floor is the lowest that a padded view can shed it to; elsewhere Level.
	Floor Level
}

func appendRuns(dst []Run, runs []index.Run) []Run {
	for _, r := range runs {
		dst = append(dst, Run{Level(r.Level), r.Length})
	}
	return dst
}
