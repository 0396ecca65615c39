package title

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"unicode"

	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	maxLineBytes = 64 << 10
	maxLines     = 4 * MaxPictures
)

// lines scans r as text in whichever Unicode encoding and with whichever line
// ends it was saved.
func lines(r io.Reader) *bufio.Scanner {
	in := bufio.NewReader(r)
	head, _ := in.Peek(4) // a short head is plain text, and an error comes again
	s := bufio.NewScanner(transform.NewReader(in, decoder(head)))
	s.Buffer(nil, maxLineBytes)
	s.Split(splitLine)
	return s
}

// decoder goes by the byte-order mark. A trace begins with ASCII, so without
// a mark the place of a zero byte tells UTF-16.
func decoder(head []byte) transform.Transformer {
	switch {
	case bytes.Equal(head, []byte{0xff, 0xfe, 0, 0}), bytes.Equal(head, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM).NewDecoder()
	case len(head) > 1 && head[0] != 0 && head[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM).NewDecoder()
	case len(head) > 1 && head[0] == 0 && head[1] != 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM).NewDecoder()
	}
	return utf16.BOMOverride(transform.Nop)
}

// splitLine ends a line at LF, CRLF or CR.
func splitLine(data []byte, atEOF bool) (int, []byte, error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

func isDelimiter(r rune) bool { return r == ',' || r == ';' || r == '\t' || r == '|' }

// isPadding covers what editors and spreadsheets put around a value: quotes,
// the mark of a file that was appended, and the end-of-file character of DOS.
func isPadding(r rune) bool { return unicode.IsSpace(r) || r == '"' || r == '\ufeff' || r == '\x1a' }

// fields returns the values of a line in lower case, without empty ones.
func fields(line string) []string {
	return strings.FieldsFunc(strings.ToLower(line), func(r rune) bool { return isDelimiter(r) || isPadding(r) })
}

// headings is like fields, but a heading between delimiters may have several words.
func headings(line string) []string {
	var names []string
	for _, name := range strings.FieldsFunc(strings.ToLower(line), isDelimiter) {
		if name = strings.TrimFunc(name, isPadding); name != "" {
			names = append(names, name)
		}
	}
	if len(names) < 2 {
		return fields(line)
	}
	return names
}
