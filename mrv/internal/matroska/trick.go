package matroska

import (
	"math"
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
	trick  container.Trick
	level  index.Level
	scale  time.Duration
	origin ticks // the play time of the first picture shown
}

func (m *retimer) span(t ticks) ticks {
	return trickTicks(time.Duration(m.trick.Scale(int64(time.Duration(t) * m.scale))))
}

// write renders a page, and returns the time of its first key picture, or -1.
func (m *retimer) write(w *blockWriter, items []item) (key ticks) {
	key = -1
	for i := range items {
		it := &items[i]
		if it.kind != kindPicture || it.level > m.level {
			continue
		}
		b := block{item: it, time: m.span(it.play - m.origin), duration: m.span(it.duration), key: it.flags&flagKey != 0}
		if m.level == index.Medium {
			b.patch = it.thinned
		}
		if it.level == index.Low && key < 0 {
			key = b.time
		}
		w.addRetimed(b)
	}
	w.flush()
	return key
}

// planWhole gives s a part for each page.
func (r *reader) planWhole(s *segment, t container.Trick, level index.Level) (cues []cue, err error) {
	m := retimer{trick: t, level: level, scale: r.head.scale}
	w := blockWriter{head: r.head, out: new(container.Edits)}
	s.clusters = container.PageParts(r.table, level)
	for page := range s.clusters {
		items, err := r.items(page)
		if err != nil {
			return nil, err
		}
		// Leading pictures are shown before the first one decoded, which is at 0.
		for i := 0; i < len(items) && s.clusters[page].At == 0; i++ {
			m.origin = min(m.origin, items[i].play)
		}
		w.out.Reset()
		if key := m.write(&w, items); key >= 0 {
			cues = append(cues, cue{page, key})
		}
		part := &s.clusters[page]
		part.Length, part.At = w.out.Size(), time.Duration(t.Scale(int64(part.At)))
	}
	s.end = time.Duration(t.Scale(int64(r.table.Totals.Duration)))
	s.render = func(page int) (container.Content, error) {
		items, err := r.items(page)
		if err != nil {
			return nil, err
		}
		w := blockWriter{head: r.head, out: new(container.Edits)}
		m.write(&w, items)
		return w.out, nil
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
