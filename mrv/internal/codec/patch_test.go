package codec

import (
	"testing"
	"time"
)

func TestPatchEditsAPicture(t *testing.T) {
	var b PatchBuilder
	b.Add(Edit{Offset: 0, Insert: []byte("<")})
	b.Add(Edit{Offset: 2, Remove: 3, Insert: []byte("-")})
	b.Add(Edit{Offset: 5, Remove: 1})
	b.Add(Edit{Offset: 8, Insert: []byte(">")})
	p := b.Patch()
	if got := string(p.Apply(nil, []byte("abcdefgh"))); got != "<ab-gh>" || p.Growth() != -1 {
		t.Errorf("the patch gives %q, and grows it by %d", got, p.Growth())
	}
	if !p.Fits(8) || p.Fits(7) || p[:len(p)-1].Fits(8) {
		t.Error("the patch must fit 8 bytes but not 7, and nothing once it is cut short")
	}
}

func TestPeriod(t *testing.T) {
	for _, c := range []struct {
		units, scale uint32
		want         time.Duration
	}{{1, 25, 40 * time.Millisecond}, {1001, 24000, 41708333}, {1, 0, 0}, {1<<32 - 1, 1, 0}} {
		if got := Period(c.units, c.scale).Duration(); got != c.want {
			t.Errorf("%d/%d s is %v, want %v", c.units, c.scale, got, c.want)
		}
	}
}

func FuzzPatch(f *testing.F) {
	f.Add([]byte{1, 2, 1, 'x', 0, 0, 0}, []byte("abcdef"))
	f.Fuzz(func(t *testing.T, encoded, picture []byte) {
		p, size := Patch(encoded), int64(len(picture))
		if growth := p.Growth(); p.Fits(size) && int64(len(p.Apply(nil, picture))) != size+growth {
			t.Fatal("the patched picture does not have the promised size")
		}
	})
}
