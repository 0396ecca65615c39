package tokens

import (
	"slices"
	"testing"
)

func TestSplit(t *testing.T) {
	for name, want := range map[string][]string{
		"movie@low.ts":          {"movie.ts low"},
		"movie.ts@low":          {"movie.ts low"},
		"a.b@RT,Medium.mpg":     {"a.b.mpg medium,rt"},
		"me@home@ff4.ts":        {"me@home.ts ff4"},
		"x@rt=1.5M.ts":          {"x.ts rt=1500000"},
		"x.ts@rt=1.5M":          {"x.ts rt=1500000", "x.ts.5M rt=1"},
		"x@auto,rt,rew64":       {"x rew64,auto"},
		"\xff\n@slow2.\xfe":     {"\xff\n.\xfe slow2"},
		"@medium,rt":            {" medium,rt"},
		"movie.ts":              nil,
		"movie@.ts":             nil,
		"movie@low,.ts":         nil,
		"movie@low,high.ts":     nil,
		"movie@ff2,rew2.ts":     nil,
		"movie@ff1.ts":          nil,
		"movie@ff65.ts":         nil,
		"movie@ff+4.ts":         nil,
		"movie@rt=0.ts":         nil,
		"movie@rt=-1M.ts":       nil,
		"movie@rt=inf.ts":       nil,
		"movie@rt=1e3.ts":       nil,
		"movie@auto,rt=1M.ts":   nil,
		"movie@rt=1M,rt=2M.ts":  nil,
		"movie@rt=99999999T.ts": nil,
	} {
		var got []string
		for _, r := range Split(name) {
			got = append(got, r.Original+" "+r.Tokens.String())
		}
		if !slices.Equal(got, want) {
			t.Errorf("Split(%q) = %q, want %q", name, got, want)
		}
	}
}

func FuzzSplit(f *testing.F) {
	f.Add("movie@medium,rt=20M,ff4.ts")
	f.Fuzz(func(t *testing.T, name string) {
		for _, r := range Split(name) {
			if again, ok := Parse(r.Tokens.String()); !ok || again != r.Tokens || len(r.Original) >= len(name) {
				t.Fatalf("%q gives %+v, which reads back as %+v", name, r, again)
			}
		}
	})
}
