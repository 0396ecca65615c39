package volume

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// A history is every state that a volume has been in since the last that is
// known to be durable.
type history struct {
	trees    []map[string]meta.InodeID
	versions map[meta.InodeID][][]byte
}

func (h *history) tree() map[string]meta.InodeID { return h.trees[len(h.trees)-1] }

func (h *history) changeTree(change func(map[string]meta.InodeID)) {
	next := maps.Clone(h.tree())
	change(next)
	h.trees = append(h.trees, next)
}

func (h *history) content(id meta.InodeID) []byte {
	return slices.Clone(h.versions[id][len(h.versions[id])-1])
}

// synced forgets all but the latest names, and the latest bytes of some files.
func (h *history) synced(ids ...meta.InodeID) {
	h.trees = h.trees[len(h.trees)-1:]
	for _, id := range ids {
		h.versions[id] = h.versions[id][len(h.versions[id])-1:]
	}
}

// verify returns an error unless v is in a state that the history allows.
func (h *history) verify(v *Volume) error {
	entries, err := v.ReadDir(ctx, Root, 0, 0)
	if err != nil {
		return err
	}
	tree := map[string]meta.InodeID{}
	for _, e := range entries {
		tree[e.Name] = e.Inode
	}
	if !slices.ContainsFunc(h.trees, func(t map[string]meta.InodeID) bool { return maps.Equal(t, tree) }) {
		return fmt.Errorf("the names are %v, and were never so: %v", tree, h.trees)
	}
	for name, id := range tree {
		got, err := get(v, name)
		if err == nil {
			err = explain(got, h.versions[id])
		}
		if err == nil {
			err = verifyView(v, name, got)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// explain returns an error unless each byte of got was there in some version,
// and got is no shorter than all of them.
func explain(got []byte, versions [][]byte) error {
	if !slices.ContainsFunc(versions, func(v []byte) bool { return len(v) <= len(got) }) {
		return fmt.Errorf("only %d bytes are left", len(got))
	}
	for off := 0; off < len(got); {
		best := off
		for _, v := range versions {
			end := off
			for end+512 <= min(len(v), len(got)) && bytes.Equal(v[end:end+512], got[end:end+512]) {
				end += 512
			}
			for end < min(len(v), len(got)) && v[end] == got[end] {
				end++
			}
			best = max(best, end)
		}
		if best == off {
			return fmt.Errorf("byte %d of %d was never written there", off, len(got))
		}
		off = best
	}
	return nil
}

func verifyView(v *Volume, name string, data []byte) error {
	view, err := get(v, name+"@low")
	var index bytes.Buffer
	if summary := must(mrv.Build(bytes.NewReader(data), int64(len(data)), &index)); summary.Reason != "" {
		if Errno(err) != syscall.ENOENT {
			return errors.Join(errors.New("it should have no view"), err)
		}
		return nil
	}
	if err == nil && !bytes.Equal(view, viewOf(data, mrv.Low)) {
		err = errors.New("the view is not that of its bytes")
	}
	return err
}

// A worker does mixed work on a volume and keeps its history.
type worker struct {
	history
	v       *Volume
	rack    *disktest.Rack
	rng     *rand.Rand
	movie   []byte
	handles map[meta.InodeID]*Handle
}

func newWorker(t *testing.T, rack *disktest.Rack, v *Volume, seed uint64) *worker {
	return &worker{
		history: history{trees: []map[string]meta.InodeID{{}}, versions: map[meta.InodeID][][]byte{}},
		v:       v, rack: rack, rng: rand.New(rand.NewPCG(seed, 5)), movie: clip(t, ".ts")[:700_000], handles: map[meta.InodeID]*Handle{},
	}
}

// step does one thing. Once what came before it has been verified, the caller
// runs settle, which notes what it has made durable.
func (w *worker) step() (settle func(), err error) {
	settle = func() {}
	name, other := fmt.Sprint(w.rng.IntN(4)), fmt.Sprint(w.rng.IntN(4))
	id, exists := w.tree()[name]
	if !exists {
		a, err := w.v.Make(Root, name, NewNode{Mode: 0o644})
		if id = a.Node.Inode; id != 0 {
			w.changeTree(func(t map[string]meta.InodeID) { t[name] = id })
			w.versions[id] = [][]byte{nil}
		}
		return settle, err
	}
	h := w.handles[id]
	if h == nil {
		if h, err = w.v.OpenFile(ctx, Node{Inode: id}, OpenOptions{Write: true}); err != nil {
			return settle, err
		}
		w.handles[id] = h
	}
	switch w.rng.IntN(20) {
	case 0:
		w.changeTree(func(t map[string]meta.InodeID) { delete(t, name) }) // while it is open
		err = w.v.Unlink(Root, name)
	case 1, 2:
		w.changeTree(func(t map[string]meta.InodeID) { delete(t, name); t[other] = id })
		err = w.v.Rename(Root, name, Root, other, 0)
	case 3, 4, 5, 6:
		settle, err = func() { w.synced(id) }, h.Sync()
	case 7:
		settle, err = func() { w.synced(slices.Collect(maps.Values(w.tree()))...) }, w.v.Sync()
	case 8, 9:
		delete(w.handles, id)
		w.versions[id] = append(w.versions[id], nil, w.movie)
		if err = h.f.truncate(0); err == nil {
			err = writeAll(h, w.movie, 0)
		}
		err = errors.Join(err, h.Close())
	case 10:
		_, err = w.v.Compact(ctx, nil)
	case 11:
		_, err = w.v.Scrub(ctx, nil)
	default:
		var next []byte
		next, err = change(w.rng, w.v, h, w.content(id))
		w.versions[id] = append(w.versions[id], next)
	}
	return settle, err
}

func (w *worker) close() error {
	for _, h := range w.handles {
		_ = h.Close() // the volume reports it too
	}
	return w.v.Close()
}

// members leaves out the disks that have not yet joined the volume.
func members(rack *disktest.Rack, without int) (disks []layout.Disk) {
	for i, d := range rack.Disks() {
		if _, err := meta.Identify(d); err == nil && i != without {
			disks = append(disks, d)
		}
	}
	return disks
}

// recoverFrom mounts disks with no repair and compares them with the history.
func (h *history) recoverFrom(disks []layout.Disk, degraded bool) error {
	v, err := Open(disks, Options{Memory: 64 << 20, Degraded: degraded})
	if err != nil {
		return err
	}
	if err := errors.Join(h.verify(v), v.Close()); err != nil || degraded {
		return err
	}
	if report, err := Check(disks, CheckOptions{Data: true}); err != nil || report.Found > 0 {
		return errors.Join(fmt.Errorf("the check gives %+v", report), err)
	}
	return nil
}

// A cutter takes the images that power cuts at random requests would leave.
type cutter struct {
	mu     sync.Mutex
	rng    *rand.Rand
	images []*disktest.Rack
}

func (c *cutter) watch(rack *disktest.Rack) {
	rack.OnRequest(func(r disktest.Request) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		if r.Op != disktest.Read && c.rng.IntN(8) == 0 && len(c.images) < 8 {
			c.images = append(c.images, rack.Crash(c.rng.Uint64()))
		}
		return nil
	})
}

func (c *cutter) take() (images []*disktest.Rack) {
	c.mu.Lock()
	defer c.mu.Unlock()
	images, c.images = c.images, nil
	return images
}

func TestASizeNeverOvertakesTheBytesBelowIt(t *testing.T) {
	b := newBench(t, 1, FormatOptions{})
	h := must(openPath(b.Volume, "f", OpenOptions{Write: true}))
	defer h.Close()
	check(t, writeAll(h, []byte("early"), 0))
	check(t, writeAll(h, noise(1, 256<<10), 256<<10)) // a whole stripe, which is stored at once
	check(t, errors.Join(h.f.awaitJobs(), b.commit()))
	v := must(Open(b.rack.Crash(1).Disks(), b.options))
	defer v.Close()
	if got := must(get(v, "f")); !bytes.HasPrefix(got, []byte("early")) {
		t.Errorf("after a crash the file has %d bytes, and begins %.5q", len(got), got)
	}
}

func TestPowerCuts(t *testing.T) {
	const shards = 4
	for shard := range uint64(shards) {
		t.Run(fmt.Sprint(shard), func(t *testing.T) {
			clip(t, ".ts")
			t.Parallel()
			cuts := 0
			for seed := shard * 1001; cuts < scale(200, 10_000)/shards; seed++ {
				cuts += cutPower(t, seed)
			}
			t.Logf("%d cuts", cuts)
		})
	}
}

func cutPower(t *testing.T, seed uint64) (cuts int) {
	const steps = 40
	disks := 1 + int(seed%4)
	o := FormatOptions{Layout: layout.Kind(seed % 6), Parity: int(seed/4) % min(disks, 3)}
	rack := formatRack(t, disks, o)
	w := newWorker(t, rack, must(Open(rack.Disks(), Options{Memory: 64 << 20})), seed)
	defer func() { check(t, w.close()) }()
	c := &cutter{rng: rand.New(rand.NewPCG(seed, 6))}
	c.watch(rack)
	dead := -1
	for step := range steps {
		var err error
		settle := func() {}
		switch {
		case step == steps/2 && seed%5 == 1:
			_, err = w.v.Grow(ctx, []layout.Disk{addDisk(rack)}, nil)
		case step == steps/2 && seed%5 == 2 && o.Parity > 0:
			dead = 0
			rack.Disk(dead).SetFailed(true)
			w.v.drop(0, disktest.ErrInjected)
			_, err = w.v.Replace(ctx, 0, addDisk(rack), nil)
		default:
			settle, err = w.step()
		}
		if err != nil {
			t.Fatalf("seed %d, step %d: %v", seed, step, err)
		}
		for _, image := range c.take() {
			cuts++
			if err := w.recoverFrom(members(image, dead), dead >= 0); err != nil {
				t.Fatalf("seed %d, step %d, %+v: %v", seed, step, o, err)
			}
		}
		settle()
	}
	rack.OnRequest(nil)
	return cuts
}

func addDisk(rack *disktest.Rack) layout.Disk { return rack.Add(layout.MinDiskSize) }

// Whichever request fails, what was reported durable is, and nothing is made up.
func TestEveryRequestCanFail(t *testing.T) {
	for seed := range uint64(scale(2, 12)) {
		o := FormatOptions{Parity: int(seed % 2)}
		fresh := formatRack(t, 3, o)
		for n, reached := int64(1), true; reached; n += int64(scale(7, 1)) {
			rack := fresh.Clone()
			rack.FailNth(n)
			var err error
			if reached, err = failOnce(t, rack, seed, o.Parity, rack.Requests()+n); err != nil {
				t.Fatalf("seed %d, request %d: %v", seed, n, err)
			}
		}
	}
}

func failOnce(t *testing.T, rack *disktest.Rack, seed uint64, parity int, failing int64) (reached bool, err error) {
	v, err := Open(rack.Disks(), Options{Memory: 64 << 20})
	w := newWorker(t, rack, v, seed)
	if err == nil {
		for i := 0; i < 25 && err == nil; i++ {
			var settle func()
			if settle, err = w.step(); err == nil {
				settle()
			}
		}
		if err = errors.Join(err, w.close()); err == nil {
			w.synced(slices.Collect(maps.Values(w.tree()))...)
		}
	}
	reached = rack.Requests() >= failing
	rack.OnRequest(nil)
	if parity == 0 {
		return reached, w.recoverDropped(rack)
	}
	return reached, w.recoverFrom(rack.Clone().Disks(), reached)
}

// recoverDropped puts back any disk that was dropped with no parity to cover it.
func (w *worker) recoverDropped(rack *disktest.Rack) error {
	rack = rack.Clone()
	v, err := Open(rack.Disks(), Options{Memory: 64 << 20, Degraded: true})
	if err != nil {
		return err
	}
	for _, d := range v.Status().Disks {
		if d.State != "active" && err == nil {
			_, err = v.Replace(ctx, d.Index, rack.Disk(int(d.Index)), nil)
		}
	}
	return errors.Join(err, w.verify(v), v.Close())
}
