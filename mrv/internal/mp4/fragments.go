package mp4

import (
	"bytes"
	"cmp"
	"slices"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/wire"
)

const (
	// maxFragmentBox bounds a moof, and the boxes that are trusted between
	// fragments. Runs wait for a moof, so this is below container.MaxLag.
	maxFragmentBox = 6 << 20
	// maxWaste bounds the work spent on damaged fragments, in bytes beyond the
	// length of the file so far.
	maxWaste = 64 << 20

	searchStep = 4 << 10
	// moofMark follows the size of a moof: its type, and its first child's header.
	moofMark = "moof\x00\x00\x00\x10mfhd"
)

// betweenFragments are the boxes that views leave out with nothing lost.
var betweenFragments = []bmff.Type{
	"styp", "sidx", "ssix", "prft", "emsg", "mfra", "free", "skip", "wide", "uuid", "udta", "meta", "ftyp", "moov",
}

// fragmentState is what the indexer keeps while it walks fragments.
type fragmentState struct {
	buf     []byte
	samples []bmff.Sample
	dataEnd int64 // of the current mdat
	waste   int64
}

// earlySamples takes the samples of a fragmented movie that lie before its moov.
func (x *indexer) earlySamples(in input) error {
	if err := x.takeSamples(in, x.box); err != nil {
		return err
	}
	x.step = x.nextFragmentBox
	return nil
}

// nextFragmentBox passes one top-level box after the moov.
func (x *indexer) nextFragmentBox(in input) error {
	x.runs.settle(index.High, min(x.box, in.end))
	h, ok, err := x.header(in)
	sized := ok && h.Size != bmff.ToEnd && h.Size <= maxFragmentBox
	switch {
	case err != nil:
		return err
	case ok && h.Type == "mdat":
		return x.enterData(h)
	case sized && h.Type == "moof":
		return x.readFragment(in, h)
	case sized && slices.Contains(betweenFragments, h.Type):
		x.box += h.Size
		return nil
	}
	return x.skipDamage(0)
}

func (x *indexer) readFragment(in input, h bmff.Header) error {
	if x.queue.inMovie() {
		return container.Refuse("the samples that the moov box lists do not come before the fragments")
	}
	if in.final && x.box+h.Size > in.end {
		return x.skipDamage(0)
	}
	f := &x.fragment
	moof, err := x.load(in, h, f.buf)
	if err != nil {
		return err
	}
	f.buf = moof.Raw
	if x.queue.peek() != nil { // the fragment before had no mdat
		x.pictures.lose()
		f.waste += sampleCost * int64(len(f.samples))
	}
	f.samples, err = x.movie.ParseFragment(f.samples[:0], moof)
	if x.queue.fragment = f.samples; err != nil || f.waste > maxWaste+x.box {
		return x.skipDamage(h.Size)
	}
	slices.SortStableFunc(f.samples, func(a, b bmff.Sample) int { return cmp.Compare(a.Offset, b.Offset) })
	x.box += h.Size
	x.pages.startFragment()
	return nil
}

// sampleCost is the work of parsing one sample, as bytes read.
const sampleCost = 64

// enterData starts on an mdat, if the announced samples tile it properly.
func (x *indexer) enterData(h bmff.Header) error {
	at, end := x.box+int64(h.Length), x.box+h.Size
	if h.Size == bmff.ToEnd {
		end = wire.Max
	}
	if x.queue.peek() == nil && end > at {
		return x.skipDamage(0)
	}
	for _, s := range x.queue.fragment {
		if s.Offset < at || s.Offset+s.Size > end {
			return x.skipDamage(0)
		}
		at = s.Offset + s.Size
	}
	if x.queue.inMovie() && x.queue.peek().Offset < at {
		return container.Refuse("the moov box lists samples outside any mdat box")
	}
	x.box, x.fragment.dataEnd, x.step = x.box+int64(h.Length), end, x.fragmentSamples
	return nil
}

func (x *indexer) fragmentSamples(in input) error {
	if err := x.takeSamples(in, x.fragment.dataEnd+1); err != nil {
		return err
	}
	// A size that reaches past the samples may be damaged, and hide fragments.
	x.box, x.step = max(x.box, x.position), x.search
	if x.box >= x.fragment.dataEnd || x.queue.inMovie() {
		x.box, x.step = max(x.box, x.fragment.dataEnd), x.nextFragmentBox
	}
	return nil
}

// skipDamage gives up the current box, of which n bytes were read, and its
// fragment, and starts to look for the next.
func (x *indexer) skipDamage(n int64) error {
	if x.queue.inMovie() {
		return container.Refuse("the box at byte %d is damaged", x.box)
	}
	if x.fragment.waste += n + sampleCost*int64(len(x.queue.fragment)); x.fragment.waste > maxWaste+x.box {
		return container.Refuse("too many of its fragments are damaged")
	}
	x.pictures.lose()
	x.box, x.queue.fragment, x.step = x.box+1, nil, x.search
	return nil
}

// search looks through the next few bytes for the start of a moof.
func (x *indexer) search(in input) error {
	const span = 4 + len(moofMark)
	x.runs.settle(index.High, min(x.box, in.end))
	if err := x.need(in, x.box, x.box+int64(span)); err != nil {
		return err
	}
	f := &x.fragment
	f.buf = slices.Grow(f.buf[:0], searchStep)[:min(searchStep, in.end-x.box)]
	if err := container.ReadSource(in, f.buf, x.box); err != nil {
		return err
	}
	if i := bytes.Index(f.buf[4:], []byte(moofMark)); i >= 0 {
		x.box, x.step = x.box+int64(i), x.nextFragmentBox
		return nil
	}
	x.box += int64(len(f.buf) - span + 1)
	return nil
}
