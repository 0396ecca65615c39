package array

import (
	"testing"
	"time"

	"mrvfs/tools/internal/plan/drive"
)

func thesisArray(t *testing.T, width int) Array {
	t.Helper()
	disk, err := drive.Preset("hp97560")
	if err != nil {
		t.Fatal(err)
	}
	return Array{Disk: disk, Disks: 4, Width: width, Block: 36_000, Stream: 1.5e6 / 8}
}

func TestThesisClientsLeaveOutTransferTime(t *testing.T) {
	for _, c := range []struct {
		width                int
		overhead             time.Duration
		published, equations int
	}{
		{1, 10 * time.Millisecond, 76, 30},
		{1, 15 * time.Millisecond, 51, 25},
		{4, 10 * time.Millisecond, 19, 13},
	} {
		a := thesisArray(t, c.width)
		if got := a.ClientsAt(c.overhead); got != c.equations {
			t.Errorf("%+v: the equations give %d", c, got)
		}
		a.Disk.Rate *= 1000 // as if R were 2.4 GB/s
		if got := a.ClientsAt(c.overhead); got != c.published {
			t.Errorf("%+v: without transfer time they give %d", c, got)
		}
	}
}

func TestEqualStripingUnitsServeEqually(t *testing.T) {
	aid5, aid3 := thesisArray(t, 1), thesisArray(t, 4)
	aid3.Block *= 4
	if aid3.Clients() != aid5.Clients() || aid3.Buffer(10) != 4*aid5.Buffer(10) {
		t.Errorf("AID3 serves %d with %d bytes, AID5 %d with %d", aid3.Clients(), aid3.Buffer(10), aid5.Clients(), aid5.Buffer(10))
	}
}

func TestSimulationIsALittleBelowTheEquation(t *testing.T) {
	for _, disk := range drive.Presets() {
		for _, disks := range []int{4, 16} {
			a := Array{Disk: disk, Disks: disks, Width: 1, Block: 72_000, Stream: 1.5e6 / 8}
			if got, mean := a.Simulate(1), a.Clients(); got > mean+1+mean/50 || got < mean*85/100 {
				t.Errorf("%d of %s: %d simulated, %d by the equation", disks, disk.Name, got, mean)
			}
		}
	}
}
