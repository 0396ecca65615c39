package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strings"
	"sync"

	"mrvfs/layout"
	"mrvfs/sched/internal/core"
	"mrvfs/sched/internal/policy"
	"mrvfs/sched/internal/profile"
)

// Limits of a scenario.
const (
	// MaxViewers is the most viewers of all groups together.
	MaxViewers = 100_000
	// maxSegments bounds all titles together.
	maxSegments = 1 << 22

	defaultSegment = 8 << 20
)

// A server is a scheduler with its titles stored.
type server struct {
	core      *core.Core
	titles    []*stored
	used      []int64 // bytes of each disk
	blockSize int64
	padding   float64 // how much more memory such blocks take than real ones, and are given
	foresight bool
	copies    uint64
	profiles  map[*profile.Plan]*profile.Profile
}

func parsePolicy(name string) (p policy.Policy, foresight bool, err error) {
	if known, ok := map[string]string{"optimal": "vbrsim", "ideal": "instantaneous"}[strings.ToLower(name)]; ok {
		name, foresight = known, true
	}
	if p, err = policy.Parse(name); err != nil && !strings.Contains(name, "=") {
		err = fmt.Errorf("%w; a simulation also has optimal and ideal", err)
	}
	return p, foresight, err
}

func (s *Scenario) check() error {
	switch {
	case s.Disks < 1 || s.Disks > layout.MaxDisks:
		return fmt.Errorf("a volume has 1 to %d disks, not %d", layout.MaxDisks, s.Disks)
	case s.Parity < 0 || s.Parity > 2 || s.Parity >= s.Disks:
		return fmt.Errorf("parity %d does not suit %d disks", s.Parity, s.Disks)
	case !(s.Disk.Rate >= 1<<10) || math.IsInf(float64(s.Disk.Rate), 0) || s.Disk.Size <= 0:
		return errors.New("the disk needs a size, and a rate of at least 1 KiB a second")
	case s.Memory < 1<<20 || s.WriteMemory < 0 || s.WriteMemory > s.Memory:
		return errors.New("memory must be at least 1 MiB, and at least what is kept for writing")
	case s.SegmentSize != 0 && s.SegmentSize < layout.BlockSize || s.SegmentSize > 1<<30:
		return errors.New("a segment must be from 64 KiB to 1 GiB")
	case !(s.Piggyback >= 0 && s.Piggyback <= 0.5):
		return errors.New("piggybacking can slow a viewer by half at most")
	case len(s.Titles) == 0:
		return errors.New("there is no title")
	}
	for _, f := range s.Faults {
		if int(f.Disk) >= s.Disks || !(f.Slowdown >= 0 && f.Slowdown <= 1000) {
			return fmt.Errorf("a fault needs one of the %d disks, and a slowdown of at most 1000", s.Disks)
		}
	}
	return s.checkTitles()
}

func (s *Scenario) checkTitles() error {
	var segments float64
	for i := range s.Titles {
		t := &s.Titles[i]
		if slices.ContainsFunc(t.Pictures, func(p Picture) bool { return p.Size < 0 || int(p.Level) > layout.MaxLevels }) {
			return fmt.Errorf("title %q has a picture of negative size, or above level %d", t.Name, layout.MaxLevels)
		}
		if !(t.PicturesPerSecond >= 1e-3 && t.PicturesPerSecond <= 1e6) || t.bytes() == 0 || !(t.Popularity >= 0) {
			return fmt.Errorf("title %q needs pictures, their rate, and a popularity that is not negative", t.Name)
		}
		segments += t.bytes() / float64(cmp.Or(s.SegmentSize, defaultSegment))
	}
	if segments > maxSegments {
		return fmt.Errorf("the titles make more than %d segments", maxSegments)
	}
	return nil
}

func (t *Title) bytes() float64 {
	var total float64
	for _, p := range t.Pictures {
		total += float64(p.Size)
	}
	return total
}

// blockSize returns the size of the simulated blocks. They are larger than real
// ones, which saves time, but small beside a segment and a second of play.
func (s *Scenario) blockSize() int64 {
	size := min(float64(cmp.Or(s.SegmentSize, defaultSegment))/8, float64(s.Memory)/2048)
	if strings.EqualFold(s.Layout, "aid3") {
		size /= float64(s.Disks) / 4
	}
	for i := range s.Titles {
		t := &s.Titles[i]
		size = min(size, t.bytes()*t.PicturesPerSecond/float64(len(t.Pictures)))
	}
	return 1 << (bits.Len64(uint64(max(size, layout.BlockSize))) - 1)
}

func newServer(s *Scenario, blockSize int64, onFail func(layout.DiskIndex, error), onMiss func(core.Miss)) (*server, error) {
	kind, err := layout.ParseKind(cmp.Or(s.Layout, "periodic"))
	if err != nil {
		return nil, err
	}
	rule, foresight, err := parsePolicy(s.Policy)
	if err != nil {
		return nil, err
	}
	config := core.Config{
		Memory: s.Memory, WriteMemory: cmp.Or(s.WriteMemory, min(s.Memory/16, 128<<20)), BlockSize: blockSize, Lock: new(sync.Mutex),
		Policy: rule, Sharing: s.Sharing, Parity: s.Parity, Share: core.DefaultShare, OnFail: onFail, OnMiss: onMiss,
	}
	calibration := s.Disk.Calibration()
	if foresight {
		config.Share, calibration.Seek = 0, calibration.Position
	}
	l := &library{
		policy: layout.Policy{Kind: kind, Parity: s.Parity, SegmentSize: cmp.Or(s.SegmentSize, defaultSegment)},
		used:   make([]int64, s.Disks),
	}
	sv := &server{used: l.used, blockSize: blockSize, foresight: foresight, profiles: map[*profile.Plan]*profile.Profile{}}
	for i := range s.Titles {
		t, err := l.store(&s.Titles[i], i)
		if err != nil {
			return nil, err
		}
		sv.titles = append(sv.titles, t)
	}
	sv.padding = sv.footprint(blockSize) / sv.footprint(layout.BlockSize)
	extra := int64(float64(s.Memory) * (sv.padding - 1))
	config.Memory, config.WriteMemory = config.Memory+extra, config.WriteMemory+extra
	sv.core = core.New(config)
	for i := range s.Disks {
		sv.core.Attach(layout.DiskIndex(i), calibration)
	}
	return sv, nil
}

// footprint returns the memory that all titles take in blocks of a given size.
func (sv *server) footprint(blockSize int64) (bytes float64) {
	for _, t := range sv.titles {
		for i := range t.needs {
			bytes += float64((t.needs[i].Length + blockSize - 1) / blockSize * blockSize)
		}
	}
	return bytes
}

func (sv *server) profile(p *profile.Plan) *profile.Profile {
	if known := sv.profiles[p]; known == nil || known.Model != sv.core.Model() {
		sv.profiles[p] = sv.core.Analyse(p)
	}
	return sv.profiles[p]
}

// private returns a copy of a plan that has no block in common with any other.
// A few titles stand for a large library, where viewers seldom meet by chance.
func (sv *server) private(p *profile.Plan) *profile.Plan {
	sv.copies++
	own := *p
	own.Title, own.Needs = "", slices.Clone(p.Needs)
	for i := range own.Needs {
		own.Needs[i].Stamp += sv.copies << 32
	}
	return &own
}

// Capacity returns how many viewers of one title the scenario's server admits
// before any has begun to read, up to MaxViewers. Each watches a copy of its
// own, and the copies start on each disk in turn, so sharing plays no part.
// Viewers, Duration and Faults are ignored.
func Capacity(s Scenario, title int) (int, error) {
	if title < 0 || title >= len(s.Titles) {
		return 0, fmt.Errorf("there is no title %d", title)
	}
	s.Titles = s.Titles[title : title+1]
	if err := s.check(); err != nil {
		return 0, err
	}
	sv, err := newServer(&s, layout.BlockSize, nil, nil)
	if err != nil {
		return 0, err
	}
	return sv.core.Capacity(sv.profile(sv.titles[0].plan(manner{})), MaxViewers), nil
}
