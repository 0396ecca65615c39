package bmff

import (
	"errors"
	"fmt"
)

// MaxFragmentSamples bounds the samples of one fragment.
const MaxFragmentSamples = 1 << 18

// maxTime bounds the times of fragments, which some recorders count from 1970.
const maxTime = 1 << 59

// Flags of tfhd.
const (
	hasBase            = 0x000001
	hasEntry           = 0x000002
	hasDefaultDuration = 0x000008
	hasDefaultSize     = 0x000010
	hasDefaultFlags    = 0x000020
	durationIsEmpty    = 0x010000
	baseIsMoof         = 0x020000
)

// Flags of trun.
const (
	hasDataOffset = 0x001
	hasFirstFlags = 0x004
	hasDurations  = 0x100
	hasSizes      = 0x200
	hasFlags      = 0x400
	hasShifts     = 0x800
	hasRows       = hasDurations | hasSizes | hasFlags | hasShifts
)

// Flags of a sample.
const (
	notSync         = 0x00010000
	dependsOnOthers = 0x01000000
	dependsOnNone   = 0x02000000
)

// defaults holds what a fragment need not repeat for each sample.
type defaults struct{ entry, duration, size, flags uint32 }

var errFragment = errors.New("a fragment's tables are damaged")

// fragmentReader carries the position from one run of a moof to the next.
type fragmentReader struct {
	movie   *Movie
	moof    int64 // offset of the box
	samples []Sample

	track        int
	defaults     defaults
	base, offset int64
}

// ParseFragment appends the samples of a moof box to dst, in the order of its
// runs. Fragments must be parsed in order: one may continue the times of the
// last. With an error it also returns the samples before the fault.
func (m *Movie) ParseFragment(dst []Sample, moof Box) ([]Sample, error) {
	children, err := moof.Children()
	if err != nil {
		return dst, err
	}
	r := fragmentReader{movie: m, moof: moof.Offset, offset: moof.Offset, samples: dst}
	for _, b := range children {
		if b.Type != "traf" {
			continue
		}
		if err := r.traf(b); err != nil {
			return r.samples, err
		}
	}
	return r.samples, nil
}

func (r *fragmentReader) traf(traf Box) error {
	children, err := traf.Children()
	if err != nil {
		return err
	}
	flags, err := r.tfhd(children.Find("tfhd"))
	if err != nil {
		return err
	}
	t := r.movie.Tracks[r.track]
	if tfdt := children.Find("tfdt"); tfdt.Present() {
		f := fields{rest: skip(tfdt.Body, 4)}
		time := uint64(f.u32())
		if tfdt.Version() == 1 {
			time = time<<32 | uint64(f.u32())
		}
		// Some writers start just below zero.
		if f.failed || int64(time) < -maxSize || int64(time) > maxTime {
			return errFragment
		}
		t.end = int64(time)
	}
	if flags&durationIsEmpty != 0 {
		t.end += int64(r.defaults.duration)
	}
	for _, b := range children {
		if b.Type != "trun" {
			continue
		}
		if err := r.trun(b, t); err != nil {
			return err
		}
	}
	return nil
}

func (r *fragmentReader) tfhd(b Box) (flags uint32, err error) {
	f := fields{rest: b.Body}
	flags = f.u32()
	if r.track = r.movie.trackIndex(f.u32()); r.track < 0 {
		return 0, errFragment
	}
	switch {
	case flags&hasBase != 0:
		r.offset = int64(min(f.u64(), maxSize))
	case flags&baseIsMoof != 0:
		r.offset = r.moof
	}
	r.base = r.offset
	t := r.movie.Tracks[r.track]
	r.defaults = defaults{
		entry:    max(f.optional(flags&hasEntry != 0, t.defaults.entry), 1),
		duration: f.optional(flags&hasDefaultDuration != 0, t.defaults.duration),
		size:     f.optional(flags&hasDefaultSize != 0, t.defaults.size),
		flags:    f.optional(flags&hasDefaultFlags != 0, t.defaults.flags),
	}
	if f.failed || int64(r.defaults.entry) > int64(len(t.Entries)) {
		return 0, errFragment
	}
	return flags, nil
}

func (r *fragmentReader) trun(b Box, t *Track) error {
	f, d := fields{rest: b.Body}, r.defaults
	flags, count := f.u32(), f.u32()
	if flags&hasDataOffset != 0 {
		r.offset = r.base + int64(int32(f.u32()))
	}
	sampleFlags := f.optional(flags&hasFirstFlags != 0, d.flags)
	each := uint32(1)
	if flags&hasRows == 0 && count > 1 {
		if d.size == 0 {
			return errFragment
		}
		if t.Handler == Sound && d.duration == 1 {
			each, count = count, 1
		}
	}
	if int64(len(r.samples))+int64(count) > MaxFragmentSamples {
		return fmt.Errorf("a fragment has more than %d samples", MaxFragmentSamples)
	}
	for range count {
		s := Sample{Offset: r.offset, Time: t.end, Count: each, Entry: uint16(d.entry - 1), Track: uint8(r.track)}
		s.Duration = f.optional(flags&hasDurations != 0, d.duration)
		s.Size = int64(f.optional(flags&hasSizes != 0, d.size)) * int64(each)
		s.Sync = f.optional(flags&hasFlags != 0, sampleFlags)&(notSync|dependsOnOthers) == 0
		s.Shift = int32(f.optional(flags&hasShifts != 0, 0))
		if f.failed || s.Size < 0 || s.Size > maxSize || s.Offset > maxSize || s.Time > maxTime {
			return errFragment
		}
		r.samples = append(r.samples, s)
		r.offset, t.end, sampleFlags = r.offset+s.Size, s.End(), d.flags
	}
	if f.failed {
		return errFragment
	}
	return nil
}
