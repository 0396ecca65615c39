// Package codec is the contract between containers, which know where video
// bytes lie, and codecs, which know what they mean.
//
// A container cuts its video stream into units (NAL units, or whatever lies
// between two start codes) and shows a Parser the first bytes of each. The
// parser groups units into pictures and says what each picture is worth to a
// view, and how it must be patched once its neighbours are gone. Containers
// that store one picture a sample use a Sampler, which does the cutting.
//
// Three kinds of view follow from this:
//
//   - every picture, unchanged;
//   - every picture but the Disposable ones, each with its Thinned patch;
//   - any Key pictures in any order, each with its Alone patch.
package codec

import "time"

// ID names a video codec. Its text is what users see.
type ID string

// The codecs that have views.
const (
	MPEG1 ID = "mpeg1"
	MPEG2 ID = "mpeg2"
	MPEG4 ID = "mpeg4"
	H264  ID = "h264"
	HEVC  ID = "hevc"
	VP8   ID = "vp8"
	VP9   ID = "vp9"
	AV1   ID = "av1"
)

// Level is the lowest view that holds a picture.
type Level uint8

const (
	// Key pictures decode by themselves.
	Key Level = iota + 1
	// Reference pictures are all others that the medium view keeps: I and P
	// pictures, and B pictures that another picture may refer to.
	Reference
	// Disposable pictures are B pictures that nothing refers to.
	Disposable
)

// Ticks is time at 27 MHz, in which all usual frame rates are exact.
type Ticks int64

// TicksPerSecond is the rate of Ticks.
const TicksPerSecond Ticks = 27_000_000

// Duration converts t, rounding toward zero.
func (t Ticks) Duration() time.Duration {
	return time.Duration(t/27*1000 + t%27*1000/27)
}

// Period converts a picture period of units/scale seconds, as streams state it.
// It is 0, unknown, for a period of a minute or more.
func Period(units, scale uint32) Ticks {
	if uint64(units) >= 60*uint64(scale) {
		return 0
	}
	return TicksPerSecond * Ticks(units) / Ticks(scale)
}

// MaxHead bounds what a Parser may ask to see of one unit.
const MaxHead = 8 << 10

// Unit is the beginning of one unit. Offsets count bytes of the video stream
// alone, from any origin, and never fall.
type Unit struct {
	// Offset is where the unit's framing begins: its start code, with the zero
	// byte before it if the container likes, or its length field.
	Offset int64
	// Body is where Head[0] lies, the first byte after the framing.
	Body int64
	// Head holds as many bytes as Want asked for, or the whole unit if that is
	// shorter. It is never empty. The parser keeps no reference to it.
	Head []byte
	// Size is the value of the unit's length field, and 0 after a start code.
	Size int64
}

// Picture is a frame, or both fields of one, with the headers before it.
// The pictures of a stream follow each other without gaps.
type Picture struct {
	Offset, Size int64
	Level        Level

	// Order rises in display order through the whole stream, by steps of any size.
	Order int64
	// Duration is how long the picture is shown, or 0 if the stream does not say.
	Duration Ticks

	// Leading marks a picture that follows a key picture, is shown before it,
	// and may refer to pictures before it. It goes when those go.
	Leading bool
	// Resumes marks a key picture at which a view can pass from key pictures
	// alone to a higher level: after its Alone patch, the pictures that follow
	// decode as in the original, Leading ones apart. It is false at an H.264
	// recovery point, whose followers count on from its own numbers.
	Resumes bool
	// Continues marks a key picture that takes its numbers from the pictures before
	// it: an H.264 recovery point or an HEVC CRA picture. Without them it needs its
	// Alone patch even where it has all its parameter sets.
	Continues bool
	// Configures marks a picture that brings new parameter sets. A view that drops
	// it must patch the pictures after it.
	Configures bool
	// SecondField marks a field that was cut apart from the first field of its
	// frame. It has that field's level, and the two stay or go together.
	SecondField bool
	// Damaged marks a picture that lost bytes, cannot be parsed or lacks its
	// parameter sets. Its level is Reference unless it is known to be Disposable.
	Damaged bool

	// Alone makes a key picture independent of whatever is decoded before it.
	Alone Patch
	// Thinned brings a picture the parameter sets that arrived inside the
	// Disposable pictures just before it. It is nearly always empty.
	Thinned Patch
}

// Parser finds the pictures of one video stream. It does not allocate for each
// picture: a returned Picture and its patches are valid until the next call.
type Parser interface {
	// ID names the codec.
	ID() ID
	// Want says how many bytes, at most MaxHead, Unit needs of the unit that
	// begins with this byte. At 0 the unit need not be shown at all.
	Want(first byte) int
	// Unit takes the next unit. When that proves the picture before it to be
	// complete, which may take until the next picture's first slice, Unit
	// returns that picture, and otherwise nil.
	Unit(u Unit) *Picture
	// Lost says that bytes are missing after the last unit's beginning.
	Lost()
	// Cut ends the current picture at an offset, the end of a sample or of the
	// stream, and returns it; nil if no unit has come since the last Cut. Headers
	// that were cut off from any slice make a Reference picture of their own.
	Cut(end int64) *Picture
}
