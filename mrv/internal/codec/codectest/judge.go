package codectest

import (
	"bytes"
	"slices"
	"testing"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/videotest"
)

// Judge has ffmpeg decode the stream, whose extension is ext, and its views. The
// pictures must be ffmpeg's, in its order. Key pictures must decode unchanged
// forward, then every other one backward; and the medium view must too.
func (s Stream) Judge(tb testing.TB, ext string) {
	tb.Helper()
	original := videotest.Decode(tb, ext, s.Data, 0)
	if len(original.Frames) != len(s.Pictures) || len(original.Complaints) > 0 {
		tb.Fatalf("%d pictures, but ffmpeg finds %d and says %v", len(s.Pictures), len(original.Frames), original.Complaints)
	}
	var keys, medium []string
	for i, p := range s.Shown() {
		frame := original.Frames[i]
		if frame.Key && p.Level != codec.Key || p.Level == codec.Disposable && frame.Type != 'B' {
			tb.Fatalf("picture %d is %+v, but ffmpeg finds %+v", i, p, frame)
		}
		if p.Level == codec.Key {
			keys = append(keys, frame.Digest)
		}
		if p.Level != codec.Disposable {
			medium = append(medium, frame.Digest)
		}
	}
	expect(tb, "medium", videotest.Decode(tb, ext, s.Medium(), 0), medium)

	pictures := s.Keys()
	for i := len(pictures) - 2; i >= 0; i -= 2 {
		pictures, keys = append(pictures, pictures[i]), append(keys, keys[i])
	}
	// The last key picture leads, to show that it needs nothing from the first.
	last := len(s.Keys()) - 1
	pictures, keys = slices.Insert(pictures, 0, pictures[last]), slices.Insert(keys, 0, keys[last])
	expect(tb, "key pictures", videotest.Decode(tb, ext, bytes.Join(pictures, nil), 0), keys)
}

func expect(tb testing.TB, name string, got videotest.Decoded, digests []string) {
	tb.Helper()
	if len(got.Complaints) > 0 || len(got.Frames) != len(digests) {
		tb.Fatalf("%s: %d of %d pictures decode, with complaints %v", name, len(got.Frames), len(digests), got.Complaints)
	}
	for i, f := range got.Frames {
		if f.Digest != digests[i] {
			tb.Fatalf("%s: picture %d is changed or out of order", name, i)
		}
	}
}
