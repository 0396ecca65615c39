package volume

import (
	"mrvfs/layout"
	"mrvfs/meta"
	"mrvfs/sched"
)

// Status is the state of a volume's disks and streams. Counts are since it was
// opened.
type Status struct {
	UUID        string `json:"uuid"`
	Label       string `json:"label"`
	Layout      string `json:"layout"`
	Parity      int    `json:"parity"`
	SegmentSize int64  `json:"segment_bytes"`
	ReadOnly    bool   `json:"read_only"`
	// Degraded is set while any disk is failed or being rebuilt.
	Degraded bool `json:"degraded"`
	// Total and Free are in bytes of large files.
	Total int64 `json:"total_bytes"`
	Free  int64 `json:"free_bytes"`
	// Healed counts bad blocks that were rewritten, and ReadErrors the reads
	// that failed for want of parity.
	Healed     int64 `json:"healed_blocks"`
	ReadErrors int64 `json:"read_errors"`

	Disks []DiskStatus `json:"disks"`
	Jobs  []JobStatus  `json:"jobs"`

	Policy          string               `json:"admission"`
	Memory          sched.MemoryStatus   `json:"memory"`
	Streams         []sched.StreamStatus `json:"streams"`
	Admitted        int64                `json:"admitted"`
	Refused         int64                `json:"refused"`
	MissedDeadlines int64                `json:"missed_deadlines"`
	// Refusals and Misses hold the latest, oldest first.
	Refusals []sched.Refused `json:"refusals"`
	Misses   []sched.Miss    `json:"misses"`
}

// DiskStatus is the health and load of one disk.
type DiskStatus struct {
	sched.DiskStatus
	// Name is empty for a disk that has been absent since the volume was opened.
	Name string `json:"name"`
	UUID string `json:"uuid"`
	// State is "active", "failed" or "rebuilding". Fault says why it failed.
	State string `json:"state"`
	Fault string `json:"fault,omitempty"`
	Size  int64  `json:"size_bytes"`
	Used  int64  `json:"used_bytes"`
	// BadBlocks counts blocks of data that were unreadable or had a wrong checksum.
	BadBlocks   int64              `json:"bad_blocks"`
	Calibration layout.Calibration `json:"calibration"`
}

// Status never waits for a disk.
func (v *Volume) Status() Status {
	load, space := v.sched.Status(), v.Space()
	s := Status{
		UUID: v.info.UUID.String(), Label: v.info.Label, Layout: v.info.Layout.String(),
		Parity: v.info.Parity, SegmentSize: v.info.SegmentSize, ReadOnly: v.options.ReadOnly,
		Total: space.Total, Free: space.Free, Healed: v.damage.healed.Load(), ReadErrors: v.damage.lost.Load(),
		Jobs: v.jobs.status(), Policy: load.Policy, Memory: load.Memory,
		Admitted: load.Admitted, Refused: load.Refused, MissedDeadlines: load.MissedDeadlines,
		// Lists are never nil, so that JSON never has null for one.
		Streams:  append([]sched.StreamStatus{}, load.Streams...),
		Refusals: append([]sched.Refused{}, load.Refusals...),
		Misses:   append([]sched.Miss{}, load.Misses...),
	}
	for i, m := range v.store.Volume().Members {
		d := DiskStatus{
			UUID: m.UUID.String(), Size: m.Size, Used: v.usedBytes(1 << i),
			BadBlocks: v.damage.found[i].Load(), Calibration: m.Calibration,
		}
		v.disks.mu.Lock()
		if d.Name = v.disks.names[i]; v.disks.faults[i] != nil {
			m.State, d.Fault = meta.Failed, v.disks.faults[i].Error()
		}
		v.disks.mu.Unlock()
		d.Index, d.State = layout.DiskIndex(i), m.State.String()
		s.Disks, s.Degraded = append(s.Disks, d), s.Degraded || m.State != meta.Active
	}
	for _, d := range load.Disks {
		if int(d.Index) < len(s.Disks) {
			s.Disks[d.Index].DiskStatus = d
		}
	}
	return s
}
