package meta

import (
	"errors"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

// crashAtEach hands over an image of a power cut before every n-th write or flush.
func crashAtEach(rack *disktest.Rack, n int, keep func(*disktest.Rack)) {
	beforeWrites(rack, n, func(request uint64) { keep(rack.Crash(request)) })
}

func beforeWrites(rack *disktest.Rack, n int, fn func(request uint64)) {
	var mu sync.Mutex
	count := 0
	rack.OnRequest(func(r disktest.Request) error {
		mu.Lock()
		defer mu.Unlock()
		if r.Op != disktest.Read {
			if count++; count%n == 0 {
				fn(uint64(r.Number))
			}
		}
		return nil
	})
}

// digest sums up all records.
func digest(tx *Tx) (uint64, error) {
	h := fnv.New64a()
	err := tx.scan(nil, nil, func(key, value []byte) (bool, error) {
		_, err := h.Write(slices.Concat(key, []byte{byte(len(value))}, value))
		return true, err
	})
	return h.Sum64(), err
}

// A workload does seeded mixed work, and remembers the state after each step.
type workload struct {
	*Store
	rack  *disktest.Rack
	rng   *rand.Rand
	files []string
	// states holds the digest after each step; the step's number is in a job.
	states []uint64
	// durable is the last step that a Commit has reported.
	durable atomic.Int64
}

func newWorkload(t *testing.T, seed uint64, disks, parity int) *workload {
	t.Helper()
	return &workload{rack: newRack(t, disks, parity), rng: rand.New(rand.NewPCG(seed, 1))}
}

func (w *workload) update(fn func(*Tx) error) error {
	var sum uint64
	err := w.Update(func(tx *Tx) (err error) {
		if err := errors.Join(fn(tx), tx.PutJob("step", fmt.Append(nil, len(w.states)+1))); err != nil {
			return err
		}
		sum, err = digest(tx)
		return err
	})
	if err == nil {
		w.states = append(w.states, sum)
	}
	return err
}

// record writes a file of one sealed block.
func (w *workload) record(name string) error {
	disk := layout.DiskIndex(w.rng.IntN(len(w.Space())))
	e, err := w.Allocate(disk, layout.SectorSize, true)
	if errors.Is(err, ErrNoSpace) {
		return nil // the disk has failed
	} else if err != nil {
		return err
	}
	stripe, block := stripeOn(e, 0), layout.Buffer(layout.SectorSize)
	stripe.Seal(layout.Block{Extent: e, Payload: stripe.End()}, block)
	if !w.disks.Write(disk, e.Offset, block) {
		w.Unallocate(e)
		return nil
	}
	err = w.update(func(tx *Tx) error {
		id, err := create(tx, Root, name, modeFile)
		return errors.Join(err, tx.Claim(e), tx.PutMapping(id, Mapping{Length: stripe.End(), Stripe: stripe}),
			editInode(id, func(n *Inode) { n.Size, n.Stored = stripe.End(), e.Length })(tx),
			tx.PutXattr(id, "user.notes", make([]byte, w.rng.IntN(1<<w.rng.IntN(16)))))
	})
	if err == nil {
		w.files = append(w.files, name)
	}
	return err
}

func (w *workload) commit(commit func() error) error {
	step := len(w.states)
	err := commit()
	if err == nil {
		w.durable.Store(int64(step))
	}
	return err
}

func (w *workload) open(degraded bool) (err error) {
	w.Store, err = tryOpen(w.rack.Disks(), degraded, Options{CacheBytes: minCache})
	return err
}

func (w *workload) step(t *testing.T, i int, degraded bool) error {
	switch n := w.rng.IntN(100); {
	case n < 45:
		return w.record(fileName(i))
	case n < 65 && len(w.files) > 0:
		at := w.rng.IntN(len(w.files))
		err := w.update(func(tx *Tx) error { return remove(tx, Root, w.files[at]) })
		w.files = slices.Delete(w.files, at, at+1)
		return err
	case n < 90:
		return w.commit(w.Commit)
	case n < 95:
		return w.commit(w.commitAndMerge)
	case n < 97:
		_, err := w.Scrub(t.Context())
		return err
	case n < 99:
		if err := w.commit(w.Close); err != nil {
			return err
		}
		return w.open(degraded)
	}
	// Two transactions that each outgrow the journal.
	big := func(value []byte) func(*Tx) error {
		return func(tx *Tx) (err error) {
			for k := range 9 {
				err = errors.Join(err, tx.PutXattr(Root, fileName(k), value))
			}
			return err
		}
	}
	return errors.Join(w.update(big(slices.Repeat([]byte{byte(i)}, MaxXattr))), w.update(big(nil)))
}

func (w *workload) run(t *testing.T, steps int, degraded bool) error {
	if err := w.open(degraded); err != nil {
		return err
	}
	defer func() {
		if w.Store != nil {
			w.Abandon()
		}
	}()
	for i := range steps {
		if err := w.step(t, i, degraded); err != nil {
			return err
		}
	}
	return w.commit(w.Close)
}

// verify wants the disks to hold exactly the state after some step, no earlier
// than durable, and the data of every file of it.
func (w *workload) verify(t *testing.T, disks []layout.Disk, degraded bool, durable int64) {
	t.Helper()
	s := open(t, disks, degraded)
	must(t, s.View(func(tx *Tx) error {
		step := 0
		if text, err := tx.Job("step"); err == nil {
			_, _ = fmt.Sscan(string(text), &step)
		}
		sum, err := digest(tx)
		if int64(step) < durable || step > 0 && sum != w.states[step-1] {
			t.Fatalf("the volume is at step %d, with %d committed; digest %x", step, durable, sum)
		}
		return errors.Join(err, tx.Inodes(0, func(n Inode) bool {
			must(t, tx.Mappings(n.ID, 0, func(m Mapping) bool {
				for b := range m.Stripe.Blocks(0, 0, m.Length) {
					block := layout.Buffer(int(b.Length))
					if s.disks.Read(b.Disk, b.Offset, block) == nil && !m.Stripe.Verify(b, block) {
						t.Fatalf("at step %d the data of inode %d is wrong", step, n.ID)
					}
				}
				return true
			}))
			return true
		}))
	}))
	mustCreate(t, s, Root, "after", modeFile)
	must(t, s.Close())
	requireClean(t, disks, degraded)
}

func TestPowerCuts(t *testing.T) {
	points := 0
	for seed := range uint64(scaled(4, 40)) {
		disks := 1 + int(seed%4)
		w := newWorkload(t, seed, disks, int(seed%3)%disks)
		type cut struct {
			*disktest.Rack
			durable int64
		}
		var cuts []cut
		beforeWrites(w.rack, scaled(13, 1), func(request uint64) {
			durable := w.durable.Load()
			cuts = append(cuts, cut{w.rack.Crash(seed<<32 | request), durable})
		})
		must(t, w.run(t, 120, false))
		for i, c := range cuts {
			switch {
			case i%4 == 0:
				requireClean(t, c.Disks(), false)
			case i%4 == 1 && disks > 1:
				// The cut takes a disk with it.
				w.verify(t, slices.Delete(c.Disks(), i/4%disks, i/4%disks+1), true, c.durable)
				continue
			case i%4 == 2:
				// The power fails again during recovery.
				var again []*disktest.Rack
				crashAtEach(c.Rack, 1, func(image *disktest.Rack) { again = append(again, image) })
				open(t, c.Disks(), false).Abandon()
				c.Rack = again[i/4%len(again)]
			}
			w.verify(t, c.Disks(), false, c.durable)
		}
		points += len(cuts)
	}
	t.Logf("%d power cuts", points)
}

func TestEveryRequestCanFail(t *testing.T) {
	for _, c := range []struct{ disks, parity int }{{1, 0}, {3, 1}} {
		for n := int64(1); ; n += int64(scaled(11, 1)) {
			w := newWorkload(t, 3, c.disks, c.parity)
			start := w.rack.Requests()
			w.rack.FailNth(n)
			err := w.run(t, 50, true)
			if w.rack.Requests() < start+n {
				break
			}
			if err != nil && c.parity > 0 {
				t.Fatalf("with parity, the failure of request %d gives: %v", n, err)
			}
			w.rack.OnRequest(nil)
			w.verify(t, w.rack.Crash(uint64(n)).Disks(), c.disks > 1, w.durable.Load())
		}
	}
}
