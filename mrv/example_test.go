package mrv_test

import (
	"bytes"
	"fmt"
	"io"
	"log"

	"mrvfs/mrv"
)

// Index a video, then read its key pictures as a file of their own.
func Example() {
	original := bytes.NewReader(recording(10))

	var stored bytes.Buffer
	summary, err := mrv.Build(original, original.Size(), &stored)
	if err != nil || summary.Reason != "" {
		log.Fatal(err, summary.Reason)
	}
	index, err := mrv.OpenIndex(bytes.NewReader(stored.Bytes()), int64(stored.Len()))
	if err != nil {
		log.Fatal(err)
	}
	view, err := index.View(original, mrv.Spec{Level: mrv.Low})
	if err != nil {
		log.Fatal(err)
	}
	n, err := io.Copy(io.Discard, io.NewSectionReader(view, 0, view.Size()))
	fmt.Println(summary.Codec, "in", summary.Container, summary.Pictures, n == summary.Sizes[0], err)
	// Output: mpeg2 in mpeg-ts [10 40 118] true <nil>
}
