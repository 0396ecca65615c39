// Package mount shows a volume as a directory, through FUSE.
//
//	if err := mount.Prepare(dir); err != nil { ... }
//	// open the volume
//	server, err := mount.Mount(v, dir, mount.Options{})
//	if err != nil { ... }
//	err = server.Wait()
//
// The kernel checks permissions and keeps locks, and the volume gives names
// their meaning. This package translates between them, decides what the kernel
// may cache, and answers the clients in packages control and ioctl.
//
// The kernel caches real files and assumes that it sees every change, so a
// program must not also write to a mounted volume through package fs.
package mount

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mrvfs/fs"
	"mrvfs/fs/internal/mounts"
	"mrvfs/fs/internal/rpc"
	"mrvfs/fs/internal/volume"
)

const (
	// maxTransfer is the largest read or write request: the kernel's usual ceiling.
	maxTransfer = 1 << 20
	// readAhead keeps two full requests under way for a cached reader. The
	// volume's own read-ahead is what keeps the disks busy.
	readAhead = 2 * maxTransfer
	// maxBackground bounds the kernel's read-ahead and release requests under
	// way. With few, some slow reads would hold up all others.
	maxBackground = 512

	capabilities = fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_DIRECT_IO_ALLOW_MMAP |
		// The mount applies the umask itself, as a default ACL overrides it.
		fuse.CAP_DONT_MASK | fuse.CAP_SETXATTR_EXT |
		// Without this the kernel asks for security.capability before each write.
		fuse.CAP_HANDLE_KILLPRIV_V2
)

// A Server is a mounted volume.
type Server struct {
	fs      *filesystem
	control *controller
	entry   mounts.Entry
	options Options
	// device is a second descriptor of the FUSE connection, to see when it ends.
	device *os.File
	// abandon fails the requests that still wait once the connection has ended.
	abandon context.CancelFunc

	closed   chan struct{} // the volume is closed and closeErr is set
	closeErr error
	done     chan struct{} // and every client has been told
}

// Prepare checks that dir can be mounted on, and clears a mount there whose
// daemon has died. Call it before opening the disks.
func Prepare(dir string) error {
	for {
		m, top, err := mounts.Holding(dir)
		if err != nil || !top {
			break
		}
		if !m.Dead() {
			return fmt.Errorf("a volume is already mounted on %s", dir)
		}
		if err := m.Detach(true); err != nil {
			return err
		}
	}
	var st unix.Stat_t
	err := unix.Stat(dir, &st)
	if err == nil && st.Mode&unix.S_IFMT != unix.S_IFDIR {
		err = unix.ENOTDIR
	}
	if err != nil {
		return fmt.Errorf("mount point %s: %w", dir, err)
	}
	return nil
}

// Mount shows v at dir and returns once dir answers. If it succeeds, the server
// owns v and closes it after the unmount.
func Mount(v *fs.Volume, dir string, o Options) (*Server, error) {
	if err := Prepare(dir); err != nil {
		return nil, err
	}
	if o.Log == nil {
		o.Log = slog.Default()
	}
	ctx, abandon := context.WithCancel(context.Background())
	s := &Server{
		fs:      newFilesystem(ctx, (*volume.Volume)(v), o.Log),
		options: o,
		abandon: abandon,
		closed:  make(chan struct{}),
		done:    make(chan struct{}),
	}
	source := rpc.NewSource(o.Name)
	var err error
	if s.control, err = newController(s, source); err != nil {
		return nil, err
	}
	kernel, err := s.attach(dir, source)
	if err != nil {
		s.control.close()
		return nil, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	go s.control.accept()
	go s.serve(kernel)
	if err := s.entry.SetReadAhead(readAhead); err != nil {
		o.Log.Debug("the kernel's read-ahead stays at its default", "cause", err)
	}
	refusePoll(s.entry.Dir)
	return s, nil
}

// attach mounts and greets the kernel. It leaves nothing behind if it fails.
func (s *Server) attach(dir, source string) (_ *fuse.Server, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	if dir, err = filepath.EvalSymlinks(dir); err != nil {
		return nil, err
	}
	fd, err := mounts.Attach(dir, mounts.Settings{
		Source: source, Flags: s.options.flags(), AllowOther: s.options.AllowOther, MaxRead: maxTransfer,
	})
	if err != nil {
		return nil, err
	}
	s.device = os.NewFile(uintptr(fd), "/dev/fuse")
	defer func() {
		if err != nil {
			err = errors.Join(err, s.device.Close(), mounts.Entry{Dir: dir}.Detach(true))
		}
	}()
	if s.entry, _, err = mounts.Holding(dir); err != nil {
		return nil, err
	}
	// go-fuse closes the descriptor that it is given.
	theirs, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3)
	if err != nil {
		return nil, err
	}
	level := slog.LevelDebug
	if s.options.debug {
		level = slog.LevelInfo
	}
	return fuse.NewServer(s.fs, fmt.Sprintf("/dev/fd/%d", theirs), &fuse.MountOptions{
		MaxWrite:             maxTransfer,
		MaxBackground:        maxBackground,
		EnableAcl:            true,
		EnableSymlinkCaching: true,
		DisableSplice:        true,
		ExtraCapabilities:    capabilities,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		Debug:                s.options.debug,
		Logger:               slog.NewLogLogger(s.options.Log.Handler(), level),
		PanicHandler:         s.fs.panicked,
	})
}

// refusePoll makes the kernel learn now that files cannot be polled. The Go
// runtime polls each file that it opens without letting go of its thread, which
// can deadlock a process that opens files on its own mount. go-fuse keeps a
// name for this, but does not use it when it is handed a descriptor.
func refusePoll(dir string) {
	fd, err := unix.Open(filepath.Join(dir, ".go-fuse-epoll-hack"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return // Then this process cannot open files there at all.
	}
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0) // Only the asking matters.
	_ = unix.Close(fd)
}

// serve answers the kernel until the unmount, then winds everything down.
func (s *Server) serve(kernel *fuse.Server) {
	go s.fs.removed.run()
	kernel.Serve()
	s.abandon()
	s.control.stopJobs()
	if s.options.BeforeClose != nil {
		s.options.BeforeClose()
	}
	s.closeErr = errors.Join(s.fs.releaseAll(), s.fs.volume.Close())
	close(s.closed)
	s.control.close()
	_ = s.device.Close() // Nothing went through it.
	close(s.done)
}

// Wait returns when the volume has been unmounted, by anyone, and closed. An
// error means that some data did not reach the disks.
func (s *Server) Wait() error {
	<-s.done
	return s.closeErr
}

// Unmount detaches the mount; Wait says when the data is safe. While files are
// open it fails with EBUSY, unless forced; then what was written to them is
// kept, and they fail from there on.
func (s *Server) Unmount(force bool) error {
	if !s.connected() {
		return nil
	}
	// The directory may have moved, or hold some other mount by now.
	if m, top, err := mounts.Holding(s.entry.Dir); err != nil || !top || m.Source != s.entry.Source {
		return errors.Join(fmt.Errorf("the volume is in use, but no longer at %s", s.entry.Dir), err)
	}
	if err := s.entry.Detach(force); err != nil {
		return err
	}
	return s.detached()
}

// detached is called after an unmount. That ends the connection at once, unless
// a bind mount or another namespace still holds the volume.
func (s *Server) detached() error {
	if !s.connected() {
		s.abandon()
		return nil
	}
	end, err := s.control.beginJob()
	if err != nil {
		return nil // The last holder has just let go.
	}
	defer end()
	if err := s.fs.volume.Sync(); err != nil {
		return err
	}
	if !s.connected() {
		return nil
	}
	return errors.New("detached and synced, but the disks stay in use until a bind mount, another mount namespace or an open file lets go of the volume")
}

// connected reports whether the kernel can still send requests.
func (s *Server) connected() bool {
	raw, err := s.device.SyscallConn()
	if err != nil {
		return false
	}
	fds := make([]unix.PollFd, 1)
	err = raw.Control(func(fd uintptr) {
		fds[0].Fd = int32(fd)
		for {
			if _, err := unix.Poll(fds, 0); !errors.Is(err, unix.EINTR) {
				return
			}
		}
	})
	return err == nil && fds[0].Revents&unix.POLLERR == 0
}
