// Package drive describes disks that have not been bought yet: their seek
// curve, rotation, rate, size and price.
package drive

import (
	"fmt"
	"math"
	"strings"
	"time"

	"mrvfs/layout"
	"mrvfs/sched/sim"
)

// A Curve gives the seek time over a fraction x of the full stroke, after
// Ruemmler and Wilkes: Settle + Root·√x while the arm accelerates, and
// Coast + Linear·x past the Knee, if there is one.
type Curve struct {
	Settle, Root  time.Duration
	Knee          float64
	Coast, Linear time.Duration
}

// A Model is one kind of disk.
type Model struct {
	Name       string
	Size       int64
	Rate       layout.BytesPerSecond
	Revolution time.Duration
	// Overhead is the controller's time for each request.
	Overhead time.Duration
	Curve    Curve
	Prices   Prices
}

// Prices are in any one currency.
type Prices struct {
	Disk float64
	// StoredGiB is charged on top of Disk for what the titles occupy.
	StoredGiB float64
	MemoryGiB float64
}

// Memory returns the price of so many bytes of memory.
func (p Prices) Memory(bytes float64) float64 { return bytes / (1 << 30) * p.MemoryGiB }

// Storage returns the price of so many disks that hold so many bytes.
func (p Prices) Storage(disks int, bytes float64) float64 {
	return float64(disks)*p.Disk + bytes/(1<<30)*p.StoredGiB
}

// Seek returns the time for the controller and the arm to cross a fraction of
// the stroke.
func (m Model) Seek(stroke float64) time.Duration {
	c := m.Curve
	if c.Knee > 0 && stroke > c.Knee {
		return m.Overhead + c.Coast + scale(c.Linear, stroke)
	}
	return m.Overhead + c.Settle + scale(c.Root, math.Sqrt(stroke))
}

// Position returns Chang and Zakhor's typical time to the first byte in a sweep
// of so many reads: evenly spaced seeks, and half a revolution.
func (m Model) Position(reads int) time.Duration {
	return m.Seek(1/float64(max(reads, 1))) + m.Revolution/2
}

// Transfer returns the time in which so many bytes pass under the head.
func (m Model) Transfer(bytes float64) time.Duration {
	return scale(time.Second, bytes/float64(m.Rate))
}

// Simulated returns the disk as the simulator takes it.
func (m Model) Simulated() sim.Disk {
	return sim.Disk{Size: m.Size, Rate: m.Rate, SeekCurve: m.Seek, Revolution: m.Revolution}
}

// Calibration returns what calibrating such a disk would find.
func (m Model) Calibration() layout.Calibration { return m.Simulated().Calibration() }

// Calibrated returns m with the speed of c. A calibration cannot tell rotation
// from seeking, so m's revolution is kept as far as it fits.
func (m Model) Calibrated(c layout.Calibration) Model {
	// Both times are linear in the curve's terms.
	unit := Model{Curve: Curve{Root: time.Second}}.Calibration()
	short, long := unit.Position.Seconds(), unit.Seek.Seconds()
	root := min(scale(max(c.Seek-c.Position, 0), 1/(long-short)), scale(c.Position, 1/short))
	fixed := max(c.Position-scale(root, short), 0)
	m.Rate, m.Overhead, m.Revolution = c.Rate, 0, min(m.Revolution, 2*fixed)
	m.Curve = Curve{Settle: fixed - m.Revolution/2, Root: root}
	return m
}

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

func milliseconds(ms float64) time.Duration { return scale(time.Millisecond, ms) }

// Presets returns the known disks; the first is the default. The prices of
// today's disks are round figures, there to be overridden.
func Presets() []Model {
	const memoryToday = 4
	return []Model{
		{
			Name: "rig", Size: 4e12, Rate: 100e6, Revolution: time.Minute / 7200,
			Curve:  Curve{Settle: milliseconds(1), Root: milliseconds(14)},
			Prices: Prices{Disk: 100, MemoryGiB: memoryToday},
		},
		{
			// The rate is that of the innermost zone, which admission counts on.
			Name: "20tb", Size: 20e12, Rate: 130e6, Revolution: time.Minute / 7200,
			Curve:  Curve{Settle: milliseconds(0.6), Root: milliseconds(14)},
			Prices: Prices{Disk: 400, MemoryGiB: memoryToday},
		},
		{
			Name: "ssd", Size: 4e12, Rate: 530e6, Overhead: milliseconds(0.1),
			Prices: Prices{Disk: 300, MemoryGiB: memoryToday},
		},
		{
			// Cho's Table 3.1: 1,962 cylinders and tracks of 36 KB. He gives no
			// prices; these are Leung, Lui and Golubchik's, from the same years.
			Name: "hp97560", Size: 1.3e9, Rate: 2.4e6, Revolution: time.Minute / 4002, Overhead: milliseconds(2.2),
			Curve: Curve{
				Settle: milliseconds(3.24), Root: milliseconds(0.4 * math.Sqrt(1962)),
				Knee: 383.0 / 1962, Coast: milliseconds(8), Linear: milliseconds(0.008 * 1962),
			},
			Prices: Prices{Disk: 700, MemoryGiB: 24 * 1024},
		},
		{
			// Their HP C3325W. They give no curve, only 14 ms with the rotation.
			Name: "chang-zakhor", Size: 2.1e9, Rate: 5.03 * (1 << 20), Revolution: time.Minute / 5400,
			Curve:  Curve{Settle: milliseconds(14) - time.Minute/5400/2},
			Prices: Prices{Disk: 200, StoredGiB: 0.25 * 1024, MemoryGiB: 15 * 1024},
		},
	}
}

// Names lists the presets for a message.
func Names() string {
	var names []string
	for _, m := range Presets() {
		names = append(names, m.Name)
	}
	return strings.Join(names, ", ")
}

// Preset returns the disk of that name.
func Preset(name string) (Model, error) {
	for _, m := range Presets() {
		if strings.EqualFold(m.Name, name) {
			return m, nil
		}
	}
	return Model{}, fmt.Errorf("unknown disk preset %q: choose from %s", name, Names())
}
