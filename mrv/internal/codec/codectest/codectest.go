// Package codectest runs a parser over an elementary stream in memory, and
// makes its views by the rules of package codec, with no container in between.
package codectest

import (
	"bytes"
	"slices"
	"testing"

	"mrvfs/mrv/internal/codec"
)

var startCode = []byte{0, 0, 1}

// Units cuts a stream at its start codes. Each Head is a whole unit.
func Units(data []byte) (units []codec.Unit) {
	for at := bytes.Index(data, startCode); at >= 0 && at+len(startCode) < len(data); {
		body, end := at+len(startCode), len(data)
		if i := bytes.Index(data[body+1:], startCode); i >= 0 {
			end = body + 1 + i
		}
		units = append(units, codec.Unit{Offset: int64(at), Body: int64(body), Head: data[body:end]})
		at = end
	}
	return units
}

// Join makes a stream of the given units.
func Join(units ...[]byte) (data []byte) {
	for _, u := range units {
		data = append(append(data, startCode...), u...)
	}
	return data
}

// Stream is an elementary stream and its pictures.
type Stream struct {
	Data     []byte
	Pictures []codec.Picture
}

// feed shows p as much of a unit as it wants.
func feed(p codec.Parser, u codec.Unit) *codec.Picture {
	if u.Head = u.Head[:min(len(u.Head), p.Want(u.Head[0]))]; len(u.Head) == 0 {
		return nil
	}
	return p.Unit(u)
}

// Parse finds the pictures of data, and checks what holds for any input: they
// follow each other without gaps, and their patches fit them. Bytes count as
// lost within the units whose numbers are listed.
func Parse(tb testing.TB, p codec.Parser, data []byte, lost ...int) Stream {
	tb.Helper()
	s := Stream{Data: data}
	for i, u := range Units(data) {
		s.add(tb, feed(p, u))
		if slices.Contains(lost, i) {
			p.Lost()
		}
	}
	s.add(tb, p.Cut(int64(len(data))))
	return s
}

func (s *Stream) add(tb testing.TB, p *codec.Picture) {
	tb.Helper()
	if p == nil {
		return
	}
	Check(tb, p)
	if n := len(s.Pictures); n > 0 && p.Offset != s.Pictures[n-1].Offset+s.Pictures[n-1].Size {
		tb.Fatalf("%+v does not follow %+v", p, s.Pictures[n-1])
	}
	own := *p
	own.Alone, own.Thinned = slices.Clone(p.Alone), slices.Clone(p.Thinned)
	s.Pictures = append(s.Pictures, own)
}

// Check fails if a picture breaks the rules of package codec.
func Check(tb testing.TB, p *codec.Picture) {
	tb.Helper()
	switch {
	case p.Level < codec.Key || p.Level > codec.Disposable || p.Size < 0 || p.Duration < 0:
		tb.Fatalf("%+v is out of range", p)
	case !p.Alone.Fits(p.Size) || !p.Thinned.Fits(p.Size) || max(len(p.Alone), len(p.Thinned)) > codec.MaxPatch:
		tb.Fatalf("the patches of %+v do not fit", p)
	case p.Level == codec.Key && p.Damaged, p.Level != codec.Key && len(p.Alone) > 0:
		tb.Fatalf("%+v cannot stand alone", p)
	}
}

// Levels spells the pictures' levels: K, R or D, in lower case if damaged.
func (s Stream) Levels() string {
	var letters []byte
	for _, p := range s.Pictures {
		letter := " KRD"[p.Level]
		if p.Damaged {
			letter += 'a' - 'A'
		}
		letters = append(letters, letter)
	}
	return string(letters)
}

// Keys returns each key picture with its Alone patch.
func (s Stream) Keys() (keys [][]byte) {
	for _, p := range s.Pictures {
		if p.Level == codec.Key {
			keys = append(keys, p.Alone.Apply(nil, s.Data[p.Offset:][:p.Size]))
		}
	}
	return keys
}

// Medium returns the stream without its Disposable pictures.
func (s Stream) Medium() (data []byte) {
	for _, p := range s.Pictures {
		if p.Level != codec.Disposable {
			data = p.Thinned.Apply(data, s.Data[p.Offset:][:p.Size])
		}
	}
	return data
}

// Shown returns the pictures in display order.
func (s Stream) Shown() []codec.Picture {
	return slices.SortedStableFunc(slices.Values(s.Pictures), func(a, b codec.Picture) int {
		return int(max(-1, min(1, a.Order-b.Order)))
	})
}

// Benchmark measures a parser alone, on units that have been found already.
func Benchmark(b *testing.B, p codec.Parser, data []byte) {
	b.Helper()
	b.ReportAllocs()
	units, pictures := Units(data), 0
	for origin := int64(0); b.Loop(); origin += int64(len(data)) {
		for _, u := range units {
			u.Offset, u.Body = u.Offset+origin, u.Body+origin
			if feed(p, u) != nil {
				pictures++
			}
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(pictures), "ns/picture")
}
