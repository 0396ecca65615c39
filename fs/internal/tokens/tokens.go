// Package tokens reads the names of views, such as movie@medium,rt.ts.
package tokens

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"mrvfs/layout"
	"mrvfs/mrv"
)

const (
	minFactor, maxFactor = 2, 64
	// maxBitRate keeps sums of rates far from overflow. No volume nears it.
	maxBitRate = 1e15
)

// A Set is what the tokens of a name ask for. The zero Set is the file itself.
type Set struct {
	// Level is 0 where no token names one.
	Level  mrv.Level
	Trick  mrv.Trick
	Factor int
	// Reserve is set by rt and auto. Rate is 0 for the video's own.
	Reserve bool
	Rate    layout.BytesPerSecond
	Auto    bool
	// Mirrored is set under a directory of tokens, where a file that has no
	// views appears as it is.
	Mirrored bool
}

// NeedsVideo reports whether only a known video can give what s asks for.
func (s Set) NeedsVideo() bool {
	return s.Level != 0 || s.Trick != mrv.NoTrick || s.Reserve && s.Rate == 0
}

var (
	levels = []string{mrv.Low: "low", mrv.Medium: "medium", mrv.High: "high"}
	tricks = []string{mrv.Forward: "ff", mrv.Rewind: "rew", mrv.Slow: "slow"}
)

// LevelName returns the token of a level.
func LevelName(l mrv.Level) string { return levels[l] }

// String returns the tokens in a form that Parse reads.
func (s Set) String() string {
	var list []string
	if s.Level != 0 {
		list = append(list, levels[s.Level])
	}
	if s.Trick != mrv.NoTrick {
		list = append(list, tricks[s.Trick]+strconv.Itoa(s.Factor))
	}
	switch {
	case s.Auto:
		list = append(list, "auto")
	case s.Rate != 0:
		list = append(list, "rt="+strconv.FormatFloat(float64(s.Rate)*8, 'f', -1, 64))
	case s.Reserve:
		list = append(list, "rt")
	}
	return strings.Join(list, ",")
}

// Parse reads tokens joined by commas. It fails on one that is unknown, or
// that contradicts another.
func Parse(list string) (Set, bool) {
	var s Set
	for token := range strings.SplitSeq(list, ",") {
		one, ok := parseOne(lowerASCII(token))
		if ok {
			s, ok = s.With(one)
		}
		if !ok {
			return Set{}, false
		}
	}
	return s, true
}

// lowerASCII leaves other letters alone, since Unicode folds some into ASCII.
func lowerASCII(s string) string {
	b := []byte(s)
	for i, c := range b {
		if 'A' <= c && c <= 'Z' {
			b[i] += 'a' - 'A'
		}
	}
	return string(b)
}

func parseOne(token string) (Set, bool) {
	switch token {
	case "rt":
		return Set{Reserve: true}, true
	case "auto":
		return Set{Reserve: true, Auto: true}, true
	}
	if text, ok := strings.CutPrefix(token, "rt="); ok {
		rate, err := ParseRate(text)
		return Set{Reserve: true, Rate: rate}, err == nil
	}
	for level := mrv.Low; level <= mrv.High; level++ {
		if token == levels[level] {
			return Set{Level: level}, true
		}
	}
	for _, trick := range []mrv.Trick{mrv.Forward, mrv.Rewind, mrv.Slow} {
		if text, ok := strings.CutPrefix(token, tricks[trick]); ok {
			factor, err := strconv.ParseUint(text, 10, 8)
			return Set{Trick: trick, Factor: int(factor)}, err == nil && factor >= minFactor && factor <= maxFactor
		}
	}
	return Set{}, false
}

// With adds the tokens of t to s, unless they contradict each other.
func (s Set) With(t Set) (Set, bool) {
	ok := merge(&s.Level, t.Level) && merge(&s.Trick, t.Trick) && merge(&s.Factor, t.Factor) && merge(&s.Rate, t.Rate)
	s.Reserve, s.Auto, s.Mirrored = s.Reserve || t.Reserve, s.Auto || t.Auto, s.Mirrored || t.Mirrored
	return s, ok && (!s.Auto || s.Rate == 0)
}

func merge[T comparable](into *T, v T) bool {
	var unset T
	if *into == unset {
		*into = v
	}
	return v == unset || v == *into
}

// ParseRate reads a rate in bits per second, such as 20M or 1.5m.
func ParseRate(text string) (layout.BytesPerSecond, error) {
	number, scale := lowerASCII(text), 1.0
	if n := len(number); n > 0 {
		if i := strings.IndexByte("kmgt", number[n-1]); i >= 0 {
			number, scale = number[:n-1], math.Pow(1000, float64(i+1))
		}
	}
	bits, err := strconv.ParseFloat(number, 64)
	bits = math.Round(bits * scale)
	if err != nil || strings.Trim(number, "0123456789.") != "" || strings.Contains(number, "e") || bits < 1 || bits > maxBitRate {
		return 0, fmt.Errorf("%q is not a rate: give bits per second, such as 20M", text)
	}
	return layout.BytesPerSecond(bits / 8), nil
}

// A Reading is one way to take a name as that of a view.
type Reading struct {
	// Original is the name of the file, or empty for a directory of tokens.
	Original string
	Tokens   Set
}

// Split returns the ways in which name can be that of a view. There can be
// several, because a rate and an extension both hold dots.
func Split(name string) []Reading {
	var readings []Reading
	add := func(at, end int) {
		if s, ok := Parse(name[at+1 : end]); ok {
			readings = append(readings, Reading{Original: name[:at] + name[end:], Tokens: s})
		}
	}
	if at := strings.LastIndexByte(name, '@'); at >= 0 {
		add(at, len(name))
	}
	if dot := strings.LastIndexByte(name, '.'); dot >= 0 {
		if at := strings.LastIndexByte(name[:dot], '@'); at >= 0 {
			add(at, dot)
		}
	}
	return readings
}
