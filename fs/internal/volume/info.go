package volume

import (
	"context"
	"syscall"

	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/mrv"
)

// FileInfo describes a file as video, and where it lies.
type FileInfo struct {
	Size int64 `json:"size"`
	// Stored counts the bytes on the disks, with parity and the index.
	Stored      int64  `json:"stored_bytes"`
	Layout      string `json:"layout"`
	Parity      int    `json:"parity"`
	SegmentSize int64  `json:"segment_bytes"`
	// Reason says why the file has no views. It is empty if it has.
	Reason    string      `json:"no_views,omitempty"`
	Container string      `json:"container,omitempty"`
	Codec     string      `json:"codec,omitempty"`
	Duration  float64     `json:"duration_seconds,omitempty"`
	Levels    []LevelInfo `json:"levels"`
	Disks     []DiskShare `json:"disks"`
}

// LevelInfo describes the view of one level.
type LevelInfo struct {
	Name     string `json:"name"`
	Bytes    int64  `json:"bytes"`
	Pictures int64  `json:"pictures"`
	// BitRate is the mean, in bits per second.
	BitRate int64 `json:"bits_per_second"`
}

// A DiskShare is what one disk holds of a file.
type DiskShare struct {
	Disk layout.DiskIndex `json:"disk"`
	// Bytes counts data and parity. Levels divides the data by component.
	Bytes  int64   `json:"bytes"`
	Levels []int64 `json:"level_bytes"`
}

// Info describes a regular file, or the original of a view.
func (v *Volume) Info(ctx context.Context, node Node) (FileInfo, error) {
	n, _, err := v.current(node.Inode)
	switch {
	case err != nil:
		return FileInfo{}, err
	case isDir(n.Mode):
		return FileInfo{}, syscall.EISDIR
	case !isRegular(n.Mode):
		return FileInfo{}, syscall.EINVAL
	}
	f, err := v.acquire(n.ID)
	if err != nil {
		return FileInfo{}, err
	}
	defer f.release()
	x, err := f.video(ctx)
	if err != nil {
		return FileInfo{}, err
	}
	_ = f.drain() // then it describes what is left
	s := x.summary
	info := FileInfo{
		Size: f.length(), Layout: n.Layout.String(), Parity: int(n.Parity), SegmentSize: n.SegmentSize,
		Reason: s.Reason, Container: s.Container, Codec: s.Codec, Duration: s.Duration.Seconds(), Levels: []LevelInfo{},
	}
	for level := mrv.Low; x.state == meta.IndexReady && level <= mrv.High; level++ {
		l := LevelInfo{Name: level.String(), Bytes: s.Sizes[level-mrv.Low], Pictures: s.Pictures[level-mrv.Low]}
		if info.Duration > 0 {
			l.BitRate = int64(8 * float64(l.Bytes) / info.Duration)
		}
		info.Levels = append(info.Levels, l)
	}
	if n.Layout == layout.Auto {
		if info.Layout = layout.AID5.String(); x.state == meta.IndexReady || n.Flags&meta.Supplied != 0 {
			info.Layout = layout.Periodic.String()
		}
	}
	if info.Disks, err = f.shares(); err != nil {
		return info, err
	}
	for _, d := range info.Disks {
		info.Stored += d.Bytes
	}
	if index, err := v.inode(x.id); x.id != 0 && err == nil {
		info.Stored += index.Stored
	}
	return info, nil
}

// Summary describes a regular file as video. It waits for an index that is
// being made, and otherwise reads only the inode.
func (v *Volume) Summary(ctx context.Context, node Node) (mrv.Summary, error) {
	n, _, err := v.current(node.Inode)
	if record := indexOf(n); err != nil || record.state != meta.IndexStale {
		return record.summary, err
	}
	f, err := v.acquire(n.ID)
	if err != nil {
		return mrv.Summary{}, err
	}
	defer f.release()
	x, err := f.video(ctx)
	return x.summary, err
}

func (f *file) shares() ([]DiskShare, error) {
	shares := make([]DiskShare, layout.MaxDisks)
	for i := range shares {
		shares[i] = DiskShare{Disk: layout.DiskIndex(i), Levels: []int64{}}
	}
	err := f.eachStripe(0, func(s *layout.Stripe, _ int64) error {
		for e := range s.Extents() {
			shares[e.Disk].Bytes += e.Length
		}
		for i, g := range s.Segments {
			for c := range g.Components {
				for span := range s.ComponentSpans(i, c) {
					d := &shares[s.Pieces[span.Piece].Disk]
					d.Levels = append(d.Levels, make([]int64, max(len(g.Components)-len(d.Levels), 0))...)
					d.Levels[c] += span.To - span.From
				}
			}
		}
		return nil
	})
	return shares[:f.v.disks.count.Load()], err
}
