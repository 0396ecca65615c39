// Package catalog makes the parser or sampler of any codec that has views.
package catalog

import (
	"bytes"
	"fmt"
	"io"

	"mrvfs/mrv/internal/codec"
	"mrvfs/mrv/internal/codec/access"
	"mrvfs/mrv/internal/codec/h264"
	"mrvfs/mrv/internal/codec/hevc"
	"mrvfs/mrv/internal/codec/mpeg12"
	"mrvfs/mrv/internal/codec/mpeg4"
)

// NewParser returns a parser for a stream of start codes, or nil if the codec
// has no such form.
func NewParser(id codec.ID) codec.Parser { return newParser(id, access.StartCodes) }

func newParser(id codec.ID, framing access.Framing) codec.Parser {
	switch id {
	case codec.MPEG1, codec.MPEG2:
		return mpeg12.New()
	case codec.MPEG4:
		return mpeg4.New()
	case codec.H264:
		return h264.New(framing)
	case codec.HEVC:
		return hevc.New(framing)
	}
	return nil
}

// NewSampler returns a sampler for a track. Extradata is the track's avcC or
// hvcC record, or any headers with start codes. The error is fit to show as the
// reason why a file has no views.
func NewSampler(id codec.ID, extradata []byte) (codec.Sampler, error) {
	switch id {
	case codec.VP8, codec.VP9, codec.AV1:
		return new(flagSampler), nil
	case codec.H264, codec.HEVC:
		if !bytes.HasPrefix(extradata, startCode) && !bytes.HasPrefix(extradata, longStartCode) {
			return newRecordSampler(id, extradata)
		}
	}
	parser := NewParser(id)
	if parser == nil {
		return nil, fmt.Errorf("the video codec %q has no views", id)
	}
	s := &sampler{parser: parser}
	_, err := s.Sample(bytes.NewReader(extradata), codec.Sample{Size: int64(len(extradata))})
	return s, err
}

func newRecordSampler(id codec.ID, extradata []byte) (codec.Sampler, error) {
	read := readAVCRecord
	if id == codec.HEVC {
		read = readHEVCRecord
	}
	record, ok := read(extradata)
	if !ok {
		return nil, fmt.Errorf("the %s configuration record is missing or damaged", id)
	}
	s := &sampler{parser: newParser(id, record.framing), framing: record.framing}
	for _, unit := range record.units {
		head := unit[:min(len(unit), max(1, s.parser.Want(unit[0])))]
		s.parser.Unit(codec.Unit{Offset: s.origin, Body: s.origin, Head: head, Size: int64(len(unit))})
		s.origin += int64(len(unit))
	}
	s.parser.Cut(s.origin)
	return s, nil
}

// flagSampler serves the codecs that have no B pictures, and whose key pictures
// reset the decoder: the container's flag says all.
type flagSampler struct{ picture codec.Picture }

func (f *flagSampler) Sample(_ io.ReaderAt, s codec.Sample) (*codec.Picture, error) {
	f.picture = codec.Picture{Offset: s.Offset, Size: s.Size, Level: codec.Reference, Order: f.picture.Order + 1}
	if s.Sync && s.Size > 0 {
		f.picture.Level, f.picture.Resumes = codec.Key, true
	}
	return &f.picture, nil
}
