package volume

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"mrvfs/layout"
	"mrvfs/meta"
)

// A SegmentInfo says where a segment lies in its file, and how large each of
// its levels is.
type SegmentInfo struct {
	Offset     int64
	Components []int64
}

// WriteSegment appends a segment whose levels the caller has made, the lowest
// first. The file holds them one after another, and is placed by them.
func (h *Handle) WriteSegment(_ context.Context, components [][]byte) error {
	if err := h.writable(); err != nil {
		return err
	}
	f := h.f
	c := layout.Content{Levels: len(components), OneSegment: true}
	for i, p := range components {
		c.Runs, c.Length = append(c.Runs, layout.LevelRun{Component: i, Length: int64(len(p))}), c.Length+int64(len(p))
	}
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	f.mu.Lock()
	q, foreign := f.quota, f.size > 0 && !f.supplied
	c.Offset = f.size
	f.mu.Unlock()
	limit := min(q.encoding.bytes()/int64(1+f.policy.Parity), layout.MaxSegmentSize)
	switch {
	case foreign:
		return fmt.Errorf("the file was not written in segments: %w", syscall.EINVAL)
	case c.Length == 0 || c.Levels > layout.MaxLevels:
		return fmt.Errorf("a segment has 1 to %d levels, not all empty: %w", layout.MaxLevels, syscall.EINVAL)
	case c.Length > limit:
		return fmt.Errorf("with this much memory a segment has at most %d bytes: %w", limit, syscall.EFBIG)
	case c.Length > f.v.Space().Free:
		return errFull
	}
	if err := f.drain(); err != nil {
		return err
	}
	policy, err := f.nextSegmentPolicy(c.Offset)
	if err != nil {
		return err
	}
	drafts, err := f.v.writeStripes(policy, c, slices.Clone(components), q)
	if err != nil {
		return err
	}
	f.mapMu.Lock()
	defer f.mapMu.Unlock()
	f.mu.Lock()
	f.supplied, f.index = true, suppliedIndex
	f.noteChange(time.Now(), true)
	f.mu.Unlock()
	if err := f.install(drafts, true); err != nil {
		f.v.abandon(drafts)
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size = c.Offset + c.Length
	return nil
}

// nextSegmentPolicy puts a segment on the disk after that of the one before,
// since segments of the caller's sizes cannot be counted from their offset.
func (f *file) nextSegmentPolicy(off int64) (layout.Policy, error) {
	p := f.policy
	p.SegmentSize = layout.MaxFileSize
	before, err := f.mappings(max(off-1, 0), off)
	if len(before) > 0 && p.Kind != layout.None {
		p.Start = before[0].Stripe.Pieces[0].Disk + 1
	}
	return p, err
}

// Segments lists the segments of the file as they are stored. What remains of
// one that was partly overwritten counts as a single level.
func (h *Handle) Segments() (list []SegmentInfo, err error) {
	if err := h.f.drain(); err != nil {
		return nil, err
	}
	err = h.f.eachMapping(0, func(m meta.Mapping) error {
		list = append(list, segmentsOf(m)...)
		return nil
	})
	return list, err
}

func segmentsOf(m meta.Mapping) []SegmentInfo {
	if !isWhole(m) {
		return []SegmentInfo{{Offset: m.Offset, Components: []int64{m.Length}}}
	}
	var list []SegmentInfo
	for _, g := range m.Stripe.Segments {
		list = append(list, SegmentInfo{Offset: m.Offset, Components: slices.Clone(g.Components)})
		m.Offset += g.Length()
	}
	return list
}

// ReadSegment returns the lowest levels of the segment that starts at an offset.
// It reads nothing of the others.
func (h *Handle) ReadSegment(_ context.Context, offset int64, levels int) ([][]byte, error) {
	if err := h.f.drain(); err != nil {
		return nil, err
	}
	list, err := h.f.mappings(offset, offset+1)
	if err != nil {
		return nil, err
	}
	index := -1
	if len(list) > 0 && levels > 0 {
		index = slices.IndexFunc(segmentsOf(list[0]), func(s SegmentInfo) bool { return s.Offset == offset })
	}
	if index < 0 {
		return nil, fmt.Errorf("no segment with level %d starts at %d: %w", levels, offset, syscall.EINVAL)
	}
	m := list[0]
	if !isWhole(m) {
		p := make([]byte, m.Length)
		_, err := h.source.ReadAt(p, m.Offset)
		return [][]byte{p}, err
	}
	g := m.Stripe.Segments[index]
	components, errs := make([][]byte, min(levels, len(g.Components))), make([]error, len(g.Components))
	inParallel(len(components), func(c int) {
		for span := range m.Stripe.ComponentSpans(index, c) {
			if components[c], errs[c] = (loader{f: h.f}).appendSpan(components[c], m.Stripe, span); errs[c] != nil {
				return
			}
		}
	})
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return nil, errs[i]
	}
	components[0] = components[0][g.OrderBytes:]
	return components, nil
}
