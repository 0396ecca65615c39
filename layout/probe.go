package layout

import (
	"bytes"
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
	limit := 3 * median(times)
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

// steadyRate is the median rate over each run of chunksInFlight chunks, which
// leaves out the seek to the first and any one hiccup. A disk that delivers in
// bursts gets little more than its mean.
func steadyRate(chunks []probe) BytesPerSecond {
	rate := func(run []probe) BytesPerSecond {
		took := time.Microsecond
		for _, p := range run {
			took += p.took
		}
		return BytesPerSecond(float64(len(run)) * chunkSize / took.Seconds())
	}
	var rates []BytesPerSecond
	for i := 1; i+chunksInFlight <= len(chunks); i++ {
		rates = append(rates, rate(chunks[i:i+chunksInFlight]))
	}
	if len(rates) == 0 {
		return rate(chunks)
	}
	return min(median(rates), 1.5*rate(chunks))
}

func median[T time.Duration | BytesPerSecond](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}
