package layout_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
)

const (
	platterSize = 1 << 40
	outerRate   = 240e6
	innerRate   = 120e6
	revolution  = 6 * time.Millisecond
)

// A platter gives a disk the timing of a zoned drive at the far end of a cable.
type platter struct {
	*disktest.Disk
	sparse bool // what was never written is read in no time

	mu      sync.Mutex // guards the fields below
	random  *rand.Rand
	head    layout.DiskOffset
	idle    time.Time
	written map[layout.DiskOffset]bool
}

func seekTime(stroke float64) time.Duration {
	return 2*time.Millisecond + time.Duration(math.Sqrt(stroke)*float64(10*time.Millisecond))
}

func (p *platter) Write(bufs [][]byte, off layout.DiskOffset) error {
	p.written[off] = true
	return p.Disk.Write(bufs, off)
}

func (p *platter) Read(bufs [][]byte, off layout.DiskOffset) error {
	if !p.sparse || p.written[off] {
		time.Sleep(time.Until(p.serve(off, len(bufs[0]))) + time.Millisecond)
	}
	return p.Disk.Read(bufs, off)
}

// serve queues a request and returns when it will be done.
func (p *platter) serve(off layout.DiskOffset, n int) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	rate := outerRate - (outerRate-innerRate)*float64(off)/platterSize
	cost := time.Duration(float64(n) / rate * float64(time.Second))
	if off != p.head {
		cost += seekTime(math.Abs(float64(off-p.head))/platterSize) + time.Duration(p.random.Int64N(int64(revolution)))
	}
	if now := time.Now(); now.After(p.idle) {
		p.idle = now
	}
	p.head, p.idle = off+layout.DiskOffset(n), p.idle.Add(cost)
	return p.idle
}

func TestCalibrateFindsTheSlowestZone(t *testing.T) {
	near := func(got, want, tolerance float64) bool { return math.Abs(got/want-1) <= tolerance }
	for name, sparse := range map[string]bool{"solid": false, "sparse": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := &platter{Disk: disktest.New(platterSize), sparse: sparse, random: rand.New(rand.NewPCG(1, 2)), written: map[layout.DiskOffset]bool{}}
				scratch := layout.Extent{Offset: 1 << 30, Length: platterSize - 2<<30}
				start := time.Now()
				c, err := layout.Calibrate(d, scratch)
				must(t, err)
				if !near(float64(c.Rate), innerRate, 0.02) ||
					!near(float64(c.Position), float64(seekTime(1.0/48)+revolution/2), 0.15) ||
					!near(float64(c.Seek), float64(seekTime(0.285)+revolution/2+time.Millisecond), 0.2) {
					t.Errorf("got %+v", c)
				}
				if took := time.Since(start); took > 3*time.Second {
					t.Errorf("it took %v of modelled time", took)
				}
				written := d.Written()
				if sparse != (len(written) > 0) || sparse && (written[0] < scratch.Offset || written[len(written)-1] >= scratch.End()) {
					t.Errorf("it wrote %d sectors, or outside %+v", len(written), scratch)
				}
			})
		})
	}
}

func TestCalibrateLeavesAnImageSparse(t *testing.T) {
	d := open(t, disktest.Image(t, 1<<36), layout.ReadWrite)
	c, err := layout.Calibrate(d, layout.Extent{Length: d.Size()})
	must(t, err)
	var st syscall.Stat_t
	must(t, syscall.Stat(d.Name(), &st))
	if st.Blocks*512 > 1<<20 || c.Rate <= 0 || c.Position <= 0 || c.Seek < c.Position {
		t.Errorf("got %+v and %d blocks in use", c, st.Blocks)
	}
}

func TestCalibrateWithoutScratchOnlyReads(t *testing.T) {
	d := disktest.New(layout.MinDiskSize)
	if c, err := layout.Calibrate(d, layout.Extent{}); err != nil || c.Rate <= 0 || d.Counters().Writes > 0 {
		t.Errorf("got %+v, %v after %+v", c, err, d.Counters())
	}
	d.SetFailed(true)
	if _, err := layout.Calibrate(d, layout.Extent{}); !errors.Is(err, disktest.ErrInjected) {
		t.Errorf("a dead disk gave %v", err)
	}
}
