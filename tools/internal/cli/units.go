package cli

import (
	"errors"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// Size is a number of bytes. As a flag it takes the suffixes K, M, G, T and P,
// which are powers of 1024.
type Size int64

// Rate is a number of bits per second. As a flag it takes the suffixes K, M,
// G, T and P, which are powers of 1000.
type Rate float64

var (
	_ pflag.Value = (*Size)(nil)
	_ pflag.Value = (*Rate)(nil)
)

const prefixes = "KMGTP"

var (
	sizeSyntax = regexp.MustCompile(`^(\d{1,24}(?:\.\d{1,24})?)(?:([KMGTP])(?:I?B)?|B)?$`)
	rateSyntax = regexp.MustCompile(`^(\d{1,24}(?:\.\d{1,24})?)([KMGTP])?$`)
)

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	n, ok := parseScaled(sizeSyntax, text, 1024)
	if !ok {
		return errors.New("want a size such as 512M or 4G")
	}
	*s = Size(n)
	return nil
}

// Type implements pflag.Value.
func (*Size) Type() string { return "SIZE" }

// String returns the size to about three digits, in the form that Set takes.
func (s Size) String() string { return formatScaled(float64(s), 1024) }

// Set implements pflag.Value.
func (r *Rate) Set(text string) error {
	n, ok := parseScaled(rateSyntax, text, 1000)
	if !ok {
		return errors.New("want a rate in bits per second, such as 800K or 20M")
	}
	*r = Rate(n)
	return nil
}

// Type implements pflag.Value.
func (*Rate) Type() string { return "RATE" }

// String returns the rate to about three digits, in the form that Set takes.
func (r Rate) String() string { return formatScaled(float64(r), 1000) }

// parseScaled reads a decimal number and a prefix exactly, and rounds down.
func parseScaled(syntax *regexp.Regexp, text string, base int64) (int64, bool) {
	match := syntax.FindStringSubmatch(strings.ToUpper(text))
	if match == nil {
		return 0, false
	}
	value, _ := new(big.Rat).SetString(match[1])
	if match[2] != "" {
		for range strings.Index(prefixes, match[2]) + 1 {
			value.Mul(value, big.NewRat(base, 1))
		}
	}
	whole := new(big.Int).Quo(value.Num(), value.Denom())
	return whole.Int64(), whole.IsInt64()
}

func formatScaled(value, base float64) string {
	prefix := ""
	for i := 0; math.Round(math.Abs(value)) >= base && i < len(prefixes); i++ {
		value, prefix = value/base, prefixes[i:i+1]
	}
	scale := 1.0
	for prefix != "" && scale < 100 && math.Abs(value)*scale < 100 {
		scale *= 10
	}
	return strconv.FormatFloat(math.Round(value*scale)/scale, 'f', -1, 64) + prefix
}
