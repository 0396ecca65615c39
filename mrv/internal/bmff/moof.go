package bmff

import "slices"

// AppendFragment appends a moof box and the header of the mdat box that
// follows it. The samples' bytes come next, side by side in the order given;
// their Offsets are ignored. ids gives the ID of each Sample.Track.
func AppendFragment(dst []byte, sequence uint32, ids []uint32, samples []Sample) []byte {
	w := fragmentWriter{out: dst, samples: samples, starts: make([]int64, len(samples)+1)}
	for i := range samples {
		w.starts[i+1] = w.starts[i] + samples[i].Size
	}
	moof := w.open("moof")
	w.out = AppendWords(w.out, "mfhd", 0, sequence)
	for track, id := range ids {
		w.track(uint8(track), id)
	}
	w.close(moof)
	w.out = AppendHeader(w.out, "mdat", w.starts[len(samples)])
	for _, at := range w.offsets {
		be.PutUint32(w.out[at:], be.Uint32(w.out[at:])+uint32(len(w.out)-moof))
	}
	return w.out
}

type fragmentWriter struct {
	out     []byte
	samples []Sample
	starts  []int64 // of each sample in the mdat's body
	offsets []int   // places in out that still lack the length of the headers
}

func (w *fragmentWriter) open(t Type) int {
	w.out = AppendHeader(w.out, t, 0)
	return len(w.out) - ShortHeader
}

func (w *fragmentWriter) close(start int) { be.PutUint32(w.out[start:], uint32(len(w.out)-start)) }

func (w *fragmentWriter) words(words ...uint32) {
	for _, v := range words {
		w.out = be.AppendUint32(w.out, v)
	}
}

// track writes a traf for each stretch of a track that has one description and
// unbroken time, and in it a trun for each stretch of adjacent samples.
func (w *fragmentWriter) track(track uint8, id uint32) {
	var last *Sample
	traf := 0
	for i := 0; i < len(w.samples); {
		s := &w.samples[i]
		if s.Track != track {
			i++
			continue
		}
		if last == nil || !continues(last, s) {
			if last != nil {
				w.close(traf)
			}
			traf = w.open("traf")
			w.out = AppendWords(w.out, "tfhd", baseIsMoof|hasEntry|hasDefaultDuration|hasDefaultSize|hasDefaultFlags,
				id, uint32(s.Entry)+1, s.Duration, uint32(s.Size/int64(s.Count)), s.flags())
			w.out = AppendWords(w.out, "tfdt", 1<<24, uint32(s.Time>>32), uint32(s.Time))
		}
		end := i + 1
		for s.Count == 1 && end < len(w.samples) && continues(&w.samples[end-1], &w.samples[end]) {
			end++
		}
		w.trun(i, end)
		last, i = &w.samples[end-1], end
	}
	if last != nil {
		w.close(traf)
	}
}

// continues reports whether b can follow a in one traf. A Sample that stands
// for many has no rows and relies on the traf's defaults.
func continues(a, b *Sample) bool {
	return a.Track == b.Track && a.Entry == b.Entry && a.End() == b.Time && a.Count == 1 && b.Count == 1
}

func (s *Sample) flags() uint32 {
	if s.Sync {
		return dependsOnNone
	}
	return dependsOnOthers | notSync
}

func (w *fragmentWriter) trun(from, to int) {
	run := w.samples[from:to]
	flags, count := uint32(hasDataOffset), run[0].Count
	if count == 1 {
		flags, count = flags|hasDurations|hasSizes|hasFlags, uint32(len(run))
		if slices.ContainsFunc(run, func(s Sample) bool { return s.Shift != 0 }) {
			flags |= hasShifts
		}
		if slices.ContainsFunc(run, func(s Sample) bool { return s.Shift < 0 }) {
			flags |= 1 << 24
		}
	}
	trun := w.open("trun")
	w.words(flags, count)
	w.offsets = append(w.offsets, len(w.out))
	w.words(uint32(w.starts[from]))
	for i := range run {
		if s := &run[i]; flags&hasRows != 0 {
			w.words(s.Duration, uint32(s.Size), s.flags())
			if flags&hasShifts != 0 {
				w.words(uint32(s.Shift))
			}
		}
	}
	w.close(trun)
}
