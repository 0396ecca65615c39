// Package videotest makes videos with ffmpeg and judges their views. It
// imports package mrv, so containers use it from external test packages.
package videotest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Long reports whether the slower, wider tests should run too.
func Long() bool { return os.Getenv("MRVFS_LONG") != "" }

// run returns a tool's output and messages. Without the tool the test is
// skipped, except under CI.
func run(tb testing.TB, tool string, args ...string) (stdout, stderr string, err error) {
	tb.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		if os.Getenv("CI") == "true" {
			tb.Fatal(err)
		}
		tb.Skip(err)
	}
	var out, messages bytes.Buffer
	cmd := exec.CommandContext(tb.Context(), tool, args...)
	cmd.Stdout, cmd.Stderr = &out, &messages
	err = cmd.Run()
	return out.String(), messages.String(), err
}

// FFmpeg runs ffmpeg with the words of args, and returns the output file,
// whose extension is ext. The inputs become the first -i options.
func FFmpeg(tb testing.TB, ext, args string, inputs ...[]byte) []byte {
	tb.Helper()
	words := []string{"-nostdin", "-v", "error"}
	for _, in := range inputs {
		words = append(words, "-i", Save(tb, "", in))
	}
	path := filepath.Join(tb.TempDir(), "out"+ext)
	words = append(append(words, strings.Fields(args)...), path)
	if _, messages, err := run(tb, "ffmpeg", words...); err != nil {
		tb.Fatalf("ffmpeg %s: %v\n%s", args, err, messages)
	}
	return Load(tb, path)
}

// Generate encodes a small moving picture at 25 frames a second, and a tone.
// Options are ffmpeg's for the output, such as "-c:v mpeg2video -bf 2 -an".
func Generate(tb testing.TB, ext string, seconds float64, options string) []byte {
	tb.Helper()
	return FFmpeg(tb, ext, fmt.Sprintf(
		"-f lavfi -i testsrc2=s=160x96:r=25:d=%g -f lavfi -i sine=440:r=48000:d=%[1]g -threads 1 %s", seconds, options))
}

// Save writes data to a new temporary file.
func Save(tb testing.TB, ext string, data []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "video"+ext)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// Load reads a file.
func Load(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Media lists the real videos in $MRVFS_MEDIA that match any pattern, and
// nothing if that is unset.
func Media(tb testing.TB, patterns ...string) []string {
	tb.Helper()
	dir := os.Getenv("MRVFS_MEDIA")
	if dir == "" {
		return nil
	}
	var paths []string
	for _, pattern := range patterns {
		found, err := filepath.Glob(filepath.Join(dir, pattern))
		if err != nil {
			tb.Fatal(err)
		}
		paths = append(paths, found...)
	}
	return paths
}
