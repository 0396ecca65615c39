package mount

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/volume"
)

func (f *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	node := f.node(in.NodeId)
	if in.Flags&syscall.O_TRUNC != 0 && isReal(node) {
		if err := f.beforeTruncate(in); err != nil {
			return nodeStatus(err)
		}
	}
	return nodeStatus(f.open(node, &in.InHeader, in.Flags, out))
}

// beforeTruncate does what the kernel leaves undone when it passes O_TRUNC on.
func (f *filesystem) beforeTruncate(in *fuse.OpenIn) error {
	if in.Mode&fuse.OPEN_KILL_SUIDGID != 0 {
		if err := f.dropPrivileges(in.NodeId); err != nil {
			return err
		}
	}
	return f.dropCapabilities(f.node(in.NodeId))
}

func (f *filesystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	a, err := f.makeNode(&in.InHeader, name, volume.NewNode{Mode: syscall.S_IFREG | in.Mode&0o7777}, in.Umask)
	if err != nil {
		return status(err)
	}
	if err := f.open(a.Node, &in.InHeader, in.Flags&^syscall.O_TRUNC, &out.OpenOut); err != nil {
		// A recording that is refused its reservation leaves no empty file.
		if err := f.unmake(f.node(in.NodeId), name, &a); err != nil {
			f.log.Warn("an empty file is left after a failed open", "name", name, "cause", err)
		}
		return status(err)
	}
	if name == "" {
		f.removed.keep(a.Node.Inode)
	}
	f.fillEntry(&out.EntryOut, &a, in.NodeId, name)
	return fuse.OK
}

func (f *filesystem) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	return f.Create(cancel, in, "", out)
}

func (f *filesystem) open(node volume.Node, in *fuse.InHeader, flags uint32, out *fuse.OpenOut) error {
	access, truncate := flags&syscall.O_ACCMODE, flags&syscall.O_TRUNC != 0
	write := access != syscall.O_RDONLY || truncate
	if node.Tokens.Reserve {
		f.awaitReleases()
	}
	file, err := f.volume.OpenFile(f.ctx, node, volume.OpenOptions{Write: write, Truncate: truncate, Caller: caller(in)})
	if err != nil {
		return err
	}
	want := cached
	switch {
	case access == syscall.O_WRONLY:
		want = directWriter
	case !write && (!isReal(node) || file.Reserved() || flags&syscall.O_DIRECT != 0):
		want = direct
	}
	h := &handle{file: file, node: node, write: write}
	out.Fh = f.handles.add(h, want)
	if h.caching != cached {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	if isReal(node) && h.caching != directWriter {
		out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	}
	if !write {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	return nil
}

// Flush comes with every close(2), and is the last that the closer waits for.
func (f *filesystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := f.handles.get(in.Fh)
	if h == nil {
		return fuse.EBADF
	}
	return status(h.file.Flush())
}

// Release comes some time after the last descriptor and mapping are gone.
func (f *filesystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	h := f.handles.remove(in.Fh)
	if h == nil {
		return
	}
	if !h.write && h.file.Reserved() {
		f.releasing.RLock()
		defer f.releasing.RUnlock()
	}
	if err := h.file.Close(); err != nil {
		f.log.Error("closing a file failed", "inode", h.node.Inode, "cause", err)
	}
}

// awaitReleases lets a player that closes and reopens on a full volume find its
// own place free, though close(2) does not wait for the release.
func (f *filesystem) awaitReleases() {
	f.releasing.Lock()
	defer f.releasing.Unlock()
}

// releaseAll closes what was still open at the unmount.
func (f *filesystem) releaseAll() error {
	var errs []error
	for _, h := range f.handles.drain() {
		errs = append(errs, h.file.Close())
	}
	f.removed.close()
	return errors.Join(errs...)
}
