package disktest

import (
	"maps"
	"math/rand/v2"

	"mrvfs/layout"
)

// atomicSize is the most that any drive promises to write whole.
const atomicSize = 512

// A fate is what a power cut does to the cache of one disk.
type fate int

const (
	loseAll     fate = iota
	keepAll          // the cache happened to be empty
	keepPrefix       // in order, and the last write is torn
	keepWrites       // whole writes, in any order
	keepSectors      // sectors in any order, some of them torn
	fates
)

// Clone returns a copy of the rack as it would be after every disk had been
// flushed. The copy has no faults and no hook, and its counters are zero.
func (r *Rack) Clone() *Rack {
	return r.image(func(d *Disk) sectors { return maps.Clone(d.sectors) })
}

// Crash returns a copy of the rack as a power cut might leave it now. Flushed
// writes are there. The others are lost, kept, reordered or torn at 512-byte
// borders, as the seed decides for each disk. The rack itself carries on.
func (r *Rack) Crash(seed uint64) *Rack {
	random := rand.New(rand.NewPCG(seed, 0))
	return r.image(func(d *Disk) sectors { return d.crash(random) })
}

func (r *Rack) image(contents func(*Disk) sectors) *Rack {
	r.mu.Lock()
	defer r.mu.Unlock()
	image := &Rack{}
	for _, d := range r.disks {
		image.Add(d.size).sectors = contents(d)
	}
	return image
}

func (d *Disk) crash(random *rand.Rand) sectors {
	image := maps.Clone(d.sectors)
	f := fate(random.IntN(int(fates)))
	if f == keepAll {
		return image
	}
	maps.Copy(image, d.flushed)
	last := random.IntN(len(d.cached) + 1)
	for i, w := range d.cached {
		switch {
		case f == keepPrefix && i < last, f == keepWrites && random.IntN(2) == 0:
			image.apply(w, func() bool { return true })
		case f == keepPrefix && i == last:
			left := random.IntN(len(w.sectors)*layout.SectorSize/atomicSize + 1)
			image.apply(w, func() bool { left--; return left >= 0 })
		case f == keepSectors:
			image.apply(w, inRuns(random))
		}
	}
	return image
}

// inRuns returns answers that change about every other sector.
func inRuns(random *rand.Rand) func() bool {
	keep := random.IntN(2) == 0
	return func() bool {
		if random.IntN(2*layout.SectorSize/atomicSize) == 0 {
			keep = !keep
		}
		return keep
	}
}

// apply stores those 512-byte pieces of w for which keep, asked in order, is true.
func (s sectors) apply(w cachedWrite, keep func() bool) {
	for i, written := range w.sectors {
		off := w.offset + layout.DiskOffset(i)*layout.SectorSize
		mixed := s.at(off)
		for at := 0; at < layout.SectorSize; at += atomicSize {
			if keep() {
				copy(mixed[at:at+atomicSize], written[at:])
			}
		}
		s[off] = &mixed
	}
}
