package videotest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mrvfs/mrv"
)

const tolerance = 20 * time.Millisecond

// Judge says what is wrong with a decoded view of a level. A view is right
// when it draws no complaint that the original lacks, has the original's
// sound, shows only the original's pictures at their times, and has all that
// its level calls for and, at Low, no more.
func Judge(original, view Decoded, level mrv.Level, timed bool) error {
	if err := sound(original, view); err != nil {
		return err
	}
	matched, intra := 0, 0
	for _, f := range original.Frames {
		if f.Type == 'I' {
			intra++
		}
		switch {
		case matched < len(view.Frames) && same(f, view.Frames[matched], timed):
			matched++
		case !f.Key && (level == mrv.Low || f.Type == 'B'):
		case timed || find(view.Frames, f.Digest) < 0:
			return fmt.Errorf("the %c picture at %v is missing, changed or mistimed", f.Type, f.Time)
		}
	}
	if matched < len(view.Frames) {
		return fmt.Errorf("the picture at %v is not the original's", view.Frames[matched].Time)
	}
	if level == mrv.Low && len(view.Frames) > intra {
		return fmt.Errorf("it holds %d pictures, but only %d are I pictures", len(view.Frames), intra)
	}
	return nil
}

func same(a, b Frame, timed bool) bool {
	return a.Digest == b.Digest && (!timed || (a.Time-b.Time).Abs() <= tolerance)
}

func find(frames []Frame, digest string) int {
	return slices.IndexFunc(frames, func(f Frame) bool { return f.Digest == digest })
}

func quiet(original, view Decoded) error {
	for c := range view.Complaints {
		if !original.Complaints[c] {
			return fmt.Errorf("the decoder complains: %s", c)
		}
	}
	if len(view.Frames) == 0 {
		return errors.New("no picture decodes")
	}
	return nil
}

func sound(original, view Decoded) error {
	if err := quiet(original, view); err != nil {
		return err
	}
	if original.Sound != view.Sound {
		return errors.New("the sound differs")
	}
	return nil
}

// Decoded is the original's first video stream, decoded once.
func (f *File) Decoded(tb testing.TB) Decoded {
	tb.Helper()
	if f.decoded == nil {
		d := Decode(tb, f.Ext, f.Data, 0)
		f.decoded = &d
	}
	return *f.decoded
}

// Expect sets what views are judged by, where ffmpeg would have to guess at
// the original's times.
func (f *File) Expect(truth Decoded) { f.decoded = &truth }

// CheckLevels reads and judges the low and the medium view.
func (f *File) CheckLevels(tb testing.TB) {
	tb.Helper()
	original := f.Decoded(tb)
	for _, level := range []mrv.Level{mrv.Low, mrv.Medium} {
		view := Decode(tb, f.Ext, f.Read(tb, mrv.Spec{Level: level}), 0)
		if err := Judge(original, view, level, f.Summary.Timed); err != nil {
			tb.Errorf("%v: %v", level, err)
		}
		if got, most := int64(len(view.Frames)), f.Summary.Pictures[level-1]; got > most {
			tb.Errorf("%v: %d pictures decode, but the summary has %d", level, got, most)
		}
	}
}

// CheckPadded judges a padded view whose levels change at random.
func (f *File) CheckPadded(tb testing.TB, seed uint64) {
	tb.Helper()
	shed := func(from, _ int64) mrv.Level {
		return mrv.Low + mrv.Level(rand.New(rand.NewPCG(seed, uint64(from))).IntN(3))
	}
	data := f.Read(tb, mrv.Spec{Shed: shed})
	if len(data) != len(f.Data) {
		tb.Fatalf("the padded view has %d bytes, the original %d", len(data), len(f.Data))
	}
	if err := JudgePadded(f.Decoded(tb), Decode(tb, f.Ext, data, 0), f.Summary.Timed); err != nil {
		tb.Errorf("padded view, seed %d: %v", seed, err)
	}
}

// JudgePadded is Judge for a view of mixed levels: it needs only the keys.
func JudgePadded(original, view Decoded, timed bool) error {
	if err := sound(original, view); err != nil {
		return err
	}
	rest := view.Frames
	for _, frame := range original.Frames {
		if len(rest) > 0 && same(frame, rest[0], timed) {
			rest = rest[1:]
		} else if frame.Key {
			return fmt.Errorf("the key picture at %v is missing, changed or mistimed", frame.Time)
		}
	}
	if len(rest) > 0 {
		return fmt.Errorf("the picture at %v is not the original's", rest[0].Time)
	}
	return nil
}

// CheckTrick judges a trick play view: silent, without complaint, showing the
// original's pictures in the right order, no faster than the original, and
// for the right time. The original's pictures must all differ.
func (f *File) CheckTrick(tb testing.TB, spec mrv.Spec) {
	tb.Helper()
	original, view := f.Decoded(tb), Decode(tb, f.Ext, f.Read(tb, spec), 0)
	if err := judgeTrick(original, view, spec); err != nil {
		tb.Errorf("trick %d by %d: %v", spec.Trick, spec.Factor, err)
	}
}

func judgeTrick(original, view Decoded, spec mrv.Spec) error {
	if err := quiet(original, view); err != nil {
		return err
	}
	if view.Sound != "" {
		return errors.New("it has sound")
	}
	frame := span(original.Frames) / time.Duration(max(1, len(original.Frames)-1))
	for i, f := range view.Frames {
		at := find(original.Frames, f.Digest)
		if at < 0 {
			return fmt.Errorf("the picture at %v is not the original's", f.Time)
		}
		if i == 0 {
			continue
		}
		before := view.Frames[i-1]
		if step := at - find(original.Frames, before.Digest); step != 0 && step < 0 != (spec.Trick == mrv.Rewind) {
			return fmt.Errorf("the picture at %v is out of order", f.Time)
		}
		if f.Time-before.Time < frame*9/10 {
			return fmt.Errorf("the picture at %v comes %v after the one before", f.Time, f.Time-before.Time)
		}
	}
	want, got := (span(original.Frames)+frame)/time.Duration(spec.Factor), span(view.Frames)+frame
	if spec.Trick == mrv.Slow {
		want, got = (span(original.Frames)+frame)*time.Duration(spec.Factor), span(view.Frames)+frame*time.Duration(spec.Factor)
		if len(view.Frames) != len(original.Frames) {
			return fmt.Errorf("it has %d of %d pictures", len(view.Frames), len(original.Frames))
		}
	}
	if (got - want).Abs() > max(want/20, frame) {
		return fmt.Errorf("it lasts %v, not %v", got, want)
	}
	return nil
}

func span(frames []Frame) time.Duration { return frames[len(frames)-1].Time - frames[0].Time }
