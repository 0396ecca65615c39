package meta

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/pool"
)

// imageDisks returns sparse image files, which unlike memory disks stay off the heap.
func imageDisks(b *testing.B, n int, size int64) (disks []layout.Disk) {
	for i := range n {
		name := filepath.Join(b.TempDir(), fmt.Sprint(i))
		must(b, os.WriteFile(name, nil, 0o600))
		must(b, os.Truncate(name, size))
		d, err := layout.Open(name, layout.ReadWrite)
		must(b, err)
		b.Cleanup(func() { must(b, d.Close()) })
		disks = append(disks, d)
	}
	return disks
}

// BenchmarkLibrary measures the cost of a file in libraries of two sizes.
func BenchmarkLibrary(b *testing.B) {
	for _, perDirectory := range []int{1000, 1_000_000} {
		for _, files := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprintf("perDirectory=%d/files=%d", perDirectory, files), func(b *testing.B) {
				for b.Loop() {
					measureLibrary(b, files, perDirectory)
				}
			})
		}
	}
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func measureLibrary(b *testing.B, files, perDirectory int) {
	disks := imageDisks(b, 4, 16<<30)
	must(b, Format(disks, Config{}))
	measure := func(unit string, per float64, fn func()) {
		start, busy := time.Now(), processorTime(b)
		fn()
		b.ReportMetric(time.Since(start).Seconds()/per, unit)
		b.ReportMetric((processorTime(b)-busy).Seconds()/per, "cpu-"+unit)
	}
	var s *Store
	mount := func() {
		var err error
		s, err = tryOpen(disks, false, Options{})
		must(b, err)
	}
	mount()
	var dirs []InodeID
	measure("µs/create", float64(files)/1e6, func() {
		for i := 0; i < files; i += perDirectory {
			dirs = append(dirs, mustCreate(b, s, Root, fmt.Sprint(i), modeDirectory))
			populate(b, s, dirs[len(dirs)-1], i, min(i+perDirectory, files))
		}
		must(b, s.Commit())
	})
	s.Abandon()
	measure("ms/recovery", 1e-3, mount)
	stat := func(i int) {
		must(b, s.View(func(tx *Tx) error {
			e, err := tx.Entry(dirs[i/perDirectory], fileName(i))
			if err == nil {
				_, err = tx.Inode(e.Inode)
			}
			return err
		}))
	}
	measure("µs/stat", float64(files)/1e6, func() {
		for i := range files {
			stat(i)
		}
	})
	measure("µs/random-stat", 0.1, func() {
		for range 100_000 {
			stat(rand.IntN(files))
		}
	})
	runtime.GC()
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	b.ReportMetric(float64(mem.HeapAlloc)/1e6, "MB-heap")
	b.ReportMetric(float64(s.pool.Usage().Live)*pool.PageSize/float64(files), "B/file")
	must(b, s.Close())
}

func BenchmarkFormatAndMount(b *testing.B) {
	disks := imageDisks(b, 16, 8<<40)
	for b.Loop() {
		must(b, Format(disks, Config{Parity: 2}))
		must(b, open(b, disks, false).Close())
	}
}

// BenchmarkRecordStripe allocates, claims and maps one segment.
func BenchmarkRecordStripe(b *testing.B) {
	rack := disktest.NewRack(4, 1<<50)
	must(b, Format(rack.Disks(), Config{}))
	s, err := tryOpen(rack.Disks(), false, Options{})
	must(b, err)
	defer s.Abandon()
	file := mustCreate(b, s, Root, "f", modeFile)
	for i := 0; b.Loop(); i++ {
		extend(b, s, file, layout.DiskIndex(i%4), 8<<20)
	}
}
