package mounts

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Flags are the MS_* bits of mount(2).
type Flags uintptr

// Settings say how the kernel is to treat a new mount.
type Settings struct {
	// Source is what df shows. It holds no comma or backslash.
	Source     string
	Flags      Flags
	AllowOther bool
	MaxRead    int
}

// Attach mounts on dir, directly if the process may and else through
// fusermount3. It returns the descriptor of the connection, which is
// close-on-exec from the start: a child that inherited it would keep the mount
// hanging after the daemon's death.
func Attach(dir string, s Settings) (int, error) {
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("cannot use FUSE: /dev/fuse: %w", err)
	}
	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d,%s",
		fd, unix.S_IFDIR, os.Geteuid(), os.Getegid(), s.fuseOptions())
	if err = unix.Mount(s.Source, dir, Type, uintptr(s.Flags), data); err == nil {
		return fd, nil
	}
	_ = unix.Close(fd) // It was never used.
	if !errors.Is(err, unix.EPERM) {
		return -1, err
	}
	return attachWithHelper(dir, s)
}

func (s Settings) fuseOptions() string {
	options := fmt.Sprintf("default_permissions,max_read=%d", s.MaxRead)
	if s.AllowOther {
		options += ",allow_other"
	}
	return options
}

func (s Settings) helperOptions() string {
	options := []string{s.fuseOptions(), "subtype=mrvfs", "fsname=" + s.Source}
	for _, f := range []struct {
		mask, value Flags
		name        string
	}{
		{unix.MS_RDONLY, unix.MS_RDONLY, "ro"},
		{unix.MS_NOEXEC, unix.MS_NOEXEC, "noexec"},
		{unix.MS_NOATIME, unix.MS_NOATIME, "noatime"},
		{unix.MS_SYNCHRONOUS, unix.MS_SYNCHRONOUS, "sync"},
		{unix.MS_NOSUID, 0, "suid"},
		{unix.MS_NODEV, 0, "dev"},
	} {
		if s.Flags&f.mask == f.value {
			options = append(options, f.name)
		}
	}
	return strings.Join(options, ",")
}

// attachWithHelper has fusermount3 mount and pass the connection back over a socket.
func attachWithHelper(dir string, s Settings) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "ours"), os.NewFile(uintptr(pair[1]), "theirs")
	defer ours.Close()
	defer theirs.Close()
	if err := runHelper(theirs, "-o", s.helperOptions(), "--", dir); err != nil {
		return -1, err
	}
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(pair[0], make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("fusermount3 sent no connection: %w", err)
	}
	if messages, err := unix.ParseSocketControlMessage(control[:n]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount3 sent no connection")
}

func runHelper(socket *os.File, args ...string) error {
	cmd := exec.Command("fusermount3", args...)
	cmd.Env = []string{"LC_ALL=C"}
	if socket != nil {
		cmd.Env = append(cmd.Env, "_FUSE_COMMFD=3")
		cmd.ExtraFiles = []*os.File{socket}
	}
	out, err := cmd.CombinedOutput()
	message := strings.TrimSpace(string(out))
	switch {
	case err == nil:
		return nil
	case errors.Is(err, exec.ErrNotFound):
		return errors.New("users other than root need fusermount3: install the fuse3 package")
	case strings.HasSuffix(message, "resource busy"):
		return unix.EBUSY
	case message != "":
		return errors.New(message)
	}
	return fmt.Errorf("fusermount3: %w", err)
}

// busyGrace is how long Detach waits for processes that are on their way out.
const busyGrace = time.Second

// Detach unmounts. Without force it fails with EBUSY while files are open. With
// force those files fail from then on, unless the process lacks the right to
// cut them off: then the connection lasts until the last of them is closed.
func (e Entry) Detach(force bool) error {
	err := e.unmount(0, "-u")
	for pause := time.Millisecond; errors.Is(err, unix.EBUSY) && !force && pause < busyGrace; pause *= 2 {
		time.Sleep(pause)
		err = e.unmount(0, "-u")
	}
	if errors.Is(err, unix.EBUSY) && force {
		if err = e.unmount(unix.MNT_FORCE|unix.MNT_DETACH, "-uz"); err == nil && os.Geteuid() != 0 {
			e.abort()
		}
	}
	if errors.Is(err, unix.EBUSY) {
		return fmt.Errorf("cannot unmount %s: %w: close the files that are open on it (see fuser -m), or force it", e.Dir, err)
	} else if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", e.Dir, err)
	}
	return nil
}

func (e Entry) unmount(flags int, helperFlag string) error {
	err := unix.Unmount(e.Dir, flags|unix.UMOUNT_NOFOLLOW)
	if errors.Is(err, unix.EPERM) {
		return runHelper(nil, helperFlag, "--", e.Dir)
	}
	return err
}

// abort does for a mount's owner what MNT_FORCE does for root, if fusectl is mounted.
func (e Entry) abort() {
	minor := strings.TrimPrefix(e.Device, "0:")
	_ = os.WriteFile("/sys/fs/fuse/connections/"+minor+"/abort", []byte("1"), 0) // See Detach.
}
