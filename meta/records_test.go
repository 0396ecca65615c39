package meta

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/keys"
)

var errUndo = errors.New("undo")

// trial runs fn in an Update that is then undone.
func trial(t *testing.T, s *Store, fn func(*Tx)) {
	t.Helper()
	if err := s.Update(func(tx *Tx) error { fn(tx); return errUndo }); !errors.Is(err, errUndo) {
		t.Fatal(err)
	}
}

func requireError(t *testing.T, err, want error, words ...string) {
	t.Helper()
	if err == nil || want != nil && !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
	for _, w := range words {
		if !strings.Contains(err.Error(), w) {
			t.Fatalf("error %q does not say %q", err, w)
		}
	}
}

func TestInodeKeepsEveryField(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	want := Inode{
		ID: maxInodeID, Mode: 0o120777, UID: math.MaxUint32, GID: 2, Links: 3, Device: math.MaxUint64, Size: math.MaxInt64, Stored: 5,
		Accessed: time.Unix(-1<<40, 999_999_999), Changed: time.Unix(1<<40, 1), Parent: 7, Target: strings.Repeat("\xff", MaxTarget),
		Layout: layout.ZLevel, SegmentSize: 8, Parity: 2, Start: 63, Flags: Untidy | Supplied, Preallocated: 9, Revision: 10,
		Index: 11, IndexState: IndexReady, IndexVersion: 12, LevelSizes: []int64{1, 0, 1 << 60}, Summary: make([]byte, MaxSummary),
	}
	trial(t, s, func(tx *Tx) {
		must(t, tx.PutInode(want))
		if got, err := tx.Inode(want.ID); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
	if s.InodeCount() != 1 {
		t.Errorf("an undone transaction leaves %d inodes", s.InodeCount())
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	s, _ := newVolume(t, 2, 0)
	file := mustCreate(t, s, Root, "f", modeFile)
	used := extend(t, s, file, 0, 8192)
	free := layout.Extent{Offset: 32 << 20, Length: 4096}
	long := strings.Repeat("x", MaxName+1)
	trial(t, s, func(tx *Tx) {
		for want, errs := range map[error][]error{
			ErrInvalid: {
				tx.PutInode(Inode{}), tx.PutInode(Inode{ID: 5, Size: -1}), tx.Enlist(listCount, file), tx.PutXattr(file, "", nil),
				tx.PutEntry(Root, Entry{Name: "a/b", Inode: file}), tx.PutEntry(Root, Entry{Name: "..", Inode: file}),
				tx.Claim(used), tx.Free(free), tx.Claim(layout.Extent{Length: 4096}), tx.Claim(layout.Extent{Disk: 2}),
				tx.Claim(layout.Extent{Offset: 128 << 10, Length: 4096}), tx.Claim(layout.Extent{Offset: free.Offset, Length: 100}),
				tx.PutMapping(file, Mapping{Offset: 1, Length: 9000, Stripe: stripeOn(free, 0)}),
				tx.PutMapping(file, Mapping{Offset: 1 << 20, Length: 1, Stripe: new(layout.Stripe)}),
			},
			ErrTooLarge: {
				tx.PutEntry(Root, Entry{Name: long, Inode: file}), tx.PutXattr(file, "a", make([]byte, MaxXattr+1)),
				tx.PutInode(Inode{ID: 5, Summary: make([]byte, MaxSummary+1)}), tx.PutJob("j", make([]byte, keys.MaxValue+1)),
			},
			ErrNotFound: {
				tx.DeleteEntry(Root, "g"), tx.DeleteInode(5), tx.DeleteXattr(file, "a"), tx.DeleteMapping(file, Mapping{Offset: 1, Length: 8187}),
			},
		} {
			for i, err := range errs {
				if !errors.Is(err, want) {
					t.Errorf("case %d of %q gives %v", i, want, err)
				}
			}
		}
	})
	requireError(t, s.View(func(tx *Tx) error { return tx.Free(used) }), ErrReadOnly)
}

func TestXattrsOfEverySize(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	must(t, s.Update(func(tx *Tx) error {
		must(t, tx.PutXattr(Root, "user.ab", []byte("other")))
		for _, n := range []int{MaxXattr, xattrPiece + 1, xattrPiece, 1, 0} {
			want := bytes.Repeat([]byte{byte(n), 1, 2}, n)[:n]
			must(t, tx.PutXattr(Root, "user.a", want))
			if got, err := tx.Xattr(Root, "user.a"); err != nil || !bytes.Equal(got, want) {
				t.Errorf("a value of %d bytes comes back with %d: %v", n, len(got), err)
			}
		}
		got, err := tx.XattrNames(Root)
		if !slices.Equal(got, []string{"user.a", "user.ab"}) {
			t.Errorf("names are %q", got)
		}
		return err
	}))
}

func TestMappingsStartAtTheOffset(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	file := mustCreate(t, s, Root, "f", modeFile)
	for range 3 {
		extend(t, s, file, 0, 4096)
	}
	for from, want := range map[int64]int{-1: 3, 4091: 3, 4092: 2, 3*4092 - 1: 1, math.MaxInt64: 0} {
		n := 0
		must(t, s.View(func(tx *Tx) error { return tx.Mappings(file, from, func(Mapping) bool { n++; return true }) }))
		if n != want {
			t.Errorf("%d mappings end after %d, want %d", n, from, want)
		}
	}
}

func TestListingIsStableDuringChanges(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	populate(t, s, Root, 0, 300)
	// Each name is changed as soon as it is listed, as by a script that renames.
	seen := 0
	for after, more := Cookie(0), true; more; {
		more = false
		must(t, s.Update(func(tx *Tx) error {
			return tx.Entries(Root, after, func(e Entry) bool {
				seen, after, more = seen+1, e.Cookie, true
				must(t, tx.DeleteEntry(Root, e.Name))
				must(t, tx.PutEntry(Root, Entry{Name: e.Name + "~", Inode: e.Inode, Type: e.Type}))
				return seen%7 != 0
			})
		}))
	}
	if seen != 300 {
		t.Errorf("the listing has %d entries, want 300", seen)
	}
}

func TestManyLinksInOneDirectory(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	const links = 3000
	file := mustCreate(t, s, Root, "f", modeFile)
	for i := 1; i < links; i++ {
		must(t, s.Update(func(tx *Tx) error {
			return errors.Join(tx.PutEntry(Root, Entry{Name: fileName(i), Inode: file, Type: modeFile}),
				editInode(file, func(n *Inode) { n.Links++ })(tx))
		}))
	}
	populate(t, s, Root, links, links+100)
	requireFiles(t, s, Root, links+100)
}

func TestInodesOfADirectoryAreNeighbours(t *testing.T) {
	s, _ := newVolume(t, 1, 0)
	a, b := mustCreate(t, s, Root, "a", modeDirectory), mustCreate(t, s, Root, "b", modeDirectory)
	first := mustCreate(t, s, a, "1", modeFile)
	mustCreate(t, s, b, "1", modeFile)
	must(t, s.Update(func(tx *Tx) error { return remove(tx, a, "1") }))
	if second := mustCreate(t, s, a, "2", modeFile); second != first+1 {
		t.Errorf("inode %d follows %d", second, first)
	}
}

// TestStoreAgreesWithAMap changes raw records at random, with undone
// transactions, checkpoints, remounts, and views that outlive all of those.
func TestStoreAgreesWithAMap(t *testing.T) {
	for seed := range uint64(scaled(2, 50)) {
		rng, rack := rand.New(rand.NewPCG(seed, 2)), newRack(t, 2, 0)
		s, model := open(t, rack.Disks(), false), map[string]string{}
		key := func() []byte { return keys.Job.Named(0, fileName(rng.IntN(3000))) }
		compare := func(tx *Tx, model map[string]string) error { return compareRange(t, tx, model, key(), key()) }
		change := func() {
			next, deletes := maps.Clone(model), rng.IntN(4)
			err := s.Update(func(tx *Tx) error {
				for range rng.IntN(150) {
					k, v := key(), bytes.Repeat([]byte{byte(rng.Int())}, rng.IntN(1<<rng.IntN(13)))
					if next[string(k)] = string(v); rng.IntN(3) < deletes {
						delete(next, string(k))
						v = nil
					} else if v == nil {
						v = []byte{}
					}
					must(t, tx.set(k, v))
				}
				if must(t, compare(tx, next)); rng.IntN(5) == 0 {
					return errUndo
				}
				return nil
			})
			if !errors.Is(err, errUndo) {
				must(t, err)
				model = next
			}
		}
		for range 12 {
			must(t, s.View(func(tx *Tx) error {
				then := model
				for range 10 {
					if change(); rng.IntN(4) == 0 {
						must(t, s.commitAndMerge())
					}
				}
				return compare(tx, then)
			}))
			if rng.IntN(3) == 0 {
				must(t, s.Commit())
				s.Abandon()
				s = open(t, rack.Disks(), false)
			}
		}
		must(t, s.Close())
		requireClean(t, rack.Disks(), false)
	}
}

func compareRange(t *testing.T, tx *Tx, model map[string]string, from, to []byte) error {
	t.Helper()
	want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(k string) bool { return k < string(from) || k >= string(to) })
	err := tx.scan(from, to, func(k, v []byte) (bool, error) {
		if len(want) == 0 || want[0] != string(k) || model[want[0]] != string(v) {
			t.Fatalf("the scan gives a wrong record at %q", k)
		}
		want = want[1:]
		return true, nil
	})
	if v, _ := tx.get(from); len(want) > 0 || string(v) != model[string(from)] {
		t.Fatalf("records from %q are missing", from)
	}
	return err
}
