package videotest

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"mrvfs/mrv"
)

// largestView is the most that is read of a view of untrusted input.
const largestView = 16 << 20

// specs has one view of each kind.
func specs() []mrv.Spec {
	return []mrv.Spec{
		{Level: mrv.Low}, {Level: mrv.Medium}, {Level: mrv.High},
		{Shed: func(from, _ int64) mrv.Level { return mrv.Low + mrv.Level(from/4%2) }},
		{Trick: mrv.Forward, Factor: 2, SegmentSize: 4096, Disks: 2},
		{Trick: mrv.Rewind, Factor: 2}, {Trick: mrv.Slow, Factor: 2},
	}
}

// Exercise is the body of a fuzz test. Whatever data is, it is indexed or
// refused, and each kind of view is refused or passes the checks of Read.
func Exercise(tb testing.TB, data []byte) {
	tb.Helper()
	f := Scan(tb, "", data)
	if f.Index == nil {
		return
	}
	for _, spec := range specs() {
		v, err := f.Index.View(bytes.NewReader(data), spec)
		if spec.Trick != mrv.NoTrick && errors.Is(err, mrv.ErrNoView) {
			continue
		}
		must(tb, err)
		if v.Size() <= largestView {
			f.Read(tb, spec)
		}
	}
}

// ExerciseIndex is the body of a fuzz test: the views of data under a damaged
// index may fail, but neither panic nor hang.
func ExerciseIndex(data, index []byte) {
	x, err := mrv.OpenIndex(bytes.NewReader(index), int64(len(index)))
	if err != nil {
		return
	}
	_, _ = x.Runs(0, int64(len(data)))
	for _, spec := range specs() {
		if v, err := x.View(bytes.NewReader(data), spec); err == nil {
			_, _ = io.Copy(io.Discard, io.NewSectionReader(v, 0, min(v.Size(), largestView)))
		}
	}
}

// Mutate runs Exercise and ExerciseIndex on seeded damage to data and to its
// index, so that each test run does a little of what fuzzing does.
func Mutate(tb testing.TB, data []byte) {
	tb.Helper()
	rounds := 150
	if Long() {
		rounds = 5000
	}
	index := Open(tb, "", data).IndexBytes
	rng := rand.New(rand.NewPCG(5, 6))
	for range rounds {
		changed, badIndex := slices.Clone(data), slices.Clone(index)
		for range 1 + rng.IntN(6) {
			at, from := rng.IntN(len(changed)), rng.IntN(len(data))
			switch n := 1 + rng.IntN(1<<rng.IntN(10)); rng.IntN(4) {
			case 0:
				changed = slices.Delete(changed, at, min(at+n, len(changed)-1))
			case 1:
				changed = slices.Insert(changed, at, data[from:min(from+n, len(data))]...)
			case 2: // headers follow start codes
				at += max(0, bytes.Index(changed[at:], []byte{0, 0, 1})) + rng.IntN(16)
				fallthrough
			default:
				changed[min(at, len(changed)-1)] ^= 1 << rng.IntN(8)
			}
		}
		Exercise(tb, changed)
		badIndex[rng.IntN(len(index))] ^= 1 << rng.IntN(8)
		ExerciseIndex(data, badIndex)
	}
}

// FuzzIndex runs ExerciseIndex on changes to the index of data.
func FuzzIndex(f *testing.F, data []byte) {
	f.Helper()
	f.Add(Open(f, "", data).IndexBytes)
	f.Fuzz(func(_ *testing.T, index []byte) { ExerciseIndex(data, index) })
}

// CheckGrowth scans f again in ten steps, and checks that there are snapshots
// and that each of their views is a prefix of the finished file's.
func (f *File) CheckGrowth(tb testing.TB) {
	tb.Helper()
	var index bytes.Buffer
	s := mrv.NewScanner(&index)
	whole := [][]byte{f.Read(tb, mrv.Spec{Level: mrv.Low}), f.Read(tb, mrv.Spec{Level: mrv.Medium}), f.Data}
	var sizes [3]int64
	for step := range 10 {
		end := len(f.Data) * (step + 1) / 10
		_, err := s.Write(f.Data[len(f.Data)*step/10 : end])
		must(tb, err)
		x, ok := s.Snapshot(bytes.NewReader(index.Bytes()))
		if !ok {
			continue
		}
		for i, want := range whole {
			v, err := x.View(bytes.NewReader(f.Data[:end]), mrv.Spec{Level: mrv.Low + mrv.Level(i)})
			must(tb, err)
			got, err := io.ReadAll(io.NewSectionReader(v, 0, v.Size()))
			must(tb, err)
			if !bytes.HasPrefix(want, got) || v.Size() < sizes[i] || v.Size() != x.Summary().Sizes[i] {
				tb.Fatalf("after %d bytes, level %d is not a growing prefix of the final view", end, i+1)
			}
			sizes[i] = v.Size()
		}
	}
	if sizes[0] == 0 {
		tb.Fatal("the file had no view while it grew")
	}
}
