package tests

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// noise returns n bytes that depend only on the seed.
func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It cannot fail.
	return data
}

func sameBytes(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if bytes.Equal(got, want) {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	t.Errorf("%q: got %d bytes, want %d; they differ from offset %d", what, len(got), len(want), at)
}

func readAt(t testing.TB, f *os.File, off int64, n int) []byte {
	t.Helper()
	data := make([]byte, n)
	n, err := f.ReadAt(data, off)
	if err != io.EOF {
		check(t, err)
	}
	return data[:n]
}

func digest(t testing.TB, path string) [sha256.Size]byte {
	t.Helper()
	f := must(os.Open(path))(t)
	defer f.Close()
	h := sha256.New()
	must(io.Copy(h, f))(t)
	return [sha256.Size]byte(h.Sum(nil))
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

const (
	smallInput = "-f lavfi -i testsrc2=s=160x96:r=25 -f lavfi -i sine -t 4 "
	mpeg2      = "-c:v mpeg2video -g 12 -bf 2 -c:a mp2 "
	h264       = "-c:v libx264 -preset ultrafast -g 12 -bf 2 -pix_fmt yuv420p -c:a aac "
)

// recipes holds ffmpeg's options for each generated video.
var recipes = map[string]string{
	"small.ts":  smallInput + mpeg2,
	"other.ts":  smallInput + mpeg2 + "-t 3 -vf negate",
	"small.mpg": smallInput + mpeg2 + "-c:v mpeg1video",
	"small.m2v": smallInput + mpeg2 + "-an",
	"small.mp4": smallInput + h264,
	"small.mkv": smallInput + h264,
	// Grain makes the pictures as large as a broadcast's, about 15 Mb/s.
	"grainy.ts": "-f lavfi -i testsrc2=s=480x272:r=25,noise=alls=40:allf=t -f lavfi -i sine -t 1.92 " + mpeg2 + "-q:v 3",
}

var generating sync.Mutex

func ffmpeg(t testing.TB, options string, last ...string) {
	t.Helper()
	run(t, "ffmpeg", slices.Concat([]string{"-nostdin", "-v", "error", "-y"}, strings.Fields(options), last)...).ok(t)
}

// generate runs ffmpeg, once for each name, and returns the path of its output.
func generate(t testing.TB, name, options string, more ...string) string {
	t.Helper()
	generating.Lock()
	defer generating.Unlock()
	path := filepath.Join(scratch, name)
	if _, err := os.Stat(path); err != nil {
		ffmpeg(t, options, append(more, path)...)
	}
	return path
}

func videoPath(t testing.TB, name string) string {
	t.Helper()
	return generate(t, name, recipes[name])
}

func video(t testing.TB, name string) []byte {
	t.Helper()
	return must(os.ReadFile(videoPath(t, name)))(t)
}

// moviePath returns a transport stream of at least the given size.
func moviePath(t testing.TB, size int64) string {
	t.Helper()
	clip := videoPath(t, "grainy.ts")
	loops := size / must(os.Stat(clip))(t).Size()
	return generate(t, fmt.Sprintf("movie%d.ts", size), fmt.Sprint("-stream_loop ", loops), "-i", clip, "-c", "copy")
}

// movie is a video of several stripes.
func movie(t testing.TB) []byte {
	t.Helper()
	return must(os.ReadFile(moviePath(t, 40*mib)))(t)
}

// realMedia lists the files in $MRVFS_MEDIA.
func realMedia(t testing.TB) (paths []string) {
	t.Helper()
	if dir := os.Getenv("MRVFS_MEDIA"); dir != "" {
		for _, e := range must(os.ReadDir(dir))(t) {
			if e.Type().IsRegular() {
				paths = append(paths, filepath.Join(dir, e.Name()))
			}
		}
	}
	return paths
}

// pictures decodes a video, which must draw no complaint, and returns a hash of
// each picture in order.
func pictures(t testing.TB, path string) (hashes []string) {
	t.Helper()
	o := run(t, "ffmpeg", "-nostdin", "-v", "error", "-i", path, "-map", "0:v:0", "-fps_mode", "passthrough", "-f", "framecrc", "-")
	if o.status != 0 || o.stderr != "" {
		t.Errorf("%s does not play cleanly: %s", path, o.stderr)
	}
	return frameHashes(o.stdout)
}

func frameHashes(listing string) (hashes []string) {
	for line := range strings.Lines(listing) {
		if fields := strings.Split(line, ","); !strings.HasPrefix(line, "#") && len(fields) > 5 {
			hashes = append(hashes, strings.TrimSpace(fields[5]))
		}
	}
	return hashes
}

// viewName puts tokens before the extension.
func viewName(name, tokens string) string {
	ext := filepath.Ext(name)
	return strings.TrimSuffix(name, ext) + "@" + tokens + ext
}

// playsViews checks that low shows some of medium's pictures, and medium some of
// the original's. It suits the generated videos, which all have B pictures.
func (v *volume) playsViews(name string) {
	v.t.Helper()
	above := pictures(v.t, v.path(name))
	for _, level := range []string{"medium", "low"} {
		shown := pictures(v.t, v.path(viewName(name, level)))
		if len(shown) == 0 || len(shown) >= len(above) || !isSubsequence(shown, above) {
			v.t.Errorf("the %d pictures of %s at %s are not a part of the %d of the level above", len(shown), name, level, len(above))
		}
		above = shown
	}
}

func isSubsequence(part, whole []string) bool {
	for _, item := range whole {
		if len(part) > 0 && part[0] == item {
			part = part[1:]
		}
	}
	return len(part) == 0
}
