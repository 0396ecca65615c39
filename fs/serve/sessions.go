package serve

import (
	"crypto/rand"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"mrvfs/fs/internal/volume"
	"mrvfs/fs/serve/web"
)

const (
	// maxSessions bounds the open handles, of which those without a reservation
	// are kept between requests only while there are fewer than maxUnreserved.
	maxSessions, maxUnreserved = 4096, 256
	// maxShared bounds the requests that read under one reservation at a time.
	maxShared = 4
	// handover is how long a refused request waits for its player's last one to
	// end. A player that seeks hangs up and asks again at once.
	handover = 100 * time.Millisecond

	playerCookie, maxPlayerName = "mrvfs_player", 64
)

// A session is a handle that outlasts a request, so that a player keeps its
// reservation from one range to the next.
type session struct {
	sessionKey
	handle   *volume.Handle
	revision uint64
	// player tells the sessions of one key apart. It comes from the request or
	// is made up, and then goes to the client as a cookie.
	player string

	// These are guarded by sessions.mu.
	users int
	timer *time.Timer
}

type sessionKey struct {
	client netip.Addr
	agent  string
	node   volume.Node
	cut    volume.Cut
}

type sessions struct {
	linger time.Duration

	mu     sync.Mutex
	all    []*session
	ending sync.WaitGroup
}

// playerOf returns the name that a request gives its player, and whether it
// chose that name itself.
func playerOf(r *http.Request) (name string, chosen bool) {
	name = r.URL.Query().Get("player")
	if cookie, err := r.Cookie(playerCookie); name == "" && err == nil {
		return cookie.Value[:min(len(cookie.Value), maxPlayerName)], false
	}
	return name[:min(len(name), maxPlayerName)], name != ""
}

// join returns the session of a request's player, which the caller must leave.
func (h *Handler) join(r *http.Request, a volume.Attr, o volume.OpenOptions) (*session, error) {
	key := sessionKey{client: web.Client(r), agent: r.UserAgent(), node: a.Node, cut: o.Cut}
	player, chosen := playerOf(r)
	if s, _ := h.sessions.reuse(key, player, chosen, a); s != nil {
		return s, nil
	}
	// A player that names itself plays one thing at a time.
	h.sessions.expire(func(s *session) bool { return chosen && s.player == player && s.client == key.client })
	handle, err := h.v.OpenFile(r.Context(), a.Node, o)
	for deadline := time.Now().Add(handover); volume.Errno(err) == syscall.EBUSY; time.Sleep(handover / 10) {
		s, busy := h.sessions.reuse(key, player, chosen, a)
		if s != nil {
			return s, nil
		}
		if h.sessions.expire(func(s *session) bool { return chosen && s.player == player && s.client == key.client }) {
			handle, err = h.v.OpenFile(r.Context(), a.Node, o)
		} else if !busy || time.Now().After(deadline) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if !chosen {
		player = rand.Text()
	}
	return h.sessions.add(&session{sessionKey: key, handle: handle, revision: a.Revision, player: player, users: 1})
}

// reuse finds the player's own session or, if it shows no name, one of the same
// client that is idle. It also reports whether that client has a busy one.
func (l *sessions) reuse(key sessionKey, player string, chosen bool, a volume.Attr) (found *session, busy bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.all {
		busy = busy || s.users > 0 && (s.sessionKey == key || chosen && s.player == player)
		follows := a.Growing && s.cut == volume.Uncut // a handle follows a recording by itself
		if s.sessionKey != key || s.revision != a.Revision && !follows {
			continue
		}
		if s.player == player && s.users < maxShared {
			found = s
			break
		}
		if !chosen && s.users == 0 {
			found = s
		}
	}
	if found != nil {
		if found.users++; found.timer != nil {
			found.timer.Stop()
		}
	}
	return found, busy
}

func (l *sessions) add(s *session) (*session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.all) >= maxSessions {
		_ = s.handle.Close() // it has only been opened
		return nil, errTooBusy
	}
	l.all = append(l.all, s)
	l.ending.Add(1)
	return s, nil
}

// leave ends a request's use of a session. If keep is set, the session then
// waits for the next, provided that it holds something worth keeping.
func (l *sessions) leave(s *session, keep bool) {
	l.mu.Lock()
	s.users--
	keep = keep && (s.handle.Reserved() || s.cut != volume.Uncut && len(l.all) <= maxUnreserved)
	if s.users == 0 && keep {
		s.timer = time.AfterFunc(l.linger, func() { l.expire(func(o *session) bool { return o == s }) })
	}
	l.mu.Unlock()
	if !keep {
		l.expire(func(o *session) bool { return o == s })
	}
}

// expire closes the idle sessions that match, and reports whether there were any.
func (l *sessions) expire(match func(*session) bool) bool {
	var ended []*session
	l.mu.Lock()
	l.all = slices.DeleteFunc(l.all, func(s *session) bool {
		if s.users > 0 || !match(s) {
			return false
		}
		if ended = append(ended, s); s.timer != nil {
			s.timer.Stop()
		}
		return true
	})
	l.mu.Unlock()
	for _, s := range ended {
		_ = s.handle.Close() // it has only read
		l.ending.Done()
	}
	return len(ended) > 0
}

func (l *sessions) close() {
	l.expire(func(*session) bool { return true })
	l.ending.Wait()
}
