// Package mounts finds, attaches and detaches mrvfs mounts in the kernel. It
// never asks a daemon about a path, so it works on dead and stuck mounts too.
package mounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Type is the filesystem type of every mount.
const Type = "fuse.mrvfs"

// ErrNotMounted says that a path lies on some other filesystem.
var ErrNotMounted = errors.New("not on an mrvfs mount")

// An Entry is one line of the kernel's table of mounts.
type Entry struct {
	ID     string
	Device string // "major:minor"; bind mounts share it
	Dir    string
	Type   string
	Source string
	Owner  uint32 // the user who mounted it
}

// Holding returns the mrvfs mount on which path lies, and whether path is the
// mount point itself.
func Holding(path string) (e Entry, top bool, err error) {
	// A clean path ends in a name, and O_PATH opens that without a request.
	abs, err := filepath.Abs(path)
	if err != nil {
		return e, false, err
	}
	fd, err := unix.Open(abs, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return e, false, fmt.Errorf("%s: %w", path, err)
	}
	held := os.NewFile(uintptr(fd), abs)
	defer held.Close()

	resolved, errLink := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
	info, errInfo := os.ReadFile(fmt.Sprintf("/proc/self/fdinfo/%d", fd))
	table, errTable := os.ReadFile("/proc/self/mountinfo")
	if err := errors.Join(errLink, errInfo, errTable); err != nil {
		return e, false, fmt.Errorf("reading the table of mounts: %w", err)
	}
	_, id, _ := strings.Cut(string(info), "mnt_id:")
	id, _, _ = strings.Cut(id, "\n")
	for line := range strings.Lines(string(table)) {
		if e, ok := parseEntry(line); ok && e.ID == strings.TrimSpace(id) && e.Type == Type {
			return e, e.Dir == resolved, nil
		}
	}
	return Entry{}, false, fmt.Errorf("%s: %w", path, ErrNotMounted)
}

// parseEntry reads a line of proc_pid_mountinfo(5).
func parseEntry(line string) (Entry, bool) {
	before, after, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " - ")
	mount, super := strings.Split(before, " "), strings.Split(after, " ")
	if len(mount) < 5 || len(super) < 3 {
		return Entry{}, false
	}
	e := Entry{ID: mount[0], Device: mount[2], Dir: unescape(mount[4]), Type: super[0], Source: unescape(super[1])}
	for option := range strings.SplitSeq(super[2], ",") {
		if text, ok := strings.CutPrefix(option, "user_id="); ok {
			uid, err := strconv.ParseUint(text, 10, 32)
			if err != nil {
				return Entry{}, false
			}
			e.Owner = uint32(uid)
		}
	}
	return e, true
}

// unescape undoes the kernel's octal escapes, such as \040 for a space.
func unescape(s string) string {
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+4 <= len(s) {
			if c, err := strconv.ParseUint(s[i+1:i+4], 8, 8); err == nil {
				out.WriteByte(byte(c))
				i += 3
				continue
			}
		}
		out.WriteByte(s[i])
	}
	return out.String()
}

// Dead reports whether the daemon is gone. If it is being killed, Dead waits
// for that to end.
func (e Entry) Dead() bool {
	var st unix.Statfs_t
	err := unix.Statfs(e.Dir, &st)
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// SetReadAhead sets how far the kernel reads ahead in cached files. Only root may.
func (e Entry) SetReadAhead(bytes int) error {
	return os.WriteFile("/sys/class/bdi/"+e.Device+"/read_ahead_kb", []byte(strconv.Itoa(bytes>>10)), 0)
}
