package cli

import (
	"math"
	"testing"
)

func TestSizes(t *testing.T) {
	const refused = -1
	for text, want := range map[string]Size{
		"0": 0, "4096": 4096, "64M": 64 << 20, "4g": 4 << 30, "1.5GiB": 3 << 29, "8TB": 8 << 40, "9007199254740993": 1<<53 + 1,
		"": refused, "G": refused, "-1G": refused, "1e3": refused, "4 G": refused, "4X": refused, "8192P": refused, "NaN": refused,
	} {
		got := Size(refused)
		if err := got.Set(text); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q gives %d, %v; want %d", text, got, err, want)
		}
	}
	for size, want := range map[Size]string{0: "0", 1023: "1023", 1536: "1.5K", 1<<20 - 1: "1M", 123456789: "118M", 3 << 30: "3G"} {
		if got := size.String(); got != want {
			t.Errorf("%d shows as %q, want %q", size, got, want)
		}
	}
}

func TestRatesArePowersOfTen(t *testing.T) {
	var r Rate
	if err := r.Set("15.6m"); err != nil || r != 15_600_000 || r.String() != "15.6M" {
		t.Errorf("got %v, %v", float64(r), err)
	}
	if r.Set("20MB") == nil {
		t.Error("bytes were taken for bits")
	}
}

func FuzzSize(f *testing.F) {
	f.Add("1.25G")
	f.Fuzz(func(t *testing.T, text string) {
		var size, shown Size
		if size.Set(text) != nil || size > math.MaxInt64/2 {
			return
		}
		if err := shown.Set(size.String()); err != nil || size < 0 || math.Abs(float64(shown-size)) > float64(size)/100 {
			t.Errorf("%q is %d, and shows as %q: %v", text, size, size.String(), err)
		}
	})
}
