package claim

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/wire"
)

var remote = Owner{Token: 9, PID: 4242, Host: "attic", Machine: "m", Boot: "b"}

func acquire(disks []layout.Disk) (*Lease, error) {
	a := array.New(disks)
	seen, log := Read(a), slog.New(slog.DiscardHandler)
	if err := seen.Await(a, disks, log); err != nil {
		return nil, err
	}
	return Acquire(a, disks, make([][16]byte, len(disks)), seen, 0, log)
}

// plant writes another host's heartbeat, whose clock is off by skew, to the last disk.
func plant(rack *disktest.Rack, skew time.Duration) {
	p := Pulse{Beat: rand.Uint64(), Time: time.Now().Add(skew).Unix(), Owner: remote}
	array.New(rack.Disks()).Write(layout.DiskIndex(len(rack.Disks())-1), pulseOffset, p.Encode())
}

func requireRefusal(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, fault.ErrClaimed) || !strings.Contains(err.Error(), `process 4242 on host "attic"`) {
		t.Fatalf("got %v, want a refusal that names the owner", err)
	}
}

func TestOwnersOnThisHost(t *testing.T) {
	child := exec.Command("sleep", "60")
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	o := Self()
	o.Token, o.PID = 1, uint32(child.Process.Pid)
	o.Started, _, _ = processState(strconv.Itoa(child.Process.Pid))
	reused, rebooted, contained := o, o, o
	reused.Started++
	rebooted.Boot, contained.Namespace = "earlier", "other"
	for owner, want := range map[Owner]verdict{o: alive, reused: dead, rebooted: dead, contained: unknown, remote: unknown, {}: dead} {
		if got := owner.judge(Self()); got != want {
			t.Errorf("%+v is judged %d, want %d", owner, got, want)
		}
	}
	_, _ = child.Process.Kill(), child.Wait()
	if got := o.judge(Self()); got != dead {
		t.Errorf("a killed owner is judged %d", got)
	}
}

func TestOwnersElsewhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rack, start := disktest.NewRack(2, 1<<20), time.Now()
		plant(rack, 0)
		_, err := acquire(rack.Disks())
		if requireRefusal(t, err); time.Since(start) > 0 {
			t.Error("the refusal was not immediate")
		}
		// A clock that is far behind does not make its host dead.
		plant(rack, -time.Hour)
		time.AfterFunc(Term, func() { plant(rack, -time.Hour) })
		_, err = acquire(rack.Disks())
		requireRefusal(t, err)

		start = time.Now()
		l, err := acquire(rack.Disks())
		if err != nil || time.Since(start) < Takeover {
			t.Fatalf("a silent owner is replaced after %v: %v", time.Since(start), err)
		}
		if l.Release(); Read(array.New(rack.Disks())).Owned() || l.Check() == nil {
			t.Error("the claim outlasts its release")
		}
	})
}

func TestHeartbeatIsOneReadAndOneWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rack := disktest.NewRack(1, 1<<20)
		l, err := acquire(rack.Disks())
		if err != nil {
			t.Fatal(err)
		}
		defer l.Abandon()
		before := rack.Requests()
		time.Sleep(100*Interval + time.Second)
		if n := rack.Requests() - before; n != 200 || l.Check() != nil {
			t.Errorf("100 heartbeats make %d requests: %v", n, l.Check())
		}
	})
}

func TestStalledWriterStopsBeforeATakeover(t *testing.T) {
	for _, taken := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			rack := disktest.NewRack(2, 1<<20)
			l, err := acquire(rack.Disks())
			if err != nil {
				t.Fatal(err)
			}
			resume := make(chan struct{})
			rack.OnRequest(func(r disktest.Request) error {
				if r.Op == disktest.Read {
					<-resume
				}
				return nil
			})
			if time.Sleep(Term); l.current() {
				t.Error("the term goes on without a heartbeat")
			}
			if time.Sleep(Takeover); taken {
				plant(rack, 0)
			}
			written := rack.Disk(1).Counters().Writes
			close(resume)
			synctest.Wait()
			err = l.Check()
			if l.Release(); !taken && err != nil {
				t.Errorf("a claim that nobody took is not renewed: %v", err)
			} else if taken {
				if requireRefusal(t, err); rack.Disk(1).Counters().Writes != written {
					t.Error("the old owner wrote after the takeover")
				}
			}
		})
	}
}

func TestAtMostOneContenderWins(t *testing.T) {
	winners := 0
	for seed := range uint64(300) {
		synctest.Test(t, func(t *testing.T) {
			rack := disktest.NewRack(2, 1<<20)
			rack.OnRequest(func(r disktest.Request) error {
				rng := rand.New(rand.NewPCG(seed, uint64(r.Number)))
				time.Sleep(time.Duration(rng.IntN(1 << rng.IntN(28))))
				return nil
			})
			var won atomic.Int32
			var wg sync.WaitGroup
			for range 3 {
				wg.Go(func() {
					a := array.New(rack.Disks())
					// Each has seen the disks free, as if all had looked at the same moment.
					if l, err := Acquire(a, nil, make([][16]byte, 2), new(Pulses), 0, nil); err == nil {
						won.Add(1)
						l.Abandon()
					}
				})
			}
			if wg.Wait(); won.Load() > 1 {
				t.Fatalf("seed %d: %d contenders won", seed, won.Load())
			}
			winners += int(won.Load())
		})
	}
	if winners == 0 {
		t.Error("nobody ever won")
	}
}

func FuzzPulse(f *testing.F) {
	long := strings.Repeat("x", maxField)
	f.Add(Pulse{Mark: 1, Owner: Owner{1, 2, 3, long, long, long, long}}.Encode()[:pulseSize])
	f.Fuzz(func(t *testing.T, b []byte) {
		sector := make([]byte, pulseSize)
		copy(sector, b)
		wire.Seal(sector)
		if p := Decode(sector); Decode(p.Encode()) != p {
			t.Fatalf("%+v does not survive rewriting", p)
		}
	})
}
