package mp4

import (
	"cmp"
	"math"
	"slices"
	"time"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// trickScale is the timescale of trick play, fine enough for any factor.
const trickScale = 90000

// longestTrick bounds a time, so that no factor makes it overflow.
const longestTrick = math.MaxInt64 >> 8

// trickView is a plain file with the video track alone, in the making.
type trickView struct {
	*reader
	trick container.Trick
	movie *bmff.Movie
	track *bmff.Track

	tables pictureTables
	length int64 // of the mdat's body
	end    int64 // of the pictures, in trickScale
	edits  []bmff.Edit
	parts  []container.Part
	render func(part int) (container.Content, error)
}

func (r *reader) Trick(t container.Trick) (container.Layout, error) {
	ftyp, movie, err := r.movie()
	if err != nil {
		return container.Layout{}, err
	}
	v := &trickView{reader: r, trick: t, movie: movie, track: movie.Tracks[r.video]}
	switch level := t.Whole(r.table); {
	case t.Motion == container.Slow:
		err = v.slow()
	case level != 0 && !v.trims():
		err = v.hasten(level)
	default:
		err = v.pick()
	}
	if err != nil {
		return container.Layout{}, err
	}
	head, err := v.boxes(ftyp)
	return r.layout(head, v.parts, v.render), err
}

func (v *trickView) add(s *sample, level index.Level, time, shown int64) {
	if v.tables.sizes.rows > 0 {
		time = max(time, v.tables.last.time+1)
	}
	size := s.sizeIn(level)
	v.tables.add(picture{v.length, size, time, shown, s.Entry, s.Sync})
	v.length += size
	v.end = max(v.end, time+1)
}

// cuts are the edits that choose what is shown. Those of a fragmented file only
// align its tracks.
func (v *trickView) cuts() []bmff.Edit {
	if v.fragmented {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(v.track.Edits), func(e bmff.Edit) bool { return e.Start < 0 || e.Duration == 0 })
}

// trims reports whether the edits hide more than a trifle, or reorder anything.
func (v *trickView) trims() bool {
	cuts, all := v.cuts(), v.table.Totals.Duration
	return len(cuts) > 1 || len(cuts) == 1 && duration(cuts[0].Duration, v.movie.Timescale) < all-all/50
}

// eachPicture shows the samples of the video that a level has, and returns the
// track's length. Their times start at 0 and run on over any jumps.
func (v *trickView) eachPicture(level index.Level, visit func(page int, s *sample)) (clock int64, err error) {
	err = v.eachPage(func(page int, samples []sample) {
		for i := range samples {
			if s := &samples[i]; s.Track == v.video {
				if s.Time, clock = clock, clock+int64(s.Duration); s.level <= level {
					visit(page, s)
				}
			}
		}
	})
	return clock, err
}

// scale turns a time of the original into one of the view.
func (v *trickView) scale(ticks int64, timescale uint32) int64 {
	return v.trick.Scale(min(bmff.Rescale(ticks, timescale, trickScale), longestTrick))
}

func trickTicks(d time.Duration) int64 {
	return bmff.Rescale(int64(d), uint32(time.Second), trickScale)
}

// whole plans a view with every picture of a level, at the times that timing
// gives them one after the other.
func (v *trickView) whole(level index.Level, timing func(*sample) (time, shown int64)) error {
	v.parts = container.PageParts(v.table, level)
	for i := range v.parts {
		p := &v.parts[i]
		p.Length, p.At = 0, time.Duration(v.trick.Scale(int64(min(p.At, longestTrick))))
	}
	first := int64(math.MaxInt64)
	length, err := v.eachPicture(level, func(page int, s *sample) {
		time, shown := timing(s)
		v.add(s, level, time, shown)
		v.parts[page].Length += s.sizeIn(level)
		first = min(first, shown)
	})
	v.end = max(v.end, v.scale(length, v.track.Timescale))
	if len(v.edits) == 0 {
		v.edits = []bmff.Edit{{Duration: v.end, Start: max(0, first), Rate: bmff.NormalRate}}
	}
	r := v.reader
	v.render = func(page int) (container.Content, error) {
		samples, err := r.page(nil, page)
		samples = slices.DeleteFunc(samples, func(s sample) bool { return s.Track != r.video })
		return r.render(samples, level, 0, false), err
	}
	return err
}

// slow plans a view in which all times, and the cuts, are stretched.
func (v *trickView) slow() error {
	timescale := v.track.Timescale
	for _, e := range v.cuts() {
		v.edits = append(v.edits, bmff.Edit{Duration: v.scale(e.Duration, v.movie.Timescale), Start: v.scale(e.Start, timescale), Rate: e.Rate})
	}
	return v.whole(index.High, func(s *sample) (int64, int64) { return v.scale(s.Time, timescale), v.scale(s.Shown(), timescale) })
}

// hasten plans a fast view of a whole level.
func (v *trickView) hasten(level index.Level) error {
	var shown []time.Duration
	if _, err := v.eachPicture(level, func(_ int, s *sample) { shown = append(shown, v.duration(s.Shown())) }); err != nil {
		return err
	}
	timings := v.trick.Hasten(v.table, shown)
	return v.whole(level, func(*sample) (int64, int64) {
		var t container.Timing
		if len(timings) > 0 {
			t, timings = timings[0], timings[1:]
		}
		return trickTicks(t.Decode), trickTicks(t.Show)
	})
}

// keys lists the key pictures, each as its one or two samples, with their
// times from the start of the track.
func (v *trickView) keys() (keys [][]sample, err error) {
	_, err = v.eachPicture(index.Low, func(_ int, s *sample) {
		s.patches = [2]codec.Patch{slices.Clone(s.patches[0])} // lets the page go
		if s.isKey() {
			keys = append(keys, []sample{*s})
		} else if last := len(keys) - 1; last >= 0 {
			keys[last] = append(keys[last], *s)
		}
	})
	return keys, err
}

// shown drops the keys that the edits hide, and returns the table as if it had
// only what they show. If they hide every key, they are ignored.
func (v *trickView) shown(keys [][]sample) ([][]sample, *index.Table) {
	var kept [][]sample
	var length int64
	for _, e := range v.cuts() {
		ticks := bmff.Rescale(e.Duration, v.movie.Timescale, v.track.Timescale)
		from, _ := slices.BinarySearchFunc(keys, e.Start, func(k []sample, t int64) int { return cmp.Compare(k[0].Shown(), t) })
		for _, k := range keys[from:] {
			if k[0].Shown()-e.Start >= ticks || len(kept) == len(keys) {
				break
			}
			k = slices.Clone(k)
			k[0].Time, k[0].Shift = length+k[0].Shown()-e.Start, 0
			kept = append(kept, k)
		}
		length += min(ticks, math.MaxInt64>>17)
	}
	if len(kept) == 0 {
		return keys, v.table
	}
	table := *v.table
	if d, all := v.duration(length), table.Totals.Duration; d < all {
		table.Totals.Duration = d
		table.Totals.Pictures[2] = int64(float64(table.Totals.Pictures[2]) * float64(d) / float64(all))
	}
	return kept, &table
}

func (v *trickView) duration(ticks int64) time.Duration {
	return duration(ticks, v.track.Timescale)
}

func extent(key []sample) index.Range {
	last := key[len(key)-1]
	return index.Range{Offset: key[0].Offset, Length: last.Offset + last.Size - key[0].Offset}
}

// pick plans a view with some of the key pictures.
func (v *trickView) pick() error {
	keys, err := v.keys()
	if err != nil {
		return err
	}
	keys, table := v.shown(keys)
	choices := make([]container.Key, len(keys))
	for i, k := range keys {
		choices[i] = container.Key{At: v.duration(k[0].Shown()), Source: extent(k)}
	}
	var chosen [][]sample
	for _, shot := range v.trick.Pick(table, choices) {
		key, start := keys[shot.Key], v.length
		for i := range key {
			at := shot.At + shot.Duration*time.Duration(i)/time.Duration(len(key))
			ticks := trickTicks(at)
			v.add(&key[i], index.Low, ticks, ticks)
		}
		v.end = max(v.end, trickTicks(shot.At+shot.Duration))
		v.parts = append(v.parts, container.Part{Length: v.length - start, At: shot.At, Source: extent(key), Level: index.Low})
		chosen = append(chosen, key)
	}
	r := v.reader
	v.render = func(shot int) (container.Content, error) { return r.render(chosen[shot], index.Low, 0, false), nil }
	return nil
}

// boxes returns all that precedes the samples.
func (v *trickView) boxes(ftyp []byte) (pieces, error) {
	tables, err := v.tables.finish(v.end, containerName(ftyp) == "mov")
	if err != nil {
		return nil, err
	}
	length := v.end
	if len(v.edits) > 0 {
		length = 0
		for _, e := range v.edits {
			length += e.Duration
		}
	}
	mvhd, err := bmff.Retimed(v.movie.Children.Find("mvhd"), length, trickScale)
	if err != nil {
		return nil, err
	}
	tkhd, err := bmff.Retimed(v.track.Children.Find("tkhd"), length, trickScale)
	if err != nil {
		return nil, err
	}
	mdhd, err := bmff.Retimed(v.track.Media.Find("mdhd"), v.end, trickScale)
	if err != nil {
		return nil, err
	}
	c := changes{"tkhd": text(bmff.AppendEdits(tkhd, v.edits)), "edts": nil, "mdhd": text(mdhd)}
	head := plainHead(ftyp, v.length, func(base int64, wide bool) pieces {
		stbl := slices.Concat(verbatim(v.track.Table.Find("stsd")), tables, v.tables.offsets.offsetBox(base, wide))
		return box("moov", text(mvhd), rewriteTrack(v.track, c, stbl))
	})
	for i := range head {
		if p := &head[i]; p.kind == copied { // from the skeleton, not from the original
			*p = text(p.data)[0]
		}
	}
	return head.joined(), nil
}
