package mp4

import (
	"slices"
	"time"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/index"
)

// A page ends before a key picture once it lasts shortestPage. A page of a
// plain file ends before any picture at longestPage; that of a fragmented one
// waits for a key, since the last picture of a fragment must last until then.
const (
	shortestPage = 900 * time.Millisecond
	longestPage  = 2 * time.Second

	maxPageSamples = 1 << 13
	maxPageBytes   = 256 << 20
	// maxPictureTime is the most play time that one picture counts for.
	maxPictureTime = 10 * time.Minute
)

// pager cuts the samples into pages.
type pager struct {
	out       *index.Writer
	head      *head
	timescale uint32 // of the video

	samples []sample
	start   int64 // of the page in the original
	number  int
	ticks   int64 // of the video in samples
	least   int32 // Shift of any picture so far

	// The current fragment begins at samples[fragment], or before the page.
	fragment int
	pictured bool // it has had a picture

	// Buffers.
	data, box []byte
	kept      []bmff.Sample
}

func (p *pager) startFragment() { p.fragment, p.pictured = len(p.samples), false }

func duration(ticks int64, timescale uint32) time.Duration {
	return time.Duration(bmff.Rescale(ticks, timescale, uint32(time.Second)))
}

func (p *pager) duration() time.Duration { return duration(p.ticks, p.timescale) }

func (p *pager) add(s *sample) {
	video := s.Track == p.head.video
	if n := p.cutBefore(s, video); n > 0 {
		last := &p.samples[n-1]
		p.flush(n, last.Offset+last.Size)
	}
	if video && p.head.fragmented && s.Shift < p.least {
		s.earliest, p.least = true, s.Shift
	}
	p.samples = append(p.samples, *s)
	for i, patch := range s.patches {
		if len(patch) > 0 {
			p.samples[len(p.samples)-1].patches[i] = slices.Clone(patch)
		}
	}
	if video {
		p.ticks += playTicks(s, p.timescale)
		p.pictured = true
	}
}

// playTicks is how long a picture counts in the timetable.
func playTicks(s *sample, timescale uint32) int64 {
	return min(int64(s.Duration), int64(timescale)*int64(maxPictureTime/time.Second))
}

// cutBefore says how many samples should become a page before s is added.
func (p *pager) cutBefore(s *sample, video bool) int {
	all := len(p.samples)
	switch {
	case all >= maxPageSamples || s.Offset+s.Size-p.start > maxPageBytes:
		return all
	case !video || s.secondField:
		return 0
	case !p.head.fragmented:
		if d := p.duration(); d >= longestPage || d >= shortestPage && s.isKey() {
			return all
		}
	case s.isKey() && p.duration() >= shortestPage:
		// Cut at the original's border if it has one here. Keep a fragment whole
		// if the page began with it: its sound may follow all of its pictures.
		if !p.pictured {
			return p.fragment
		}
		if p.fragment > 0 {
			return all
		}
	}
	return 0
}

// flush makes a page of the first n samples, which hold all the pictures.
func (p *pager) flush(n int, end int64) {
	samples := p.samples[:n]
	page := index.Page{Source: index.Range{Length: end - p.start}, Duration: p.duration()}
	for i := range samples {
		s := &samples[i]
		for level := s.level; level <= index.High; level++ {
			if level < index.High {
				page.Sizes[level-1] += s.sizeIn(level)
			}
			if s.Track == p.head.video && !s.secondField {
				page.Pictures[level-1]++
			}
		}
	}
	if p.head.fragmented {
		for level := index.Low; level < index.High; level++ {
			p.kept = thin(p.kept[:0], samples, p.head.video, level)
			p.box = p.head.appendFragment(p.box[:0], p.number, p.kept)
			page.Sizes[level-1] += int64(len(p.box))
		}
	}
	p.data = appendPage(p.data[:0], p.start, samples)
	p.out.Add(page, p.data)
	p.samples = append(p.samples[:0], p.samples[n:]...)
	p.start, p.number, p.ticks, p.fragment = end, p.number+1, 0, 0
}

// finish makes the last page, which reaches the end of the file.
func (p *pager) finish(size int64) { p.flush(len(p.samples), size) }
