package serve

import (
	"errors"
	"net/http"
	"net/netip"
	"path"
	"slices"
	"strings"

	"mrvfs/fs/internal/tokens"
	"mrvfs/fs/internal/volume"
)

// A Room is the answer at /api/room/PATH, which tells a gateway how a request
// for /media/PATH would fare. The parameters client, agent and player describe
// the viewer. Asking reserves nothing.
type Room struct {
	// Volume is the UUID.
	Volume string `json:"volume"`
	Fits   bool   `json:"fits"`
	// Held says that the viewer has a reservation here to come back to.
	Held     bool   `json:"held"`
	WouldFit string `json:"would_fit,omitempty"`
	Usage
}

// Usage says how much of a volume its streams hold.
type Usage struct {
	// Load is the reserved part of the scarcest resource: a disk, or memory.
	Load    float64 `json:"load"`
	Streams int     `json:"streams"`
	// Admitted counts reservations since the volume was opened.
	Admitted int64 `json:"admitted"`
}

// UsageOf sums up a status.
func UsageOf(s volume.Status) Usage {
	u := Usage{Load: float64(s.Memory.Reserved) / float64(max(s.Memory.Reservable, 1)), Streams: len(s.Streams), Admitted: s.Admitted}
	for _, d := range s.Disks {
		u.Load = max(u.Load, d.Reserved)
	}
	return u
}

func (h *Handler) room(w http.ResponseWriter, r *http.Request) error {
	a, err := h.viewer.file(r.Context(), r.PathValue("path"))
	if err != nil {
		return err
	}
	query := r.URL.Query()
	client, _ := netip.ParseAddr(query.Get("client")) // then no session matches
	player, chosen := playerOf(r)
	room := Room{Fits: true, Held: h.sessions.holds(sessionKey{client: client, agent: query.Get("agent"), node: a.Node}, player, chosen)}
	if !room.Held {
		err = h.v.Room(r.Context(), a.Node)
	}
	if refused, ok := errors.AsType[*volume.Refused](err); ok {
		room.Fits, room.WouldFit = false, refused.WouldFit
	} else if err != nil {
		return err
	}
	status := h.v.Status()
	room.Volume, room.Usage = status.UUID, UsageOf(status)
	writeJSON(w, http.StatusOK, room)
	return nil
}

// holds reports whether reuse would find a player a reservation.
func (l *sessions) holds(key sessionKey, player string, chosen bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.all, func(s *session) bool {
		return s.sessionKey == key && s.handle.Reserved() && (s.player == player || !chosen && s.users == 0)
	})
}

// Originals returns the paths of the files that a path can be, or be a view of.
// The first that exists is the one meant.
func Originals(name string) []string {
	var plain []string
	dir, file := path.Split(name)
	for part := range strings.SplitSeq(dir, "/") {
		list, marked := strings.CutPrefix(part, "@")
		if _, ok := tokens.Parse(list); !marked || !ok {
			plain = append(plain, part)
		}
	}
	var paths []string
	for _, dir := range slices.Compact([]string{dir, strings.Join(plain, "/")}) {
		paths = append(paths, dir+file)
		for _, r := range tokens.Split(file) {
			paths = append(paths, dir+r.Original)
		}
	}
	return paths
}
