package serve

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"path"
	"strconv"
	"strings"
	"syscall"

	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
	"mrvfs/mrv"
)

const playlistType = "application/vnd.apple.mpegurl"

// A variant is one media playlist of a title. Its files are NAME.m3u8,
// NAME-init.EXT and NAME-0.EXT onwards, so no playlist holds a user's text.
type variant struct {
	name  string
	level mrv.Level
	cut   volume.Cut
}

// variants puts first the one that a player starts with.
var variants = []variant{
	{"high", mrv.High, volume.IntoSegments},
	{"medium", mrv.Medium, volume.IntoSegments},
	{"low", mrv.Low, volume.IntoSegments},
	{"keys", mrv.Low, volume.IntoKeys},
}

// hls serves the playlists and segments of a title. If its name reserves, its
// segments are read under a reservation.
func (h *Handler) hls(w http.ResponseWriter, r *http.Request) error {
	dir, file := path.Split(r.PathValue("path"))
	title := strings.TrimSuffix(dir, "/")
	a, err := h.viewer.file(r.Context(), title)
	if err != nil {
		return err
	}
	if file == "master.m3u8" {
		return h.master(w, r, a)
	}
	name, item, isSegment := strings.Cut(file, "-")
	for _, v := range variants {
		switch {
		case isSegment && name == v.name:
			return h.segment(w, r, a, v, "/"+title, item)
		case file == v.name+".m3u8":
			rendition, err := h.rendition(r, a, v)
			if err == nil {
				writeMediaPlaylist(playlistWriter(w), v, rendition, a.Growing)
			}
			return err
		}
	}
	return syscall.ENOENT
}

func playlistWriter(w http.ResponseWriter) io.Writer {
	w.Header().Set("Content-Type", playlistType)
	w.Header().Set("Cache-Control", "private, no-cache")
	fmt.Fprint(w, "#EXTM3U\n#EXT-X-VERSION:6\n")
	return w
}

// rendition describes a variant. Its handle stays for the segments that follow.
func (h *Handler) rendition(r *http.Request, a volume.Attr, v variant) (*mrv.Rendition, error) {
	a.Node.Tokens = tokens.Set{Level: v.level}
	s, err := h.join(r, a, volume.OpenOptions{Cut: v.cut})
	if err != nil {
		return nil, err
	}
	defer h.sessions.leave(s, !s.handle.Reserved())
	return s.handle.Rendition(), nil
}

func (h *Handler) master(w http.ResponseWriter, r *http.Request, a volume.Attr) error {
	var list strings.Builder
	for _, v := range variants {
		rendition, err := h.rendition(r, a, v)
		if err != nil {
			return err
		}
		peak, average := rendition.Bandwidth()
		facts := fmt.Sprintf("BANDWIDTH=%d,AVERAGE-BANDWIDTH=%d,CODECS=%q,RESOLUTION=%dx%d", peak, average, rendition.Codecs, rendition.Width, rendition.Height)
		if v.cut == volume.IntoKeys {
			fmt.Fprintf(&list, "#EXT-X-I-FRAME-STREAM-INF:%s,URI=\"%s.m3u8\"\n", facts, v.name)
		} else {
			fmt.Fprintf(&list, "#EXT-X-STREAM-INF:%s\n%s.m3u8\n", facts, v.name)
		}
	}
	fmt.Fprint(playlistWriter(w), list.String())
	return nil
}

func extensions(r *mrv.Rendition) (init, segment string) {
	if r.MediaType == "video/mp4" {
		return "mp4", "m4s"
	}
	return "ts", "ts"
}

// writeMediaPlaylist lists a variant's segments. That of a recording has no end,
// and leaves out the last segment, which is still growing.
func writeMediaPlaylist(w io.Writer, v variant, r *mrv.Rendition, growing bool) {
	segments, kind, target := r.Segments, "VOD", 1.0
	if growing {
		segments, kind = segments[:max(len(segments)-1, 0)], "EVENT"
	}
	for _, s := range segments {
		target = max(target, math.Round(s.Duration.Seconds()))
	}
	init, extension := extensions(r)
	fmt.Fprintf(w, "#EXT-X-TARGETDURATION:%.0f\n#EXT-X-PLAYLIST-TYPE:%s\n", target, kind)
	if v.cut == volume.IntoKeys {
		fmt.Fprint(w, "#EXT-X-I-FRAMES-ONLY\n")
	}
	fmt.Fprintf(w, "#EXT-X-MAP:URI=\"%s-init.%s\"\n", v.name, init)
	for i, s := range segments {
		if s.Discontinuity {
			fmt.Fprint(w, "#EXT-X-DISCONTINUITY\n")
		}
		fmt.Fprintf(w, "#EXTINF:%.3f,\n%s-%d.%s\n", s.Duration.Seconds(), v.name, i, extension)
	}
	if !growing {
		fmt.Fprint(w, "#EXT-X-ENDLIST\n")
	}
}

func (h *Handler) segment(w http.ResponseWriter, r *http.Request, a volume.Attr, v variant, title, item string) error {
	item, _, _ = strings.Cut(item, ".")
	number, err := strconv.ParseUint(item, 10, 31)
	if err != nil && item != "init" {
		return syscall.ENOENT
	}
	asked := a.Node.Tokens
	a.Node.Tokens = tokens.Set{Level: v.level}
	if item != "init" {
		a.Node.Tokens.Reserve, a.Node.Tokens.Rate = asked.Reserve, asked.Rate
	}
	s, err := h.join(r, a, volume.OpenOptions{Cut: v.cut, Name: title})
	if err != nil {
		return err
	}
	rendition := s.handle.Rendition()
	part := rendition.Init
	if item != "init" {
		if number >= uint64(len(rendition.Segments)) {
			h.sessions.leave(s, true)
			return syscall.ENOENT
		}
		part = rendition.Segments[number].Range
	}
	w.Header().Set("Content-Type", rendition.MediaType)
	h.send(w, r, a, s, part)
	return nil
}
