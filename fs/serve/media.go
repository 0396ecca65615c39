package serve

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"time"

	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
	"mrvfs/mrv"
)

// linkLife is how long the signed link in a playlist works.
const linkLife = 24 * time.Hour

// mediaTypes has only types that a browser cannot run as a page.
var mediaTypes = map[string]string{
	".ts": "video/mp2t", ".m2ts": "video/mp2t", ".mts": "video/mp2t",
	".mp4": "video/mp4", ".m4v": "video/mp4", ".m4s": "video/mp4", ".mov": "video/quicktime", ".3gp": "video/3gpp",
	".mkv": "video/x-matroska", ".webm": "video/webm", ".avi": "video/x-msvideo",
	".mpg": "video/mpeg", ".mpeg": "video/mpeg", ".vob": "video/mpeg", ".ps": "video/mpeg", ".m1v": "video/mpeg", ".m2v": "video/mpeg",
	".mp2": "audio/mpeg", ".mp3": "audio/mpeg", ".m4a": "audio/mp4",
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png",
	".vtt": "text/vtt", ".srt": "text/plain; charset=utf-8", ".txt": "text/plain; charset=utf-8",
}

func mediaType(name string) string {
	names := []string{name}
	for _, r := range tokens.Split(path.Base(name)) {
		names = append(names, r.Original)
	}
	for _, name := range names {
		if t, ok := mediaTypes[strings.ToLower(path.Ext(name))]; ok {
			return t
		}
	}
	return "application/octet-stream"
}

// media serves a file or a view.
func (h *Handler) media(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("path")
	a, err := h.viewer.file(r.Context(), name)
	if err != nil {
		return err
	}
	s, err := h.join(r, a, volume.OpenOptions{Name: "/" + name})
	if err != nil {
		return err
	}
	if s.handle.Reserved() {
		http.SetCookie(w, &http.Cookie{
			Name: playerCookie, Value: url.QueryEscape(s.player), HttpOnly: true, SameSite: http.SameSiteLaxMode,
			Path: strings.ReplaceAll(r.URL.EscapedPath(), ";", "%3B"),
		})
	}
	w.Header().Set("Content-Type", mediaType(name))
	h.send(w, r, a, s, mrv.Range{Length: a.Size})
	return nil
}

// send serves a range of a session's handle as a whole resource, and leaves the
// session.
func (h *Handler) send(w http.ResponseWriter, r *http.Request, a volume.Attr, s *session, part mrv.Range) {
	modified := a.Modified
	if a.Node.Tokens.Auto { // its bytes depend on the load
		modified = time.Time{}
		w.Header().Set("Cache-Control", "no-store")
	} else {
		w.Header().Set("Cache-Control", "private, no-cache")
		w.Header().Set("ETag", fmt.Sprintf(`"%x-%x-%x-%x-%x"`, a.Node.Inode, a.Revision, a.Modified.UnixNano(), part.Length, mrv.Version))
	}
	w.Header().Set("Content-Security-Policy", "default-src 'none'; media-src 'self'; img-src 'self'; frame-ancestors 'none'")
	if strings.Contains(r.Header.Get("Range"), ",") {
		r.Header.Del("Range") // no player asks for several, and each would be a seek
	}
	body := &body{ResponseWriter: w, patience: h.options.Patience}
	var once sync.Once
	body.leave = func(keep bool) { once.Do(func() { h.sessions.leave(s, keep) }) }
	defer body.leave(true)
	http.ServeContent(body, r, "", modified, io.NewSectionReader(handleReader{r.Context(), s.handle}, part.Offset, part.Length))
	if body.readErr != nil && r.Context().Err() == nil {
		h.options.Log.Warn("a reply was cut short", "path", r.URL.Path, "cause", body.readErr)
	}
}

type handleReader struct {
	ctx    context.Context
	handle *volume.Handle
}

func (r handleReader) ReadAt(p []byte, off int64) (int, error) { return r.handle.ReadAt(r.ctx, p, off) }

// A body sends video in large pieces, each of which the client must take in time.
type body struct {
	http.ResponseWriter
	patience time.Duration
	leave    func(keep bool)
	readErr  error
}

const pieceSize = 128 << 10

var pieces = sync.Pool{New: func() any { return new([pieceSize]byte) }}

// ReadFrom is how http.ServeContent passes the bytes.
func (b *body) ReadFrom(src io.Reader) (sent int64, err error) {
	piece, _ := pieces.Get().(*[pieceSize]byte)
	defer pieces.Put(piece)
	control := http.NewResponseController(b.ResponseWriter)
	for total, _ := strconv.ParseInt(b.Header().Get("Content-Length"), 10, 64); sent < total; {
		n, err := io.ReadFull(src, piece[:min(pieceSize, total-sent)])
		if err != nil {
			b.readErr = err
			b.leave(errors.Is(err, context.Canceled))
			return sent, err
		}
		if sent += int64(n); sent == total {
			b.leave(true) // before the client can have it all and ask for more
		}
		_ = control.SetWriteDeadline(time.Now().Add(b.patience)) // only a test's recorder has none
		if _, err := b.Write(piece[:n]); err != nil {
			b.leave(!errors.Is(err, os.ErrDeadlineExceeded))
			return sent, err
		}
	}
	return sent, nil
}

// playlist hands a file or a view to a player outside the browser.
func (h *Handler) playlist(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("path")
	if _, err := h.viewer.file(r.Context(), name); err != nil {
		return err
	}
	link := &url.URL{Scheme: "http", Host: r.Host, Path: "/media/" + name}
	if r.TLS != nil {
		link.Scheme = "https"
	}
	h.options.Token.Sign(link, time.Now().Add(linkLife))
	w.Header().Set("Content-Type", "audio/x-mpegurl")
	w.Header().Set("Content-Disposition", `attachment; filename="mrvfs.m3u"`)
	w.Header().Set("Cache-Control", "no-store")
	fmt.Fprintf(w, "#EXTM3U\n%s\n", link)
	return nil
}
