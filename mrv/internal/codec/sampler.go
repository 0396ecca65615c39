package codec

import "io"

// Sample is where one sample of a video track lies.
type Sample struct {
	Offset, Size int64
	// Sync is the container's key-frame flag. Only codecs whose pictures are
	// not parsed rely on it.
	Sync bool
}

// Sampler classifies the samples of one track, shown in decoding order.
type Sampler interface {
	// Sample describes a sample as one picture of the sample's offset and size,
	// valid until the next call. Patches keep length fields right. Bad video is
	// a Damaged picture; an error is src's. Reads are small and rising, so src
	// should be buffered.
	Sample(src io.ReaderAt, s Sample) (*Picture, error)
}
