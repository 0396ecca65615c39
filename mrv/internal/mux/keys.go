package mux

import (
	"time"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/pes"
)

// mostRepeats bounds how often a raw stream repeats one key picture.
const mostRepeats = 1 << 10

// still is one piece of a key picture.
type still struct {
	page, position int // position is among the page's excerpts
	excerpt        [1]excerpt
}

// findKeys lists the main stream's key pictures, and the pieces of each.
func (l *reel) findKeys() (keys []container.Key, stills [][]still, err error) {
	for page := range l.table.Pages {
		list, err := l.excerpts(page, index.Low, false)
		if err != nil {
			return nil, nil, err
		}
		for i, e := range list {
			if e.piece.Begins() {
				keys, stills = append(keys, container.Key{At: duration(e.piece.Play)}), append(stills, nil)
			}
			if last := len(keys) - 1; last >= 0 {
				bare := *e.piece // a copy without patches lets the page go
				bare.Alone, bare.Thinned, e.piece = nil, nil, &bare
				keys[last].Source = keys[last].Source.Union(e.source)
				stills[last] = append(stills[last], still{page, i, [1]excerpt{e}})
			}
		}
	}
	// The last key of a growing file may lack its end.
	if last := len(keys) - 1; last >= 0 && stills[last][len(stills[last])-1].excerpt[0].piece.Has(Unfinished) {
		keys = keys[:last]
	}
	return keys, stills, nil
}

// keys lays out a view of chosen key pictures.
func (l *reel) keys() error {
	keys, stills, err := l.findKeys()
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		return container.Refuse("the video has no whole key picture")
	}
	frame := container.Frame(l.table)
	// A decoder may show a picture only when the next one is decoded.
	dts := firstDTS
	for _, shot := range l.trick.Pick(l.table, keys) {
		pts := firstDTS + ticks(frame+shot.At)
		repeats := 1
		if !l.syntax.Timed { // with no clock, a picture stays by being repeated
			repeats = min(mostRepeats, int(shot.Duration/frame))
		}
		stamps := []pes.Stamp{{PTS: pts, DTS: dts, Valid: true}}
		for i := range repeats {
			for _, s := range stills[shot.Key] {
				at := ticks(shot.At + frame*time.Duration(i))
				l.add(scene{page: s.page, from: s.position, to: s.position + 1, stamps: stamps}, s.excerpt[:], at)
			}
		}
		dts = pts
	}
	return nil
}
