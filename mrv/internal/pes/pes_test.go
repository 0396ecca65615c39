package pes

import (
	"bytes"
	"testing"
)

func TestKnownHeaders(t *testing.T) {
	stamp := Stamp{PTS: 129600, DTS: 126000, Valid: true}
	times := []byte{0x31, 0, 0x07, 0xF4, 0x81, 0x11, 0, 0x07, 0xD8, 0x61}
	for _, c := range []struct {
		data []byte
		want Header
	}{
		{append([]byte{0, 0, 1, 0xE0, 0, 0, 0x84, 0xC0, 10}, times...), Header{ID: 0xE0, Size: 19, Stamp: stamp}},
		{append([]byte{0, 0, 1, 0xE1, 0, 99, 0xFF, 0xFF, 0x60, 46}, times...), Header{ID: 0xE1, Size: 20, Length: 99, Stamp: stamp, MPEG1: true}},
		{[]byte{0, 0, 1, 0xE0, 0, 3, 0x90, 0, 0}, Header{ID: 0xE0, Size: 9, Length: 3, Scrambled: true}},
	} {
		if got, result := Parse(c.data); got != c.want || result != Whole {
			t.Errorf("% x gives %+v, %d", c.data, got, result)
		}
		for n := range c.data {
			if _, result := Parse(c.data[:n]); result != Short {
				t.Errorf("% x gives result %d", c.data[:n], result)
			}
		}
	}
	if got := Append(nil, 0xE0, false, stamp, Unbounded); !bytes.Equal(got[9:], times) {
		t.Errorf("the times are written as % x", got[9:])
	}
}

func TestNearUndoesTheWrap(t *testing.T) {
	const wrap = 1 << 33
	for _, c := range [][3]Time{{5, wrap - 5, wrap + 5}, {wrap - 5, 5, -5}, {9, 3*wrap + 1, 3*wrap + 9}} {
		if got := c[0].Near(c[1]); got != c[2] {
			t.Errorf("%d near %d is %d, not %d", c[0], c[1], got, c[2])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Append(nil, 0xE0, true, Stamp{1<<33 - 1, 7, true}, 9))
	f.Add(Append(nil, 0xE0, false, Stamp{8, 8, true}, 9))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, result := Parse(data)
		if result != Whole {
			return
		}
		again, result := Parse(Append(nil, h.ID, h.MPEG1, h.Stamp, 0))
		if h.Size > min(len(data), MaxSize) || result != Whole || again.Stamp != h.Stamp || again.Size > MaxWritten {
			t.Fatalf("%+v comes back as %+v", h, again)
		}
	})
}
