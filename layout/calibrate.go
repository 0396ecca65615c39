package layout

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
)

const (
	// sweepStops is the number of reads in one sweep of the arm: about as many
	// streams as one rotating disk carries.
	sweepStops = 48
	// A transfer is timed over zoneChunks consecutive chunks. Several are in
	// flight, or the disk would idle between them.
	chunkSize      = 1 << 20
	zoneChunks     = 16
	zoneSize       = zoneChunks * chunkSize
	chunksInFlight = 4
	// A second read waits behind each one of a sweep, so that the time between
	// their arrivals is the disk's alone.
	stopsInFlight = 2
)

// Calibrate measures a disk, which should be otherwise idle. A rotating one
// takes about two seconds.
//
// It only reads, unless the disk turns out to have holes, which would answer at
// the speed of memory. Then it writes about 16 MiB inside scratch and measures
// that, so the wider scratch is, the truer the seek times. An image file gets
// its holes back. With less scratch than 2 MiB, holes are avoided as far as the
// disk has data to read.
func Calibrate(d Disk, scratch Extent) (Calibration, error) {
	c, err := calibrate(d, scratch)
	if err != nil {
		return Calibration{}, fmt.Errorf("calibrating: %w", err)
	}
	return c, nil
}

func calibrate(d Disk, scratch Extent) (Calibration, error) {
	whole := Extent{Length: d.Size()}
	if whole.Length < 2*chunkSize {
		return Calibration{}, fmt.Errorf("disk %s is too small", d.Name())
	}
	first, err := visit(d, spread(whole), stopsInFlight)
	if err != nil {
		return Calibration{}, err
	}
	solid := slices.DeleteFunc(slices.Clone(first), func(p probe) bool { return p.hole })
	switch {
	case len(solid) >= sweepStops*7/8:
		return measure(d, first, spread(whole), zonesAt(whole, 0, whole.End()/2, whole.End()))
	case scratch.Length >= 2*chunkSize:
		return measureFilled(d, scratch)
	case len(solid) > 0:
		return measure(d, solid, nil, zonesAt(whole, 0, solid[len(solid)/2].offset, solid[len(solid)-1].offset))
	}
	return measure(d, first, nil, zonesAt(whole, 0))
}

// measureFilled measures a disk on data that it writes for the purpose.
func measureFilled(d Disk, scratch Extent) (Calibration, error) {
	zone := zonesAt(scratch, scratch.End())[0]
	filled := []Extent{zone}
	stops := spread(scratch)
	for _, off := range stops {
		filled = append(filled, Extent{Offset: off, Length: SectorSize})
	}
	if image, ok := d.(*file); ok {
		defer func() {
			for _, e := range filled {
				image.discard(e)
			}
		}()
	}
	if err := fill(d, filled); err != nil {
		return Calibration{}, err
	}
	sweep, err := visit(d, stops, stopsInFlight)
	if err != nil {
		return Calibration{}, err
	}
	return measure(d, sweep, nil, []Extent{zone})
}

// fill writes noise, which nothing below can compress away.
func fill(d Disk, extents []Extent) error {
	noise := Buffer(chunkSize)
	_, _ = rand.Read(noise) // It never fails.
	for _, e := range extents {
		for off := e.Offset; off < e.End(); off += chunkSize {
			if err := d.Write([][]byte{noise[:min(chunkSize, e.End()-off)]}, off); err != nil {
				return err
			}
		}
	}
	return d.Flush()
}

// measure completes a calibration of which one sweep is done. If it is given
// fresh stops it sweeps those too, and keeps clear of the drive's cache by
// never returning to a sector. Otherwise it has only the sweep's stops.
func measure(d Disk, sweep []probe, fresh []DiskOffset, zones []Extent) (Calibration, error) {
	second, err := visit(d, fresh, stopsInFlight)
	if err != nil {
		return Calibration{}, err
	}
	scattered := spread(Extent{Length: d.Size()})
	if fresh == nil {
		scattered = scattered[:0]
		for _, p := range sweep {
			scattered = append(scattered, p.offset)
		}
	}
	mathrand.Shuffle(len(scattered), func(i, j int) { scattered[i], scattered[j] = scattered[j], scattered[i] })
	random, err := visit(d, scattered, 1)
	if err != nil {
		return Calibration{}, err
	}
	c := Calibration{Position: meanTime(append(second, sweep...))}
	c.Seek = max(c.Position, meanTime(random))
	c.Rate, err = slowestRate(d, zones, fresh != nil)
	return c, err
}

// slowestRate returns the transfer rate of the slowest zone. A disturbance only
// ever lowers a rate, so the slowest zone gets a second chance, on the sectors
// beside it if the disk has data everywhere.
func slowestRate(d Disk, zones []Extent, solid bool) (BytesPerSecond, error) {
	rates := make([]BytesPerSecond, len(zones))
	retried := make([]bool, len(zones))
	for {
		i := slices.Index(rates, slices.Min(rates))
		if retried[i] {
			return rates[i], nil
		}
		zone := zones[i]
		if retried[i] = rates[i] > 0; retried[i] && solid {
			beside := zone.End()
			if int64(beside)+zone.Length > d.Size() {
				beside = zone.Offset - DiskOffset(zone.Length)
			}
			zone = zonesAt(Extent{Length: d.Size()}, beside)[0]
		}
		rate, err := transferRate(d, zone)
		if err != nil {
			return 0, err
		}
		rates[i] = max(rates[i], rate)
	}
}

// spread returns rising offsets, one at a random place in each equal part of e.
func spread(e Extent) []DiskOffset {
	part := e.Length / SectorSize / sweepStops
	stops := make([]DiskOffset, sweepStops)
	for i := range stops {
		stops[i] = e.Offset + DiskOffset(int64(i)*part+mathrand.Int64N(part))*SectorSize
	}
	return stops
}

// zonesAt returns the zones inside e that start nearest to the offsets.
func zonesAt(e Extent, offsets ...DiskOffset) []Extent {
	length := min(zoneSize, e.Length-e.Length%chunkSize)
	zones := make([]Extent, len(offsets))
	for i, off := range offsets {
		off -= off % SectorSize
		zones[i] = Extent{Offset: max(e.Offset, min(off, e.End()-DiskOffset(length))), Length: length}
	}
	return zones
}
