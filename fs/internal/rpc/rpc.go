// Package rpc is the wire between the commands and a running mount.
//
// The daemon listens on an abstract Unix socket that is named after the mount's
// source. The source ends in a random tag, so the table of mounts is all that a
// client needs, nobody can take the name first, and the name dies with the
// daemon. The kernel tells each side who the other is.
//
// A connection carries one Request and then Replies, as JSON, up to one that is
// Final. A client that hangs up cancels its request.
package rpc

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"unicode"

	"golang.org/x/sys/unix"

	"mrvfs/layout"
)

// Version changes whenever one side would misread the other.
const Version = 1

// InfoAttribute is the unlisted extended attribute that holds a file's
// description as JSON. Asking for it this way leaves paths and permissions to
// the kernel and opens nothing, so it takes no reservation.
const InfoAttribute = "user.mrvfs.info"

// MaxRequestBytes bounds all that a client can send on a connection.
const MaxRequestBytes = 1 << 20

// An Operation is what a Request asks for.
type Operation string

// The operations. All but Status are for root and the mount's owner.
const (
	Status    Operation = "status"
	Calibrate Operation = "calibrate"
	Scrub     Operation = "scrub"
	Compact   Operation = "compact"
	Replace   Operation = "replace"
	Grow      Operation = "grow"
	// Unmount is answered at once. The client then detaches the mount itself,
	// since only it knows what its path means, and sends Detached. The final
	// reply comes when the disks are released.
	Unmount  Operation = "unmount"
	Detached Operation = "detached"
)

// A Request is a message from a client.
type Request struct {
	Version   int              `json:"version"`
	Operation Operation        `json:"operation"`
	Index     layout.DiskIndex `json:"index,omitempty"`
	// Disks are names as bytes, since a path need not be UTF-8.
	Disks [][]byte `json:"disks,omitempty"`
}

// A Reply is a message from the daemon. A final one can hold both a result and
// an error: a scrub that fails still says what it did.
type Reply struct {
	Done   int64           `json:"done,omitempty"`
	Total  int64           `json:"total,omitempty"`
	Final  bool            `json:"final,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  string          `json:"error,omitempty"`
	Errno  syscall.Errno   `json:"errno,omitempty"`
}

// Err returns the reply's error, which matches its errno under errors.Is.
func (r *Reply) Err() error {
	if r.Error == "" {
		return nil
	}
	return &remoteError{r.Error, r.Errno}
}

type remoteError struct {
	text  string
	errno syscall.Errno
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.errno }

// Requests decodes what one client sends.
type Requests struct{ decoder *json.Decoder }

// NewRequests reads at most MaxRequestBytes from r.
func NewRequests(r io.Reader) Requests {
	return Requests{json.NewDecoder(io.LimitReader(r, MaxRequestBytes))}
}

// Next returns the next request, if it is well formed.
func (rs Requests) Next() (Request, error) {
	var r Request
	switch err := rs.decoder.Decode(&r); {
	case err != nil:
		return r, fmt.Errorf("unreadable request: %w", err)
	case r.Version != Version:
		return r, fmt.Errorf("the command speaks version %d and the daemon version %d: use the mrvfs that mounted the volume", r.Version, Version)
	case r.Operation == Replace && len(r.Disks) != 1:
		return r, errors.New("replace takes one disk")
	case r.Operation == Grow && (len(r.Disks) == 0 || len(r.Disks) >= layout.MaxDisks):
		return r, fmt.Errorf("grow takes 1 to %d disks", layout.MaxDisks-1)
	}
	return r, nil
}

// NewSource returns a source for a new mount: the label, cut down to what is
// safe in mount options and fits a socket's address, and a random tag.
func NewSource(label string) string {
	label = strings.Map(func(c rune) rune {
		if c < unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c) || c == '-' || c == '.') {
			return c
		}
		return '_'
	}, label)
	if label == "" {
		label = "mrvfs"
	}
	return fmt.Sprintf("%.32s@%s", label, strings.ToLower(rand.Text()[:10]))
}

// Address returns the socket of the mount that has the given source.
func Address(source string) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: "@mrvfs/" + source}
}

// Peer returns the user at the other end of a connection.
func Peer(c *net.UnixConn) (uid uint32, err error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return 0, err
	}
	var cred *unix.Ucred
	errControl := raw.Control(func(fd uintptr) {
		cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(errControl, err); err != nil {
		return 0, err
	}
	return cred.Uid, nil
}
