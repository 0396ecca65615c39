package mount

import (
	"encoding/binary"
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"mrvfs/fs/internal/abi"
	"mrvfs/layout"
	"mrvfs/mrv"
)

// Ioctl serves fs/ioctl/mrvfs.h. The kernel copies as many bytes in and out as
// the command's number says.
func (f *filesystem) Ioctl(_ <-chan struct{}, in *fuse.IoctlIn, argument []byte, _ *fuse.IoctlOut, result []byte) fuse.Status {
	h := f.handles.get(in.Fh)
	if h == nil || in.Flags&fuse.IOCTL_DIR != 0 {
		return fuse.Status(syscall.ENOTTY)
	}
	switch abi.Command(in.Cmd) {
	case abi.Reserve:
		return status(f.reserve(h, argument))
	case abi.SetLevel:
		return status(f.setLevel(h, argument))
	case abi.Pause:
		return status(h.file.Pause())
	case abi.Resume:
		return status(h.file.Resume())
	case abi.GetCounters:
		return status(counters(h, result))
	}
	return fuse.Status(syscall.ENOTTY)
}

func (f *filesystem) reserve(h *handle, argument []byte) error {
	var r abi.Reservation
	_, err := binary.Decode(argument, binary.NativeEndian, &r)
	if err != nil || r != (abi.Reservation{Version: abi.Version, BitsPerSecond: r.BitsPerSecond}) {
		return syscall.EINVAL
	}
	// No volume has room for the ceiling, which keeps sums of rates from overflowing.
	const ceiling = 1e15
	f.awaitReleases()
	return h.file.Reserve(f.ctx, layout.BytesPerSecond(min(r.BitsPerSecond, ceiling))/8)
}

func (f *filesystem) setLevel(h *handle, argument []byte) error {
	var l abi.Level
	_, err := binary.Decode(argument, binary.NativeEndian, &l)
	if err != nil || l != (abi.Level{Version: abi.Version, Level: l.Level}) || l.Level > uint32(mrv.High) {
		return syscall.EINVAL
	}
	// The kernel would mix the original's cached pages into a cached handle's
	// reads, even under O_DIRECT.
	if h.caching == cached {
		return syscall.EINVAL
	}
	h.levelChanges.Add(1)
	if err = h.file.SetLevel(f.ctx, mrv.Level(l.Level)); err != nil {
		h.levelChanges.Add(-1)
	}
	return err
}

func counters(h *handle, result []byte) error {
	s, err := h.file.Counters()
	if err != nil {
		return err
	}
	c := abi.Counters{
		Version:             abi.Version,
		BitsPerSecond:       uint64(math.Round(float64(s.Rate) * 8)),
		Position:            uint64(s.Position),
		Bytes:               uint64(s.Bytes),
		BufferedNanoseconds: uint64(s.Buffered),
		Memory:              uint64(s.Memory),
		Seeks:               uint64(s.Seeks),
		Missed:              uint64(s.MissedDeadlines),
	}
	if s.Adaptive {
		c.Level = uint32(s.Level)
	}
	if s.State == "paused" {
		c.Flags |= abi.Paused
	}
	if h.write {
		c.Flags |= abi.Writer
	}
	_, err = binary.Encode(result, binary.NativeEndian, &c)
	return err
}
