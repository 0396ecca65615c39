package bitmap

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"mrvfs/layout"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/keys"
)

type records struct {
	values map[string][]byte
	gets   int
}

func (r *records) Get(key []byte) ([]byte, error) {
	r.gets++
	return r.values[string(key)], nil
}

func (r *records) Set(key, value []byte) error {
	if r.values[string(key)] = value; value == nil {
		delete(r.values, string(key))
	}
	return nil
}

type fixture struct {
	*Allocator
	records
}

func newFixture(bounds Run) *fixture {
	f := &fixture{records: records{values: map[string][]byte{}}}
	f.Allocator = NewAllocator(0, bounds, func(fn func(Reader) error) error { return fn(&f.records) })
	return f
}

func (f *fixture) mark(t *testing.T, r Run, used bool) {
	t.Helper()
	if ok, err := Mark(&f.records, 0, r, used); !ok || err != nil {
		t.Fatalf("marking %v as %v fails: %v", r, used, err)
	}
	Publish([]Edit{{0, r, used}}, func(layout.DiskIndex) *Allocator { return f.Allocator }, func() {})
}

// requireRecords wants exactly the records of a bitmap that marks used.
func (f *fixture) requireRecords(t *testing.T, used []Run) {
	t.Helper()
	var m Model
	for _, r := range used {
		m.Add(r)
	}
	n := 0
	m.Records(0, func(c keys.Change) {
		if n++; !bytes.Equal(f.values[string(c.Key)], c.Value) {
			t.Fatalf("record %x differs from the model", c.Key)
		}
	})
	if n != len(f.values) {
		t.Fatalf("there are %d records, want %d", len(f.values), n)
	}
}

// longestGap finds the longest run of bounds outside taken, the slow way.
func longestGap(t *testing.T, bounds Run, taken []Run) (longest, total int64) {
	t.Helper()
	slices.SortFunc(taken, func(a, b Run) int { return int(a.Start - b.Start) })
	at := bounds.Start
	for _, r := range append(taken, Run{bounds.End, bounds.End}) {
		if r.Start < at {
			t.Fatalf("%v was handed out twice, or lies outside the disk", r)
		}
		longest, total, at = max(longest, r.Start-at), total+r.Start-at, r.End
	}
	return longest, total
}

func TestAllocatorAgreesWithAList(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 0))
		scale := 10 + rng.IntN(14)
		bounds := Run{32, 100 + rng.Int64N(2<<scale)}
		f := newFixture(bounds)
		var held, used, freed, fixed []Run
		pick := func(from *[]Run) Run {
			i := rng.IntN(len(*from))
			r := (*from)[i]
			*from = slices.Delete(*from, i, i+1)
			return r
		}
		for range 600 {
			longest, free := longestGap(t, bounds, slices.Concat(held, used, freed, fixed))
			if c := f.Counts(); c.Free != free {
				t.Fatalf("seed %d: the counts are %+v, with %d free", seed, c, free)
			}
			switch n := rng.IntN(20); {
			case n < 8:
				want, whole := 1+rng.Int64N(1<<rng.IntN(scale)), rng.IntN(2) == 0
				expected := min(want, longest)
				if whole && expected < want {
					expected = 0
				}
				r, err := f.Allocate(want, whole)
				if r.Len() != expected || (expected == 0) != errors.Is(err, fault.ErrNoSpace) {
					t.Fatalf("seed %d: asking for %d, with a hole of %d, gives %v, %v", seed, want, longest, r, err)
				} else if err == nil {
					held = append(held, r)
				}
			case n < 14 && len(held) > 0:
				used = append(used, pick(&held))
				f.mark(t, used[len(used)-1], true)
			case n < 15 && len(held) > 0:
				f.Unallocate(pick(&held))
			case n < 18 && len(used) > 0:
				freed = append(freed, pick(&used))
				f.mark(t, freed[len(freed)-1], false)
			case n == 18:
				if r, err := f.Reserve(16); err == nil {
					fixed = append(fixed, r)
				}
			default:
				f.BeginCommit()
				f.EndCommit()
				freed = nil
			}
		}
		f.requireRecords(t, used)
	}
}

func TestFragmentedPageBecomesABitmapAndBack(t *testing.T) {
	f := newFixture(Run{0, pageSectors})
	var used []Run
	for i := range int64(1100) {
		used = append(used, Run{pageSectors - 3*i - 2, pageSectors - 3*i})
		f.mark(t, used[i], true)
	}
	if n := len(f.values[string(pageKey(0, 0))]); n != rawSize {
		t.Fatalf("the page has %d bytes", n)
	}
	for _, r := range used[5:] {
		f.mark(t, r, false)
	}
	f.requireRecords(t, used[:5])
}

func TestSearchReadsSummariesNotPages(t *testing.T) {
	const size = 4 * groupPages * pageSectors
	f := newFixture(Run{0, size})
	for at := int64(0); at < size-pageSectors; at += pageSectors / 4 {
		f.mark(t, Run{at, at + pageSectors/4 - 100}, true)
	}
	f.gets = 0
	if r, err := f.Allocate(2048, true); err != nil || r.Start != size-pageSectors-100 || f.gets > 4 {
		t.Fatalf("got %v, %v, after %d lookups", r, err, f.gets)
	}
}

func FuzzPage(f *testing.F) {
	f.Add([]byte{1, 0, 5, 0}, []byte{4, 0, 1, 0, 0xfb, 0x7f, 0xfb, 0x7f})
	f.Fuzz(func(t *testing.T, page, summaries []byte) {
		x := newFixture(Run{32, 3 * pageSectors})
		x.values[string(pageKey(0, 0))], x.values[string(groupKey(0, 0))] = page, summaries
		for _, want := range []int64{1, 100, 2 * pageSectors} {
			if r, err := x.Allocate(want, false); err == nil && r.intersect(x.bounds) != r {
				t.Fatalf("%v lies outside the disk", r)
			}
		}
		if used, ok := decodePage(0, page); ok {
			if again, ok := decodePage(0, encodePage(0, used)); !ok || !slices.Equal(again.runs, used.runs) {
				t.Fatal("the page does not survive rewriting")
			}
		}
	})
}
