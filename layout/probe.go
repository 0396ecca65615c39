package layout

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// holeTime is too short for a rotating disk to have fetched a sector, so
	// zeros that come sooner were made up by a sparse file or a thin volume.
	holeTime = time.Millisecond
	// stagger separates the first reads of a series, so that they reach the
	// disk in order.
	stagger = 300 * time.Microsecond
	// maxChunksPerSecond bounds the rate of a disk that is too fast to time.
	maxChunksPerSecond = 16e3
)

// A probe is one timed read.
type probe struct {
	offset DiskOffset
	// took is the time since the read before it arrived.
	took time.Duration
	hole bool
}

// timeReads reads size bytes at each offset in turn, keeping depth reads in
// flight. The probes come in order of arrival.
func timeReads(d Disk, offsets []DiskOffset, size, depth int) ([]probe, error) {
	bufs, zeros := Buffer(depth*size), make([]byte, SectorSize)
	clear(bufs) // Page faults are no part of the disk's time.
	var (
		mu      sync.Mutex // guards offsets and the variables below
		probes  []probe
		failure error
		last    = time.Now()
	)
	work := func(buf []byte) {
		mu.Lock()
		defer mu.Unlock()
		for len(offsets) > 0 && failure == nil {
			off := offsets[0]
			offsets = offsets[1:]
			mu.Unlock()
			issued := time.Now()
			err := d.Read([][]byte{buf}, off)
			mu.Lock()
			now := time.Now()
			hole := now.Sub(issued) < holeTime && bytes.HasPrefix(buf, zeros)
			probes, last = append(probes, probe{off, now.Sub(last), hole}), now
			if err != nil {
				failure = err
			}
		}
	}
	var wg sync.WaitGroup
	for i := range depth {
		wg.Go(func() {
			time.Sleep(time.Duration(i) * stagger)
			work(bufs[i*size:][:size])
		})
	}
	wg.Wait()
	return probes, failure
}

// visit reads a sector at each stop.
func visit(d Disk, stops []DiskOffset, depth int) ([]probe, error) {
	if len(stops) == 0 {
		return nil, nil
	}
	// This read wakes the disk and brings its arm to the start.
	if err := d.Read([][]byte{Buffer(SectorSize)}, 0); err != nil {
		return nil, err
	}
	return timeReads(d, stops, SectorSize, depth)
}

// meanTime averages probes. Seek and rotation hardly add up to twice the median,
// so anything far above that is a pause of this process, and is cut off.
func meanTime(probes []probe) time.Duration {
	times := make([]time.Duration, len(probes))
	for i, p := range probes {
		times[i] = p.took
	}
	slices.Sort(times)
	limit := 3 * times[len(times)/2]
	var sum time.Duration
	for _, p := range probes {
		sum += min(p.took, limit)
	}
	return max(sum/time.Duration(len(probes)), time.Microsecond)
}

// transferRate reads a zone and returns the rate at which its chunks arrived.
func transferRate(d Disk, zone Extent) (BytesPerSecond, error) {
	var chunks []DiskOffset
	for off := zone.Offset; off < zone.End(); off += chunkSize {
		chunks = append(chunks, off)
	}
	probes, err := timeReads(d, chunks, chunkSize, chunksInFlight)
	if err != nil {
		return 0, err
	}
	return steadyRate(probes), nil
}

// steadyRate leaves out the seek to the first chunk. A busy processor notes an
// arrival late, never early, so the rate is that of the line through two
// arrivals, one in each half, that no other arrival comes before.
func steadyRate(chunks []probe) BytesPerSecond {
	arrivals := make([]float64, len(chunks))
	for i := 1; i < len(chunks); i++ {
		arrivals[i] = arrivals[i-1] + chunks[i].took.Seconds()
	}
	middle := float64(len(chunks)-1) / 2
	earliest, perChunk := math.Inf(1), 0.0
	for i := range len(chunks) / 2 {
		for j := len(chunks) / 2; j < len(chunks); j++ {
			slope := (arrivals[j] - arrivals[i]) / float64(j-i)
			if at := arrivals[i] + slope*(middle-float64(i)); at < earliest {
				earliest, perChunk = at, slope
			}
		}
	}
	return BytesPerSecond(chunkSize / max(perChunk, 1/maxChunksPerSecond))
}
