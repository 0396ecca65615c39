package sizing

import (
	"strings"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/sim"
	"mrvfs/tools/internal/plan/drive"
	"mrvfs/tools/internal/plan/title"
)

func problem() Problem {
	return Problem{
		Titles:  []sim.Title{title.Constant(2e6, 3*time.Minute).Simulated()},
		Viewers: 150, Disk: drive.Presets()[0], MaxMemory: 64 << 30, Policy: "smoothed",
		Layouts: []layout.Kind{layout.Periodic, layout.AID3}, Segments: []int64{2 << 20, 8 << 20},
	}
}

func cheapest(t *testing.T, p Problem) Volume {
	t.Helper()
	volumes, err := Solve(p, func(_, _ int64) {})
	if err != nil {
		t.Fatal(err)
	}
	return volumes[0]
}

func TestCheapestVolumeServesAndNoLessDoes(t *testing.T) {
	p := problem()
	v := cheapest(t, p)
	run := func(disks int, memory int64) sim.Result {
		r, err := sim.Run(Mounted(sim.Scenario{
			Titles: p.Titles, Viewers: []sim.Viewers{{Count: p.Viewers, Ramp: 20 * time.Second, Stay: true}}, Duration: time.Minute,
			Disk: p.Disk.Simulated(), Disks: disks, Policy: p.Policy,
		}, layout.Periodic, v.Segment, memory))
		if err != nil {
			t.Fatal(err)
		}
		return r
	}
	if r := run(v.Disks, v.Memory); r.Admitted != p.Viewers || r.Stalls != 0 || v.Limit != DiskTime || v.Layout != "periodic" {
		t.Errorf("%+v admits %d, with %d stalls", v, r.Admitted, r.Stalls)
	}
	if r := run(v.Disks-1, p.MaxMemory); r.Refused == 0 {
		t.Errorf("%+v has a disk too many", v)
	}
	if r := run(v.Disks, v.Memory-2*MemoryStep); r.Refused == 0 {
		t.Errorf("%+v has too much memory", v)
	}
}

func TestLimits(t *testing.T) {
	p := problem()
	p.Library, p.Parity = 30e12, 1
	if v := cheapest(t, p); v.Disks != 9 || v.Limit != Space {
		t.Errorf("30 TB on disks of 4 TB, with parity: %+v", v)
	}
	p.Library, p.Viewers = 0, 1
	if v := cheapest(t, p); v.Disks != 2 || v.Limit != Minimum {
		t.Errorf("one viewer: %+v", v)
	}
	p.Viewers = 100_000
	if _, err := Solve(p, func(_, _ int64) {}); err == nil || !strings.Contains(err.Error(), "several servers") {
		t.Errorf("too many viewers: %v", err)
	}
	p.Library = 1e15
	if _, err := Solve(p, func(_, _ int64) {}); err == nil || !strings.Contains(err.Error(), "does not fit") {
		t.Errorf("too large a library: %v", err)
	}
}
