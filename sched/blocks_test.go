package sched_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/sched"
)

// bubble runs a test on the fake clock.
func bubble(t *testing.T, disks int, memory int64, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, disks, sched.Config{Memory: memory, WriteMemory: memory / 16})) })
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	s, err := sched.New(sched.Config{Memory: 4 * mib})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	s.Attach(0, disktest.New(64*mib), layout.Calibration{Rate: 1e9})
	// It is longer than a request, and its buffers straddle the pieces.
	data := layout.Buffer(13*mib + 3*layout.SectorSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	if err := s.Disk(0, sched.Ordinary).Write([][]byte{data[:layout.SectorSize], data[layout.SectorSize:]}, mib); err != nil {
		t.Fatal(err)
	}
	back := layout.Buffer(len(data))
	if err := s.Disk(0, sched.Upkeep).Read([][]byte{back}, mib); err != nil || !bytes.Equal(back, data) {
		t.Fatalf("an uncached read differs, or failed: %v", err)
	}
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for off := 0; off < len(data); off += 3 * block {
				want := data[off:min(len(data), off+3*block)]
				blocks, err := s.Get(t.Context(), nil, extent(0, mib+int64(off), int64(len(want))), nil)
				var got []byte
				for _, b := range blocks {
					got = append(got, b.Bytes()...)
					b.Release()
				}
				if err != nil || !bytes.HasPrefix(got, want) {
					t.Errorf("a cached read at %d differs, or failed: %v", off, err)
				}
			}
		})
	}
	wg.Wait()
	if m := s.Status().Memory; m.Resident > m.Limit {
		t.Errorf("%d bytes are resident, over the limit of %d", m.Resident, m.Limit)
	}
}

func TestCacheKnowsBlocksByPlaceAndStamp(t *testing.T) {
	bubble(t, 1, 64*mib, func(t *testing.T, r *rig) {
		read := extent(0, mib, 2*block)
		restamped := read
		restamped.Stamp++
		for _, step := range []struct {
			name string
			do   func() error
			want int64
		}{
			{"first read", func() error { return r.get(read) }, 2 * block},
			{"again", func() error { return r.get(read) }, 0},
			{"one block more", func() error { return r.get(extent(0, mib+block, 2*block)) }, block},
			{"another stamp", func() error { return r.get(restamped) }, 2 * block},
			{"forgotten", func() error { r.Forget(read); return r.get(read) }, 2 * block},
		} {
			before := r.bytesRead()
			if err := step.do(); err != nil || r.bytesRead()-before != step.want {
				t.Errorf("%s: read %d bytes, want %d; error %v", step.name, r.bytesRead()-before, step.want, err)
			}
		}
	})
}

func TestTakeNeverFailsAndGivesTheExcessBack(t *testing.T) {
	bubble(t, 1, 4*mib, func(t *testing.T, r *rig) {
		ahead := r.Prefetch(extent(0, 0, 2*mib))
		defer ahead.Drop()
		time.Sleep(time.Second)
		var taken []*sched.Block
		for range 4 * mib / block {
			taken = append(taken, r.Take())
		}
		if got := r.Status().Memory.Resident; got != 4*mib {
			t.Errorf("%d bytes are resident: read-ahead was not reclaimed", got)
		}
		for _, b := range append(taken, r.Take(), r.Take()) {
			b.Bytes()[block-1] = 1
			b.Release()
		}
		if got := r.Status().Memory.Resident; got != 4*mib {
			t.Errorf("%d bytes stay resident, want the limit", got)
		}
	})
}

func TestWaitingPromotesQueuedReadAhead(t *testing.T) {
	bubble(t, 1, 1024*mib, func(t *testing.T, r *rig) {
		const queued, apart = 20, 100 * mib
		for i := range int64(queued) {
			defer r.Prefetch(extent(0, i*apart, segment)).Drop()
		}
		began := time.Now()
		// The first block brings the whole of the queued read with it.
		for off := int64(0); off < segment; off += block {
			if err := r.get(extent(0, (queued-1)*apart+off, block)); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(began); took > 250*time.Millisecond {
			t.Errorf("the last of the queue took %v", took)
		}
		time.Sleep(time.Minute)
		if r.bytesRead() != queued*segment {
			t.Errorf("read %d bytes: the reader did not join the queued read", r.bytesRead())
		}
	})
}

func TestDroppedReadAheadIsNotRead(t *testing.T) {
	bubble(t, 1, 1024*mib, func(t *testing.T, r *rig) {
		var aheads []*sched.Ahead
		for i := range int64(10) {
			aheads = append(aheads, r.Prefetch(extent(0, i*100*mib, segment)))
		}
		for _, a := range aheads {
			a.Drop()
			a.Drop()
		}
		time.Sleep(time.Minute)
		if got := r.bytesRead(); got > segment {
			t.Errorf("read %d bytes, more than was in flight", got)
		}
	})
}

func TestCancelledGetLeavesOthersTheirBlock(t *testing.T) {
	bubble(t, 1, 64*mib, func(t *testing.T, r *rig) {
		defer r.Prefetch(extent(0, 0, segment)).Drop()
		read := extent(0, 100*mib, block)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		var wg sync.WaitGroup
		wg.Go(func() {
			if blocks, err := r.Get(ctx, nil, read, nil); !errors.Is(err, context.DeadlineExceeded) || len(blocks) > 0 {
				t.Errorf("got %d blocks and error %v", len(blocks), err)
			}
		})
		synctest.Wait()
		if err := r.get(read); err != nil {
			t.Error(err)
		}
		wg.Wait()
	})
}

func TestBadBlockFailsAlone(t *testing.T) {
	bubble(t, 1, 64*mib, func(t *testing.T, r *rig) {
		const bad = 5 * block
		r.disks[0].setFault(func(e layout.Extent) error {
			if e.Offset <= bad && bad < e.End() {
				return errMedium
			}
			return nil
		})
		defer r.Prefetch(extent(0, 0, segment)).Drop()
		for _, off := range slices.Repeat([]int64{bad - block, bad, bad, bad, bad, bad, bad + block}, 2) {
			if err := r.get(extent(0, off, block)); (off == bad) != errors.Is(err, errMedium) {
				t.Errorf("block at %d: error %v", off, err)
			}
		}
		if synctest.Wait(); len(r.failures) > 0 {
			t.Error("one bad block condemned the disk")
		}
	})
}

func TestDeadDiskIsReported(t *testing.T) {
	buffer := [][]byte{layout.Buffer(block)}
	for name, use := range map[string]func(*rig) error{
		"write": func(r *rig) error { return r.Disk(1, sched.Ordinary).Write(buffer, 0) },
		"flush": func(r *rig) error { return r.Disk(1, sched.Metadata).Flush() },
		"reads": func(r *rig) (err error) {
			for i := range int64(4) {
				err = r.get(extent(1, i*segment, block))
			}
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, 2, 64*mib, func(t *testing.T, r *rig) {
				r.disks[1].setFault(func(layout.Extent) error { return errMedium })
				if err := use(r); !errors.Is(err, errMedium) {
					t.Errorf("error %v", err)
				}
				if disk := <-r.failures; disk != 1 {
					t.Errorf("disk %d was reported", disk)
				}
			})
		})
	}
}

func TestHungDiskIsReportedAndDropFreesItsCallers(t *testing.T) {
	bubble(t, 1, 64*mib, func(t *testing.T, r *rig) {
		cached := extent(0, 0, block)
		if err := r.get(cached); err != nil {
			t.Fatal(err)
		}
		hang := make(chan struct{})
		r.disks[0].setFault(func(layout.Extent) error { <-hang; return nil })
		var wg sync.WaitGroup
		for i := range int64(8) {
			wg.Go(func() {
				if err := r.get(extent(0, (i+1)*segment, block)); !errors.Is(err, sched.ErrDropped) {
					t.Errorf("a read ended with %v", err)
				}
			})
			wg.Go(func() {
				if r.Disk(0, sched.Ordinary).Write([][]byte{layout.Buffer(block)}, layout.DiskOffset(i*segment)) == nil {
					t.Error("a write succeeded")
				}
			})
		}
		r.Drop(<-r.failures)
		wg.Wait()
		if err := r.get(cached); err != nil {
			t.Errorf("a cached block of the dropped disk: %v", err)
		}
		close(hang)
		synctest.Wait()
	})
}

func TestSequentialBestEffortGetsTheDisksRate(t *testing.T) {
	const disks, segments = 4, 64
	for name, run := range map[string]func(*rig, *sched.Plan){
		"read": func(r *rig, p *sched.Plan) {
			var aheads []*sched.Ahead
			for s, n := range p.Needs {
				for len(aheads) < min(segments, s+2*disks) {
					aheads = append(aheads, r.Prefetch(p.Needs[len(aheads)].Read))
				}
				for off := n.From; off < n.To; off += readSize {
					r.read(nil, p, off)
				}
				aheads[s].Drop()
			}
		},
		"write": func(r *rig, p *sched.Plan) {
			var wg sync.WaitGroup
			buffer, slots := [][]byte{make([]byte, segment)}, make(chan struct{}, 2*disks)
			for _, n := range p.Needs {
				slots <- struct{}{}
				wg.Go(func() {
					if err := r.Disk(n.Disk, sched.Ordinary).Write(buffer, n.Offset); err != nil {
						r.t.Error(err)
					}
					<-slots
				})
				synctest.Wait()
			}
			wg.Wait()
		},
		"reserved read": func(r *rig, p *sched.Plan) {
			st := r.admit(p)
			for off := int64(0); off < size(p); off += readSize {
				r.read(st, p, off)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, disks, 1024*mib, func(t *testing.T, r *rig) {
				began := time.Now()
				run(r, r.title(2*mib, segments*4*time.Second))
				least := 0.95
				if name == "reserved read" {
					least = 0.85 // It takes a moment to show that it is no player.
				}
				if got := segments * segment / time.Since(began).Seconds() / (disks * diskRate); got < least {
					t.Errorf("got %.0f%% of the disks' rate", 100*got)
				}
			})
		})
	}
}

func TestBadConfigIsRefused(t *testing.T) {
	for _, c := range []sched.Config{{}, {Memory: mib, WriteMemory: 2 * mib}, {Memory: mib, OrdinaryShare: 1}} {
		if _, err := sched.New(c); err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}
