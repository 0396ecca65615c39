package layout

import (
	"path/filepath"

	"golang.org/x/sys/unix"
)

// loopMajor is the major number of loop devices.
const loopMajor = 7

// An identity is equal for all names of one disk.
type identity struct {
	device, inode uint64 // a block device has no inode
	offset        uint64 // of a loop device in its file
	name          string // in the directory with that inode, if there is no such file
}

func identify(name string) identity {
	if Remote(name) {
		return identifyRemote(name)
	}
	return identifyFile(name)
}

func identifyFile(name string) identity {
	var st unix.Stat_t
	switch {
	case unix.Stat(name, &st) != nil:
		dir, base := filepath.Split(name)
		if unix.Stat(dir+".", &st) != nil {
			return identity{name: name}
		}
		return identity{device: st.Dev, inode: st.Ino, name: base}
	case st.Mode&unix.S_IFMT != unix.S_IFBLK:
		return identity{device: st.Dev, inode: st.Ino}
	case unix.Major(st.Rdev) == loopMajor:
		if id, ok := identifyLoop(name); ok {
			return id
		}
	}
	return identity{device: st.Rdev}
}

// identifyLoop returns the identity of what lies behind a loop device.
func identifyLoop(name string) (identity, bool) {
	fd, err := unix.Open(name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return identity{}, false
	}
	defer func() { _ = unix.Close(fd) }()
	info, err := unix.IoctlLoopGetStatus64(fd)
	switch {
	case err != nil || info.Flags&unix.LO_FLAGS_PARTSCAN != 0:
		return identity{}, false // Each partition would claim to be the whole file.
	case info.Rdevice != 0:
		return identity{device: info.Rdevice, offset: info.Offset}, true
	}
	return identity{device: info.Device, inode: info.Inode, offset: info.Offset}, true
}
