package bmff

import (
	"bytes"
	"fmt"
	"math"

	"github.com/abema/go-mp4"
)

// The three headers (mvhd, tkhd, mdhd) hold no counts, so go-mp4 is safe on them.

func decode(b Box, into mp4.IBox) error {
	if _, err := mp4.Unmarshal(bytes.NewReader(b.Body), uint64(len(b.Body)), into, mp4.Context{}); err != nil {
		return fmt.Errorf("the %q box is missing or damaged", into.GetType().String())
	}
	return nil
}

func timescale(boxes Boxes, t Type) (scale uint32, err error) {
	if t == "mvhd" {
		var h mp4.Mvhd
		err = decode(boxes.Find(t), &h)
		scale = h.Timescale
	} else {
		var h mp4.Mdhd
		err = decode(boxes.Find(t), &h)
		scale = h.Timescale
	}
	if err == nil && scale == 0 {
		err = fmt.Errorf("the %q box has no timescale", t)
	}
	return scale, err
}

func trackID(boxes Boxes) (uint32, error) {
	var h mp4.Tkhd
	err := decode(boxes.Find("tkhd"), &h)
	return h.TrackID, err
}

// Retimed returns an mvhd, tkhd or mdhd box with another duration and, where
// the box has one, timescale. It takes the 64-bit form if the duration needs it.
func Retimed(b Box, ticks int64, timescale uint32) ([]byte, error) {
	var (
		h                                   mp4.IBox
		created, modified, duration         *uint32
		created64, modified64, longDuration *uint64
		scale                               = new(uint32)
	)
	switch b.Type {
	case "mvhd":
		v := new(mp4.Mvhd)
		scale = &v.Timescale
		h, created, modified, duration = v, &v.CreationTimeV0, &v.ModificationTimeV0, &v.DurationV0
		created64, modified64, longDuration = &v.CreationTimeV1, &v.ModificationTimeV1, &v.DurationV1
	case "tkhd":
		v := new(mp4.Tkhd)
		h, created, modified, duration = v, &v.CreationTimeV0, &v.ModificationTimeV0, &v.DurationV0
		created64, modified64, longDuration = &v.CreationTimeV1, &v.ModificationTimeV1, &v.DurationV1
	default:
		v := new(mp4.Mdhd)
		scale = &v.Timescale
		h, created, modified, duration = v, &v.CreationTimeV0, &v.ModificationTimeV0, &v.DurationV0
		created64, modified64, longDuration = &v.CreationTimeV1, &v.ModificationTimeV1, &v.DurationV1
	}
	if err := decode(b, h); err != nil {
		return nil, err
	}
	if h.GetVersion() == 0 && ticks >= math.MaxInt32 {
		h.SetVersion(1)
		*created64, *modified64 = uint64(*created), uint64(*modified)
	}
	*duration, *longDuration, *scale = uint32(ticks), uint64(ticks), timescale
	var body bytes.Buffer
	if _, err := mp4.Marshal(&body, h, mp4.Context{}); err != nil {
		return nil, fmt.Errorf("writing the %q box: %w", b.Type, err)
	}
	return append(AppendHeader(nil, b.Type, int64(body.Len())), body.Bytes()...), nil
}
