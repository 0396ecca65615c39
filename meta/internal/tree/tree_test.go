package tree

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/pool"
)

type poolSpace struct{ *pool.Pool }

func (s poolSpace) Write(pages []pool.Page) error {
	s.Pool.Write(pages)
	return nil
}

func newForest(size int64) (*Forest, poolSpace) {
	chunk := pool.Chunk{ID: 1, Mirror: array.Mirror{Length: size, Copies: []array.Copy{{}}}}
	p := pool.New(array.New(disktest.NewRack(1, size).Disks()), []pool.Chunk{chunk}, slog.New(slog.DiscardHandler), func() bool { return true })
	return New(p, 0), poolSpace{p}
}

// randomChanges returns sorted changes within a random range of long keys, which make a deep tree.
func randomChanges(rng *rand.Rand, model map[string][]byte) []keys.Change {
	const space = 6000
	from, width, deletes := rng.IntN(space), 1+rng.IntN(1<<rng.IntN(14)), rng.IntN(5)
	batch := map[string][]byte{}
	for range rng.IntN(2 * width) {
		key := fmt.Sprintf("%05d%s", (from+rng.IntN(width))%space, strings.Repeat("k", 250))
		if batch[key] = nil; rng.IntN(4) >= deletes {
			batch[key] = append([]byte{}, bytes.Repeat([]byte{byte(rng.Int())}, rng.IntN(min(1<<rng.IntN(14), keys.MaxValue+1)))...)
		}
	}
	var changes []keys.Change
	for _, key := range slices.Sorted(maps.Keys(batch)) {
		changes = append(changes, keys.Change{Key: []byte(key), Value: batch[key]})
		if model[key] = batch[key]; batch[key] == nil {
			delete(model, key)
		}
	}
	return changes
}

func TestMergeAgreesWithAMap(t *testing.T) {
	for seed := range uint64(3) {
		rng, model := rand.New(rand.NewPCG(seed, 0)), map[string][]byte{}
		f, space := newForest(64 << 20)
		var root pool.Pointer
		for range 30 {
			budget := []int{0, 20, math.MaxInt}[rng.IntN(3)]
			for changes := randomChanges(rng, model); len(changes) > 0; {
				result, err := f.Merge(root, changes, space, budget)
				if err != nil || result.Applied == 0 {
					t.Fatalf("seed %d: %d changes are applied: %v", seed, result.Applied, err)
				}
				f.Release(result.Dropped)
				root, changes = result.Root, changes[result.Applied:]
			}
			compare(t, f, root, model)
		}
	}
}

func compare(t *testing.T, f *Forest, root pool.Pointer, model map[string][]byte) {
	t.Helper()
	want, size := slices.Sorted(maps.Keys(model)), 0
	err := f.Scan(root, nil, nil, func(key, value []byte) bool {
		got, err := f.Get(root, key)
		if len(want) == 0 || want[0] != string(key) || !bytes.Equal(value, model[want[0]]) || err != nil || got == nil || !bytes.Equal(got, value) {
			t.Fatalf("record %.5s is wrong: %v", key, err)
		}
		want, size = want[1:], size+recordSize(record{Key: key, Value: value})
		return true
	})
	if err != nil || len(want) > 0 {
		t.Fatalf("%d records are missing: %v", len(want), err)
	}
	nodes := 0
	f.Survey(root, nil, false, func(v Visit) bool {
		if nodes++; v.Lost != nil {
			t.Fatal(v.Lost)
		}
		return true
	})
	if usage := f.pool.Usage(); nodes != usage.Total-usage.Free || nodes > size/minFill+3 {
		t.Fatalf("%d bytes take %d nodes, and the pool has %+v", size, nodes, usage)
	}
	if len(f.cache.entries) > minCachedNodes {
		t.Fatalf("the cache has %d nodes", len(f.cache.entries))
	}
}

func TestMergeWithoutRoomLeavesNothingBehind(t *testing.T) {
	f, space := newForest(pool.Granule)
	var changes []keys.Change
	for i := range 100 {
		changes = append(changes, keys.Change{Key: []byte{byte(i)}, Value: make([]byte, keys.MaxValue)})
	}
	_, err := f.Merge(pool.Pointer{}, changes, space, math.MaxInt)
	if usage := space.Usage(); !errors.Is(err, fault.ErrNoSpace) || usage.Free != usage.Total {
		t.Fatalf("the merge gives %v and leaves %+v", err, usage)
	}
}

func FuzzNode(f *testing.F) {
	f.Add(encodeNode(1, 0, []record{{Key: []byte("a")}, {Key: []byte("b"), Value: []byte("c")}}).Data[:64])
	f.Add(encodeNode(1, 1, []record{reference([]byte("a"), pool.Pointer{Slot: 2})}).Data[:64])
	f.Fuzz(func(t *testing.T, p []byte) {
		page := make([]byte, pool.PageSize)
		copy(page, p)
		n, err := parseNode(1, page)
		if err != nil {
			return
		}
		var records []record
		for i := range n.count() {
			if records = append(records, record{Key: n.key(i), Value: n.value(i)}); n.floor(n.key(i)) != i {
				t.Fatalf("record %d cannot be found", i)
			}
		}
		if end := n.offset(n.count()); !bytes.Equal(encodeNode(1, n.level(), records).Data[4:end], page[4:end]) {
			t.Fatal("the node does not survive rewriting")
		}
	})
}
