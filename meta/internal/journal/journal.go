package journal

import (
	"bytes"
	"slices"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/super"
)

// readSize is the size of the requests that read the ring.
const readSize = 1 << 20

// Append writes a record at position to every copy and flushes it. The caller
// has checked that it fits, and checks afterwards which disks are left.
func Append(disks *array.Array, j super.Journal, position int64, r Record) {
	sectors := r.encode(j.Nonce, position)
	j.Disks().Each(func(i layout.DiskIndex) {
		if write(disks, j, i, position, sectors) {
			disks.Flush(i)
		}
	})
}

func write(disks *array.Array, j super.Journal, i layout.DiskIndex, position int64, p []byte) bool {
	for len(p) > 0 {
		at := position % j.Length
		n := min(int64(len(p)), j.Length-at)
		if !disks.Write(i, j.On(i)+layout.DiskOffset(at), p[:n]) {
			return false
		}
		p, position = p[n:], position+n
	}
	return true
}

// A Log is what a journal holds.
type Log struct {
	// Records follow each other from the start; End is the position after them.
	Records []Record
	End     int64
	// Stranded are sound records beyond one that is lost in every copy.
	Stranded []Record
	// Unreadable means that no copy could be read where the log seems to end.
	Unreadable bool
	// Flaws are the places where a copy lacks one of Records.
	Flaws []Flaw
}

// Damaged reports whether commits have been lost, or may have been.
func (l *Log) Damaged() bool { return len(l.Stranded) > 0 || l.Unreadable }

// A Flaw is a record that one copy lacks.
type Flaw struct {
	Disk     layout.DiskIndex
	Position int64
	// Torn means that it is the last record, so that a crash explains it.
	Torn bool
	good []byte
}

// An image is one copy of the ring, turned so that it begins at the start.
type image struct {
	disk layout.DiskIndex
	data []byte
	bad  map[int64]bool // sectors that could not be read, by offset in data
}

// Read reads all copies of a journal and combines them.
func Read(disks *array.Array, j super.Journal) *Log {
	var byDisk [layout.MaxDisks]*image
	(j.Disks() & disks.Present()).Each(func(i layout.DiskIndex) { byDisk[i] = readImage(disks, j, i) })
	return parse(slices.DeleteFunc(byDisk[:], func(m *image) bool { return m == nil }), j)
}

func readImage(disks *array.Array, j super.Journal, i layout.DiskIndex) *image {
	m := &image{disk: i, data: layout.Buffer(int(j.Length)), bad: make(map[int64]bool)}
	// A dying disk can take seconds over each failure, so their number is bounded.
	failures := 0
	const maxFailures = 64
	var read func(done, n int64)
	read = func(done, n int64) {
		off := j.On(i) + layout.DiskOffset((j.Start+done)%j.Length)
		if failures < maxFailures && disks.Read(i, off, m.data[done:done+n]) == nil {
			return
		}
		if failures++; n > layout.SectorSize {
			half := padded(n / 2)
			read(done, half)
			read(done+half, n-half)
			return
		}
		clear(m.data[done : done+n])
		m.bad[done] = true
	}
	for done := int64(0); done < j.Length; {
		n := min(readSize, j.Length-done, j.Length-(j.Start+done)%j.Length)
		read(done, n)
		done += n
	}
	return m
}

func parse(images []*image, j super.Journal) *Log {
	log := &Log{End: j.Start}
	for at := int64(0); at < j.Length; {
		contiguous := j.Start+at == log.End
		rec, sectors := find(images, j, at)
		switch {
		case sectors == nil:
			if contiguous {
				log.Unreadable = !slices.ContainsFunc(images, func(m *image) bool { return m.readable(j, at) })
			}
			at += layout.SectorSize
			continue
		case contiguous:
			log.add(rec, sectors, images, at)
		default:
			log.Stranded = append(log.Stranded, rec)
		}
		at += int64(len(sectors))
	}
	return log
}

// readable reports whether all of what may be a record at at could be read.
func (m *image) readable(j super.Journal, at int64) bool {
	end := min(at+max(declared(m.data[at:], j.Nonce, j.Start+at), 1), j.Length)
	for ; at < end; at += layout.SectorSize {
		if m.bad[at] {
			return false
		}
	}
	return true
}

// find returns the record at offset at from the first copy that has it whole.
func find(images []*image, j super.Journal, at int64) (Record, []byte) {
	for _, m := range images {
		n := declared(m.data[at:], j.Nonce, j.Start+at)
		if n == 0 || n > j.Length-at {
			continue
		}
		if _, ok := decode(m.data[at : at+n]); ok {
			// The copy lets go of the image, which is mostly stale.
			sectors := layout.Buffer(int(padded(n)))
			copy(sectors, m.data[at:at+n])
			rec, _ := decode(sectors[:n])
			return rec, sectors
		}
	}
	return Record{}, nil
}

func (l *Log) add(rec Record, sectors []byte, images []*image, at int64) {
	for i := len(l.Flaws) - 1; i >= 0 && l.Flaws[i].Torn; i-- {
		l.Flaws[i].Torn = false
	}
	for _, m := range images {
		if !bytes.HasPrefix(m.data[at:], sectors) {
			l.Flaws = append(l.Flaws, Flaw{Disk: m.disk, Position: l.End, Torn: true, good: sectors})
		}
	}
	l.Records = append(l.Records, rec)
	l.End += int64(len(sectors))
}

// Heal makes every copy hold all of Records, durably.
func (l *Log) Heal(disks *array.Array, j super.Journal) {
	var touched array.Mask
	for _, f := range l.Flaws {
		write(disks, j, f.Disk, f.Position, f.good)
		touched |= array.Only(f.Disk)
	}
	touched.Each(func(i layout.DiskIndex) { disks.Flush(i) })
}
