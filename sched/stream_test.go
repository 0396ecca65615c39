package sched_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mrvfs/layout"
	"mrvfs/sched"
)

// fill admits streams until one is refused.
func (r *rig) fill(bytesPerSecond float64) (streams []*sched.Stream, refusal *sched.Refusal) {
	for {
		st, err := r.Admit(r.title(bytesPerSecond, 10*time.Minute), sched.Owner{})
		if errors.As(err, &refusal) {
			return streams, refusal
		}
		streams = append(streams, st)
	}
}

func TestAdmissionStopsAtTheScarcerResource(t *testing.T) {
	// A stream of 4 MiB/s takes 94 ms of a disk every 2 s, and holds a segment
	// and 1.5 s of play.
	for _, c := range []struct {
		memory   int64
		want     int
		resource sched.Resource
	}{{4096 * mib, 41, sched.DiskTime}, {150 * mib, 12, sched.Memory}} {
		bubble(t, 2, c.memory, func(t *testing.T, r *rig) {
			streams, refusal := r.fill(4 * mib)
			if len(streams) < c.want || len(streams) > c.want*5/4 || refusal.Resource != c.resource || refusal.Need <= refusal.Room {
				t.Errorf("admitted %d, want %d; then: %v", len(streams), c.want, refusal)
			}
			r.NoteRefusal(sched.Owner{Name: "film"}, refusal, "low")
			if s := r.Status(); s.Refused != 1 || s.Refusals[0].WouldFit != "low" || s.Refusals[0].Resource != c.resource {
				t.Errorf("status has %+v", s.Refusals)
			}
			next := r.title(4*mib, time.Minute*10)
			if streams[0].Close(); !r.Fits(next) {
				t.Error("closing a stream made no room")
			}
		})
	}
}

func TestOddTitles(t *testing.T) {
	bubble(t, 4, 64*mib, func(t *testing.T, r *rig) {
		tiny := func(length time.Duration) *sched.Plan {
			p := r.title(block, time.Second)
			p.Marks[1].At = length
			return p
		}
		for _, c := range []struct {
			name string
			plan *sched.Plan
			fits bool
		}{
			{"empty", &sched.Plan{}, true},
			{"still picture", tiny(0), true},
			{"three pictures", tiny(120 * time.Millisecond), true},
			{"absurdly fast", tiny(time.Nanosecond), false},
			{"faster than the disks", r.title(5*diskRate, time.Minute), false},
			{"absurdly slow", tiny(math.MaxInt64), true},
			{"a year long", r.title(100, 365*24*time.Hour), true},
		} {
			st, err := r.Admit(c.plan, sched.Owner{})
			if (err == nil) != c.fits {
				t.Errorf("%s: error %v", c.name, err)
			}
			if err == nil && len(c.plan.Needs) > 0 {
				began := time.Now()
				for off := int64(0); off < min(size(c.plan), 3*segment); off += readSize {
					r.read(st, c.plan, off)
				}
				if took := time.Since(began); took > 2*time.Second {
					t.Errorf("%s: reading took %v", c.name, took)
				}
			}
		}
		for _, rate := range []layout.BytesPerSecond{0, -1, 1e15, layout.BytesPerSecond(math.Inf(1)), layout.BytesPerSecond(math.NaN())} {
			if _, err := r.AdmitWriter(rate, mib, mib, sched.Owner{}); err == nil {
				t.Errorf("a writer of %v bytes a second was admitted", rate)
			}
		}
	})
}

func TestSwappedReadsAreNoSeek(t *testing.T) {
	bubble(t, 4, 256*mib, func(t *testing.T, r *rig) {
		p := r.title(2*mib, 24*time.Second)
		st := r.admit(p)
		r.read(st, p, 0)
		for off := int64(readSize); off < size(p); off += 4 * readSize {
			for _, i := range []int64{3, 1, 0, 2} {
				if at := off + i*readSize; at < size(p) {
					r.read(st, p, at)
				}
			}
			time.Sleep(time.Second / 4)
		}
		if c := st.Counters(); c.Seeks != 0 || r.bytesRead() != size(p) {
			t.Errorf("%d seeks; read %d bytes of a title of %d", c.Seeks, r.bytesRead(), size(p))
		}
	})
}

func TestShortSkipsAreSeeks(t *testing.T) {
	for name, by := range map[string]int64{"forward": 4 * readSize, "back": -8 * readSize} {
		t.Run(name, func(t *testing.T) {
			bubble(t, 1, 256*mib, func(t *testing.T, r *rig) {
				p := r.title(readSize, time.Hour)
				st := r.admit(p)
				r.watch(st, p, 0, 20*time.Second)
				r.watch(st, p, st.Counters().Position+by, 10*time.Second)
				if got := st.Counters().Seeks; got != 1 {
					t.Errorf("%d seeks", got)
				}
			})
		})
	}
}

func TestProbingIsQuickAndLeavesNothingBehind(t *testing.T) {
	bubble(t, 4, 1024*mib, func(t *testing.T, r *rig) {
		p := r.title(2*mib, time.Hour)
		st, random := r.admit(p), rand.New(rand.NewPCG(1, 1))
		places := []int64{0, size(p) - readSize, size(p) / 2}
		for range 50 {
			places = append(places, random.Int64N(size(p)/readSize)*readSize)
		}
		for _, off := range places {
			began := time.Now()
			r.read(st, p, off)
			if took := time.Since(began); took > 300*time.Millisecond {
				t.Errorf("the read at %d took %v", off, took)
			}
			if held := r.Status().Memory.Held; held > 6*segment {
				t.Errorf("%d MiB are held", held/mib)
			}
		}
		if got := r.Status().Memory.Resident; got > 12*segment {
			t.Errorf("%d MiB are resident", got/mib)
		}
	})
}

func TestOtherOpensLeaveAStreamAlone(t *testing.T) {
	bubble(t, 2, 256*mib, func(t *testing.T, r *rig) {
		p := r.title(2*mib, time.Minute)
		st := r.admit(p)
		var wg sync.WaitGroup
		wg.Go(func() {
			for range 10 {
				other := r.admit(p)
				r.read(other, p, st.Counters().Position)
				other.Close()
				other.Close()
				time.Sleep(time.Second)
			}
		})
		stalls := r.watch(st, p, 0, 20*time.Second)
		wg.Wait()
		if s := r.Status(); stalls > 0 || len(s.Streams) != 1 || s.Streams[0].State != "playing" || s.Streams[0].Seeks != 0 {
			t.Errorf("%d stalls; streams %+v", stalls, s.Streams)
		}
	})
}

func TestIdleAndPausedReadersLendTheirTimeAndKeepTheirPlace(t *testing.T) {
	bubble(t, 1, 1024*mib, func(t *testing.T, r *rig) {
		p := r.title(4*mib, 10*time.Minute)
		st := r.admit(p)
		_, _ = r.fill(4 * mib)
		want := func(state string, holds bool) {
			t.Helper()
			s := r.Status()
			if got := st.Counters().State; got != state || (s.Memory.Held > 0) != holds || (s.Disks[0].Slack < time.Minute) != holds || r.Fits(p) {
				t.Errorf("want %s: state %s, %d bytes held, slack %v", state, got, s.Memory.Held, s.Disks[0].Slack)
			}
		}
		r.watch(st, p, 0, 5*time.Second)
		want("playing", true)
		time.Sleep(15 * time.Second)
		want("idle", false)
		r.watch(st, p, st.Counters().Position, 5*time.Second)
		st.Pause()
		time.Sleep(time.Second)
		want("paused", false)
		st.Resume()
		time.Sleep(time.Second)
		want("playing", true)
		r.wantNoMisses()
	})
}

func TestChangeKeepsTheOldPlanOnRefusal(t *testing.T) {
	bubble(t, 1, 1024*mib, func(t *testing.T, r *rig) {
		streams, _ := r.fill(4 * mib)
		st := streams[0]
		var refusal *sched.Refusal
		if err := st.Change(r.title(20*mib, time.Minute)); !errors.As(err, &refusal) || st.Counters().Rate != 4*mib {
			t.Errorf("error %v, rate %v", err, st.Counters().Rate)
		}
		lower := r.title(mib, time.Minute)
		if err := st.Change(lower); err != nil || st.Counters().Rate != mib || r.watch(st, lower, 0, 5*time.Second) > 0 {
			t.Errorf("error %v, rate %v", err, st.Counters().Rate)
		}
	})
}

func TestReplanReadsNothingTwice(t *testing.T) {
	bubble(t, 4, 256*mib, func(t *testing.T, r *rig) {
		whole := r.title(2*mib, time.Minute)
		prefix := func(segments int) *sched.Plan {
			end := sched.Mark{Offset: int64(segments) * segment, At: time.Duration(segments) * 4 * time.Second}
			return &sched.Plan{Needs: whole.Needs[:segments], Marks: []sched.Mark{{}, end}, Growing: true}
		}
		st := r.admit(prefix(3))
		var wg sync.WaitGroup
		wg.Go(func() {
			for segments := 4; segments <= len(whole.Needs); segments++ {
				time.Sleep(3 * time.Second)
				st.Replan(prefix(segments))
			}
		})
		stalls := r.watch(st, whole, 0, time.Hour)
		if wg.Wait(); stalls > 0 || r.bytesRead() != size(whole) {
			t.Errorf("%d stalls; read %d bytes of %d", stalls, r.bytesRead(), size(whole))
		}
		r.wantNoMisses()
	})
}

// loop repeats some I/O for a time. It returns how often, and the longest wait.
func loop(length time.Duration, do func(i int64)) (count int64, longest time.Duration) {
	for end := time.Now().Add(length); time.Now().Before(end); count++ {
		began := time.Now()
		do(count)
		longest = max(longest, time.Since(began))
	}
	return count, longest
}

func TestNobodyStallsAFullVolumeAndEverybodyAdvances(t *testing.T) {
	const length = 40 * time.Second
	bubble(t, 2, 1536*mib, func(t *testing.T, r *rig) {
		var wg sync.WaitGroup
		r.audience(&wg, 37, 4*mib, length)
		for seed := range uint64(3) {
			p, random := r.title(4*mib, 10*time.Minute), rand.New(rand.NewPCG(seed, 0))
			st := r.admit(p)
			wg.Go(func() {
				loop(length, func(int64) { r.watch(st, p, random.Int64N(size(p)/2/readSize)*readSize, 3*time.Second) })
			})
		}
		p := r.title(4*mib, 10*time.Minute)
		greedy := r.admit(p)
		if r.Fits(r.title(4*mib, 10*time.Minute)) {
			t.Error("the volume is not full")
		}
		wg.Go(func() {
			reads, _ := loop(length, func(i int64) { r.read(greedy, p, i*readSize) })
			if rate := float64(reads*readSize) / length.Seconds(); rate < 3.5*mib || rate > 20*mib {
				t.Errorf("the greedy reader got %.1f MiB/s on a reservation of 4", rate/mib)
			}
		})
		for class, bytes := range map[sched.Class]int{sched.Metadata: layout.SectorSize, sched.Ordinary: mib, sched.Upkeep: mib} {
			wg.Go(func() {
				buffer := [][]byte{make([]byte, bytes)}
				count, _ := loop(length, func(i int64) {
					if err := r.Disk(0, class).Write(buffer, layout.DiskOffset(i%7*100*mib)); err != nil {
						t.Error(err)
					}
				})
				if count < 4 {
					t.Errorf("class %d made %d writes", class, count)
				}
			})
		}
		wg.Wait()
		r.wantNoMisses()
	})
}

func TestMetadataStaysPromptOnAFullVolume(t *testing.T) {
	bubble(t, 1, 768*mib, func(t *testing.T, r *rig) {
		var wg sync.WaitGroup
		r.audience(&wg, 20, 4*mib, 20*time.Second)
		wg.Go(func() {
			buffer := [][]byte{make([]byte, segment)}
			loop(20*time.Second, func(i int64) { _ = r.Disk(0, sched.Ordinary).Write(buffer, layout.DiskOffset(i*segment)) })
		})
		buffer := [][]byte{make([]byte, layout.SectorSize)}
		for range 15 {
			time.Sleep(time.Second)
			began := time.Now()
			if err := r.Disk(0, sched.Metadata).Read(buffer, mib); err != nil || time.Since(began) > 200*time.Millisecond {
				t.Errorf("a metadata read took %v; error %v", time.Since(began), err)
			}
		}
		wg.Wait()
	})
}

func TestReservedWritersKeepTheirRate(t *testing.T) {
	const writers, rate, writeSize, length = 100, 1e6, 4 * mib, 30 * time.Second
	period := time.Duration(writeSize / rate * float64(time.Second))
	bubble(t, 4, 3072*mib, func(t *testing.T, r *rig) {
		var wg sync.WaitGroup
		r.audience(&wg, 110, 2*mib, length)
		buffer := [][]byte{make([]byte, writeSize)}
		for w := range int64(writers) {
			st, err := r.AdmitWriter(rate, writeSize, 2*writeSize, sched.Owner{})
			if err != nil {
				t.Fatal(err)
			}
			wg.Go(func() {
				_, longest := loop(length, func(i int64) {
					next := time.After(period)
					if err := st.Disk(layout.DiskIndex((w+i)%4)).Write(buffer, layout.DiskOffset(w<<32+i*writeSize)); err != nil {
						t.Error(err)
					}
					<-next
				})
				if longest-period >= time.Second {
					t.Errorf("a write took %v and the next is gathered in %v: the writer blocks for a second", longest, period)
				}
			})
		}
		for disk := range layout.DiskIndex(4) {
			wg.Go(func() {
				loop(length, func(i int64) { _ = r.Disk(disk, sched.Ordinary).Write(buffer, layout.DiskOffset(i*writeSize)) })
			})
		}
		wg.Wait()
		r.wantNoMisses()
	})
}

func TestSlowDiskClosesAdmissionUntilItRecovers(t *testing.T) {
	bubble(t, 1, 1024*mib, func(t *testing.T, r *rig) {
		var wg sync.WaitGroup
		r.audience(&wg, 13, 4*mib, 70*time.Second)
		newcomer, d := r.title(4*mib, 10*time.Minute), r.disks[0]
		for _, slowdown := range []float64{1, 1.55, 1} {
			d.mu.Lock()
			d.slower = slowdown - 1
			d.mu.Unlock()
			time.Sleep(22 * time.Second)
			if got := r.Status().Disks[0].Slowdown; r.Fits(newcomer) != (slowdown == 1) || math.Abs(got-slowdown) > 0.1 {
				t.Errorf("at a slowdown of %v: observed %.2f, fits %v", slowdown, got, r.Fits(newcomer))
			}
		}
		wg.Wait()
	})
}

func TestCloseFreesHeldReaders(t *testing.T) {
	bubble(t, 1, 64*mib, func(t *testing.T, r *rig) {
		st := r.admit(r.title(mib, time.Minute))
		var wg sync.WaitGroup
		wg.Go(func() { _ = st.Advance(t.Context(), 0, readSize) })
		synctest.Wait()
		r.Close()
		wg.Wait()
		if err := r.get(extent(0, 0, block)); !errors.Is(err, sched.ErrDropped) {
			t.Errorf("a read after Close: %v", err)
		}
	})
}
