package mrv

import (
	"errors"
	"strings"
	"time"

	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// Summary is what a file's attributes need of its index.
type Summary struct {
	Container, Codec string
	Duration         time.Duration
	// Pictures and Sizes are those of the low, medium and high view, exactly.
	Pictures, Sizes [3]int64
	// Paddable files have the padded view. Timed ones carry a clock.
	Paddable, Timed bool
	// Reason, if set, says why the file has no views.
	Reason string
}

// Text is cut to these lengths, which keep an encoded Summary within 400 bytes.
const (
	maxName   = 40
	maxReason = 240
)

const (
	summaryPaddable = 1 << iota
	summaryTimed
)

func summarize(f index.Facts, t index.Totals) Summary {
	s := Summary{
		Container: clip(f.Container, maxName), Codec: clip(f.Codec, maxName), Duration: t.Duration,
		Pictures: t.Pictures, Sizes: t.Sizes, Paddable: f.Paddable, Timed: f.Timed,
	}
	s.Sizes[0] += f.Extra[0]
	s.Sizes[1] += f.Extra[1]
	return s
}

func clip(s string, n int) string { return strings.ToValidUTF8(s[:min(n, len(s))], "") }

// MarshalBinary encodes s in at most 400 bytes.
func (s Summary) MarshalBinary() ([]byte, error) {
	var flags byte
	if s.Paddable {
		flags |= summaryPaddable
	}
	if s.Timed {
		flags |= summaryTimed
	}
	b := wire.AppendBytes([]byte{flags}, []byte(clip(s.Container, maxName)))
	b = wire.AppendBytes(b, []byte(clip(s.Codec, maxName)))
	b = wire.AppendBytes(b, []byte(clip(s.Reason, maxReason)))
	b = wire.AppendUint(b, s.Duration)
	for i := range s.Sizes {
		b = wire.AppendUint(wire.AppendUint(b, s.Pictures[i]), s.Sizes[i])
	}
	return b, nil
}

// UnmarshalBinary decodes what MarshalBinary wrote.
func (s *Summary) UnmarshalBinary(b []byte) error {
	r := wire.NewReader(b)
	flags := r.Byte()
	got := Summary{
		Paddable: flags&summaryPaddable != 0, Timed: flags&summaryTimed != 0,
		Container: string(r.Bytes()), Codec: string(r.Bytes()), Reason: string(r.Bytes()),
		Duration: time.Duration(r.Uint(wire.Max)),
	}
	for i := range got.Sizes {
		got.Pictures[i], got.Sizes[i] = r.Uint(wire.Max), r.Uint(wire.Max)
	}
	if r.Err() != nil || r.Len() != 0 {
		return errors.New("the video summary is damaged")
	}
	*s = got
	return nil
}
