package policy

import (
	"math"
	"slices"
	"testing"
)

func FuzzParse(f *testing.F) {
	for _, name := range []string{"", "peak", "VBRsim", "data-limit", "statistical", "statistical=1e-4", "statistical=NaN", "peak=1", "x"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		p, err := Parse(name)
		if err != nil {
			return
		}
		if again, err := Parse(p.String()); err != nil || again != p {
			t.Errorf("%q gives %v, which gives %v and error %v", name, p, again, err)
		}
	})
}

func TestBadNamesAreRefused(t *testing.T) {
	for _, name := range []string{"optimal", "peak=1", "statistical=", "statistical=0", "statistical=1", "statistical=NaN"} {
		if p, err := Parse(name); err == nil {
			t.Errorf("%q gives %v", name, p)
		}
	}
}

func TestStatisticalMatchesTheBinomial(t *testing.T) {
	// Twelve streams each take an eighth of a slot half the time. More than
	// eight do so at once in 299 of 4,096 slots.
	odds := slices.Repeat([]Odds{Odds{1}.Move(1.0/8, 0.5)}, 12)
	l := &Load{Capacity: 1, All: Share{Peak: 1.5}, Odds: func() []Odds { return odds }}
	const overload = 299.0 / 4096
	if v := (statistical{overload * 1.01}).Judge(l); !v.Admit || math.Abs(v.Need-1) > 1e-9 {
		t.Errorf("just above the true chance: %+v", v)
	}
	if v := (statistical{overload * 0.99}).Judge(l); v.Admit {
		t.Errorf("just below the true chance: %+v", v)
	}
}
