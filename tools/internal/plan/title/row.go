package title

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mrvfs/mrv"
)

// A row is the line of one picture.
type row struct {
	level   mrv.Level
	bytes   int64
	seconds float64
	timed   bool
}

// fullSizeColumn finds the size in a line of -show_packets or -show_frames
// with every entry. The key is the column of the flags or the picture type,
// which moves between versions of ffprobe.
var fullSizeColumn = map[int]int{11: 9, 18: 13, 20: 15, 22: 13, 24: 15}

// parseRow finds the columns by what they hold: a type, a whole number for the
// size, and perhaps a time with decimals. Only where several whole numbers
// stand does it need their names.
func parseRow(f, headings []string) (row, error) {
	names, values := make([]string, len(f)), make([]string, len(f))
	for i, field := range f {
		names[i], values[i] = cutKey(field)
	}
	if len(headings) == len(f) {
		names = headings
	}
	kind := slices.IndexFunc(values, func(v string) bool { return levelOf(v) != 0 })
	if kind < 0 {
		return row{}, fmt.Errorf("no picture type (I, P or B) in %.60q", strings.Join(f, " "))
	}
	respellSize(values)
	size, err := sizeColumn(names, values, kind)
	if err != nil {
		return row{}, err
	}
	r := row{level: levelOf(values[kind])}
	if r.bytes, err = parseSize(values[size]); err != nil {
		return row{}, err
	}
	if i := slices.IndexFunc(values, isDecimal); i >= 0 {
		r.seconds, err = strconv.ParseFloat(values[i], 64)
		r.timed = err == nil
	}
	return r, nil
}

// floatSize matches a whole number as numeric tools print it. Three zeros could
// be thousands.
var floatSize = regexp.MustCompile(`^(\d{1,10}\.00?|\d(\.\d+)?e\+0?\d)$`)

// respellSize finds the size in a row where nothing is written as a whole number.
func respellSize(values []string) {
	if slices.ContainsFunc(values, isWhole) {
		return
	}
	for i, v := range slices.Backward(values) {
		if n, err := strconv.ParseFloat(v, 64); err == nil && floatSize.MatchString(v) {
			values[i] = strconv.FormatFloat(n, 'f', -1, 64)
			return
		}
	}
}

func sizeColumn(names, values []string, kind int) (int, error) {
	if i := slices.IndexFunc(names, namesSize); i >= 0 && i != kind {
		return i, nil
	}
	if i, ok := fullSizeColumn[kind]; ok && values[1] == "video" {
		return i, nil
	}
	size := -1
	for i, v := range values {
		switch {
		case i > kind && size >= 0 && size < kind && !isNumber(v):
			return size, nil // ffprobe puts side data after the type
		case i == kind, v == "n/a", i == 0 && (v == "frame" || v == "packet"):
		case isDecimal(v) && i < max(kind, len(values)-1): // a time never ends a line of "TYPE BYTES"
		case !isWhole(v):
			return 0, fmt.Errorf("%.40q is not a whole number of bytes", v)
		case size >= 0:
			return 0, fmt.Errorf(`both %.20s and %.20s could be the size: write it without separators, or head its column "bytes"`, values[size], v)
		default:
			size = i
		}
	}
	if size < 0 {
		return 0, errors.New("the picture has no size in whole bytes")
	}
	return size, nil
}

func parseSize(text string) (int64, error) {
	if !isWhole(text) {
		return 0, fmt.Errorf("%.40q is not a whole number of bytes", text)
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > MaxPictureBytes {
		return 0, fmt.Errorf("size %.40s is not between 0 and %d bytes", text, MaxPictureBytes)
	}
	return n, nil
}

// levelOf knows picture types and the flags of ffprobe's packets, which tell
// only key pictures from others. It returns 0 for any other word.
func levelOf(word string) mrv.Level {
	switch word {
	case "i", "idr", "si", "k_", "kd", "k__", "kd_", "k_c":
		return mrv.Low
	case "p", "sp", "s", "__", "_d", "___", "_d_", "__c":
		return mrv.Medium
	case "b", "bi":
		return mrv.High
	}
	return 0
}

// isHeader must not swallow a damaged first picture, so a header has neither
// a number nor a leading picture type.
func isHeader(f []string) bool {
	return levelOf(f[0]) == 0 && !slices.ContainsFunc(f, func(field string) bool {
		_, value := cutKey(field)
		return isNumber(value)
	})
}

func namesSize(name string) bool {
	return strings.Contains(name, "size") || strings.Contains(name, "byte")
}

// checkUnit refuses headings such as "size (bits)", which would be misread.
func checkUnit(headings []string) error {
	for _, heading := range headings {
		for _, word := range strings.FieldsFunc(heading, func(r rune) bool { return r < 'a' || r > 'z' }) {
			if slices.Contains([]string{"bit", "bits", "kbit", "kbits", "kb", "kib", "kbytes"}, word) {
				return fmt.Errorf("heading %.40q: sizes must be in bytes", heading)
			}
		}
	}
	return nil
}

// cutKey splits ffprobe's key=value; a bare value has no key.
func cutKey(field string) (key, value string) {
	if key, value, ok := strings.Cut(field, "="); ok {
		return key, value
	}
	return "", field
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

func isWhole(s string) bool { return isDigits(strings.TrimPrefix(s, "-")) }

func isDecimal(s string) bool {
	whole, rest, _ := strings.Cut(s, ".")
	part, power, scaled := strings.Cut(rest, "e")
	return isWhole(whole) && isDigits(part) && (!scaled || isWhole(strings.TrimPrefix(power, "+")))
}

func isNumber(s string) bool { return isWhole(s) || isDecimal(s) }

func isFraction(s string) bool {
	top, bottom, _ := strings.Cut(s, "/")
	return isDigits(top) && isDigits(bottom)
}
