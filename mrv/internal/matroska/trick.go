package matroska

import (
	"math"
	"slices"
	"time"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

// trickScale is the tick of trick play views, the one that WebM asks for.
const trickScale = time.Millisecond

func trickTicks(d time.Duration) ticks { return ticks(max(0, d.Round(trickScale)) / trickScale) }

// Trick implements container.Reader.
func (r *reader) Trick(t container.Trick) (container.Layout, error) {
	s, frame := &segment{head: r.head}, r.head.frame
	var cues []cue
	var err error
	if level := t.Whole(r.table); level != 0 {
		cues, err = r.planWhole(s, t, level)
	} else {
		cues, err = r.planKeys(s, t)
	}
	if err != nil {
		return container.Layout{}, err
	}
	if t.Motion == container.Slow {
		frame *= time.Duration(t.Factor)
	}
	s.early = []piece{trickInfo(s.end), r.trickTracks(frame)}
	s.cueCount, s.loadCues = int64(len(cues)), func() ([]cue, error) { return cues, nil }
	return s.layout(), nil
}

func trickInfo(duration time.Duration) piece {
	body := appendUint(nil, idTimestampScale, int64(trickScale))
	body = appendWide(body, idDuration, math.Float64bits(float64(max(1, trickTicks(duration)))))
	body = appendElement(appendElement(body, idMuxingApp, []byte("mrvfs")), idWritingApp, []byte("mrvfs"))
	info := literal(appendElement(nil, idInfo, body))
	return piece{idInfo, container.Part{Length: info.Size()}, func() (container.Content, error) { return info, nil }}
}

// trickTracks lists the video track alone, with frames of the given duration.
func (r *reader) trickTracks(frame time.Duration) piece {
	var duration []byte
	if frame > 0 {
		duration = appendUint(nil, idDefaultDuration, int64(frame))
	}
	size := elementSize(idTracks, elementSize(idTrackEntry, r.head.entry.Length+int64(len(duration))))
	return piece{idTracks, container.Part{Length: size, Index: r.head.entry}, func() (container.Content, error) {
		entry, err := r.table.Read(r.head.entry)
		return literal(appendElement(nil, idTracks, appendElement(nil, idTrackEntry, append(entry, duration...)))), err
	}}
}

// retimer gives pictures the times of a view that shows all of a level.
type retimer struct {
	level   index.Level
	stretch func(ticks) ticks // a block's duration
	field   ticks             // from a first field to the second
	times   []ticks           // of each frame in the view, in decoding order
	firsts  []int             // for each page, its first frame in times
}

func (it *item) shownAt(level index.Level) bool { return it.kind == kindPicture && it.level <= level }

func (r *reader) newRetimer(t container.Trick, level index.Level) (*retimer, error) {
	m := &retimer{level: level, field: max(1, trickTicks(container.Frame(r.table)/2))}
	var shown []time.Duration
	for page := range r.table.Pages {
		items, err := r.items(page)
		if err != nil {
			return nil, err
		}
		m.firsts = append(m.firsts, len(shown))
		for i := range items {
			if it := &items[i]; it.shownAt(level) && !it.secondField {
				shown = append(shown, time.Duration(it.play)*r.head.scale)
			}
		}
	}
	if len(shown) == 0 {
		return nil, wire.ErrDamaged
	}
	m.stretch = func(d ticks) ticks { return trickTicks(time.Duration(d) * r.head.scale) }
	if t.Motion == container.Slow {
		m.stretch = func(d ticks) ticks { return trickTicks(time.Duration(t.Scale(int64(d))) * r.head.scale) }
		m.field *= ticks(t.Factor)
	} else {
		for i, timing := range t.Hasten(r.table, shown) {
			shown[i] = timing.Show
		}
	}
	origin := slices.Min(shown) // leading pictures come before the first one decoded
	for _, at := range shown {
		if at -= origin; t.Motion == container.Slow {
			at = time.Duration(t.Scale(int64(at)))
		}
		m.times = append(m.times, trickTicks(at))
	}
	return m, nil
}

// write renders a page, and returns the time of its first key picture, or -1.
func (m *retimer) write(w *blockWriter, page int, items []item) (key ticks) {
	key = -1
	frame := m.firsts[page] - 1
	for i := range items {
		it := &items[i]
		if !it.shownAt(m.level) {
			continue
		}
		b := block{item: it, time: m.field, duration: m.stretch(it.duration), key: it.flags&flagKey != 0}
		if !it.secondField {
			frame, b.time = frame+1, 0
		}
		b.time += m.times[max(0, min(frame, len(m.times)-1))]
		if m.level == index.Medium {
			b.patch = it.thinned
		}
		if it.level == index.Low && !it.secondField && key < 0 {
			key = b.time
		}
		w.addRetimed(b)
	}
	w.flush()
	return key
}

// planWhole gives s a part for each page.
func (r *reader) planWhole(s *segment, t container.Trick, level index.Level) (cues []cue, err error) {
	m, err := r.newRetimer(t, level)
	if err != nil {
		return nil, err
	}
	write := func(page int) (_ container.Content, key ticks, err error) {
		items, err := r.items(page)
		if err != nil {
			return nil, 0, err
		}
		w := blockWriter{head: r.head, out: new(container.Edits)}
		return w.out, m.write(&w, page, items), nil
	}
	s.clusters = container.PageParts(r.table, level)
	for page := range s.clusters {
		content, key, err := write(page)
		if err != nil {
			return nil, err
		}
		if key >= 0 {
			cues = append(cues, cue{page, key})
		}
		part := &s.clusters[page]
		part.Length, part.At = content.Size(), time.Duration(t.Scale(int64(part.At)))
	}
	s.end = time.Duration(t.Scale(int64(r.table.Totals.Duration)))
	s.render = func(page int) (container.Content, error) {
		content, _, err := write(page)
		return content, err
	}
	return cues, nil
}

// keyPlace is where the index describes a key picture.
type keyPlace struct{ page, item int }

// keyFields returns the key picture at items[i], and its second field if that
// has a block of its own.
func keyFields(items []item, i int) []*item {
	for j := i + 1; j < len(items); j++ {
		if next := &items[j]; next.kind == kindPicture {
			if next.secondField && next.level == index.Low {
				return []*item{&items[i], next}
			}
			break
		}
	}
	return []*item{&items[i]}
}

func (r *reader) keys() (keys []container.Key, places []keyPlace, err error) {
	for page := range r.table.Pages {
		if r.table.Pages[page].Pictures[0] == 0 {
			continue
		}
		items, err := r.items(page)
		if err != nil {
			return nil, nil, err
		}
		for i := range items {
			if items[i].level != index.Low || items[i].secondField {
				continue
			}
			key := container.Key{At: max(0, min(time.Duration(items[i].play)*r.head.scale, maxPlay))}
			if len(keys) > 0 {
				key.At = max(key.At, keys[len(keys)-1].At)
			}
			for _, field := range keyFields(items, i) {
				key.Source = key.Source.Union(field.source)
			}
			keys, places = append(keys, key), append(places, keyPlace{page, i})
		}
	}
	return keys, places, nil
}

// shoot renders a cluster of one key picture.
func (r *reader) shoot(items []item, i int, at time.Duration) (container.Content, error) {
	if i >= len(items) {
		return nil, wire.ErrDamaged
	}
	w := blockWriter{head: r.head, out: new(container.Edits)}
	for n, field := range keyFields(items, i) {
		w.addRetimed(block{item: field, time: trickTicks(at) + ticks(n), key: n == 0, patch: field.alone})
	}
	w.flush()
	return w.out, nil
}

// planKeys gives s a part for each key picture that the trick shows.
func (r *reader) planKeys(s *segment, t container.Trick) (cues []cue, err error) {
	keys, places, err := r.keys()
	if err != nil {
		return nil, err
	}
	shots := t.Pick(r.table, keys)
	var items []item
	for i, shot := range shots {
		place := places[shot.Key]
		if i == 0 || place.page != places[shots[i-1].Key].page {
			if items, err = r.items(place.page); err != nil {
				return nil, err
			}
		}
		cluster, err := r.shoot(items, place.item, shot.At)
		if err != nil {
			return nil, err
		}
		s.clusters = append(s.clusters, container.Part{
			Length: cluster.Size(), At: shot.At, Level: index.Low,
			Source: keys[shot.Key].Source, Index: r.table.Pages[place.page].Data,
		})
		cues, s.end = append(cues, cue{i, trickTicks(shot.At)}), shot.At+shot.Duration
	}
	s.render = func(i int) (container.Content, error) {
		place := places[shots[i].Key]
		items, err := r.items(place.page)
		if err != nil {
			return nil, err
		}
		return r.shoot(items, place.item, shots[i].At)
	}
	return cues, nil
}
