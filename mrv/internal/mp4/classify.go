package mp4

import (
	"io"
	"slices"
	"strings"

	"mrvfs/mrv/internal/bmff"
	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/catalog"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
)

// maxPicture bounds a video sample, which a Scanner holds whole. A larger one
// is not examined, and so is no key.
const maxPicture = 64 << 20

// classifier gives the samples of the video track their levels and patches.
type classifier struct {
	track   uint8
	codec   codec.ID
	entries []bmff.Entry

	entry   uint16 // that sampler was made for
	sampler codec.Sampler

	// After a lost key or fragment, pictures are dropped up to the next key, and then that
	// key's leading pictures.
	broken, rejoined bool
}

// choose picks the track to thin.
func (c *classifier) choose(m *bmff.Movie) error {
	refusal := container.Refuse("the file has no video track")
	for i, t := range m.Tracks {
		if t.Handler != bmff.Video || len(t.Entries) == 0 || m.IsChapters(t) {
			continue
		}
		unknown := slices.IndexFunc(t.Entries, func(e bmff.Entry) bool { id, _ := identify(e); return id == "" })
		if unknown >= 0 {
			refusal = container.Refuse("the video codec %q has no views", string(t.Entries[unknown].Format))
			continue
		}
		c.track, c.entries = uint8(i), t.Entries
		c.codec, _ = identify(t.Entries[0])
		return c.use(0)
	}
	return refusal
}

// identify names a description's codec, and returns the decoder's set-up bytes.
func identify(e bmff.Entry) (codec.ID, []byte) {
	global := e.Extensions.Find("glbl").Body
	switch format := string(e.Format); format {
	case "avc1", "avc2", "avc3", "avc4", "dva1", "dvav":
		return codec.H264, e.Extensions.Find("avcC").Body
	case "hvc1", "hev1", "dvh1", "dvhe":
		return codec.HEVC, e.Extensions.Find("hvcC").Body
	case "vp08":
		return codec.VP8, nil
	case "vp09":
		return codec.VP9, nil
	case "av01":
		return codec.AV1, nil
	case "mp4v":
		return identifyObject(e.Descriptor())
	case "XVID", "DIVX", "DX50", "3IV2":
		return codec.MPEG4, global
	case "m1v1", "m1v ", "mpeg":
		return codec.MPEG1, global
	default:
		// QuickTime has a code for each picture format of HDV, XDCAM and IMX.
		for _, family := range []string{"m2v1", "mp2v", "hdv", "xdv", "xd5", "xdh", "mx3", "mx4", "mx5"} {
			if strings.HasPrefix(format, family) {
				return codec.MPEG2, global
			}
		}
	}
	return "", nil
}

// identifyObject knows the object types of ISO/IEC 14496-1, table 5.
func identifyObject(objectType uint8, setup []byte) (codec.ID, []byte) {
	switch {
	case objectType == 0x20:
		return codec.MPEG4, setup
	case objectType >= 0x60 && objectType <= 0x65:
		return codec.MPEG2, setup
	case objectType == 0x6a:
		return codec.MPEG1, setup
	}
	return "", nil
}

// use starts afresh with a description, as a decoder does.
func (c *classifier) use(entry uint16) (err error) {
	c.entry = entry
	if c.sampler, err = catalog.NewSampler(identify(c.entries[entry])); err != nil {
		return container.Refuse("the video's description is damaged: %v", err)
	}
	return nil
}

// lose says that pictures may be missing before the next.
func (c *classifier) lose() { c.broken = true }

// classify sets s's level and patches, which are valid until the next call.
// A damaged picture stays in the medium view, where a decoder conceals it as it
// does in the original, unless it was a key: then nothing is left to go by.
func (c *classifier) classify(src io.ReaderAt, s *sample) error {
	s.level = index.High
	if s.Size == 0 {
		return nil
	}
	if s.Size > maxPicture {
		s.level = index.Medium
		return nil
	}
	if s.Entry != c.entry {
		if err := c.use(s.Entry); err != nil {
			return err
		}
	}
	p, err := c.sampler.Sample(src, codec.Sample{Offset: s.Offset, Size: s.Size, Sync: s.Sync})
	if err != nil {
		return err
	}
	s.secondField = p.SecondField
	switch {
	case p.Level == codec.Disposable:
	case p.Damaged && s.Sync:
		c.lose()
	case p.Level == codec.Key && !p.SecondField:
		s.level, s.Sync, s.patches = index.Low, true, [2]codec.Patch{p.Alone, p.Thinned}
		if c.broken && p.Resumes {
			s.patches[1] = p.Alone
		}
		c.broken, c.rejoined = false, c.broken
	case c.broken, c.rejoined && p.Leading:
	case p.Level == codec.Key:
		s.level, s.Sync, s.patches = index.Low, false, [2]codec.Patch{p.Alone, p.Thinned}
	default:
		s.level, s.patches[1] = index.Medium, p.Thinned
	}
	return nil
}
