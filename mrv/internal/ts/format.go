// Package ts makes views of MPEG transport streams (ISO/IEC 13818-1), with
// packets of 188 bytes or, as on Blu-ray discs, of 192.
//
// A view keeps every packet that is not video or padding as it is. It keeps
// the packets of its pictures too, with new continuity counters. Only a packet
// in which a picture begins or is patched is built anew, and a dropped packet
// leaves its PCR behind.
package ts

import (
	"bytes"

	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/wire"
)

// Format is the transport stream.
var Format = &container.Format{
	ID: 1,
	Sniff: func(head []byte, last bool) container.Verdict {
		if container.Foreign(head) {
			return container.No
		}
		if _, ok := detect(head, last); ok {
			return container.Streaming
		}
		return container.NeedMore
	},
	NewScanner: func(w *index.Writer, head []byte) container.Scanner {
		f, _ := detect(head, true)
		return newScanner(w, f)
	},
	Open: func(t *index.Table) (container.Reader, error) {
		if h := t.Facts.Head; len(h) != 1 || h[0] != 0 && h[0] != arrivalSize {
			return nil, wire.ErrDamaged
		}
		f := framing(t.Facts.Head[0])
		return &reader{mux.NewReader(t, f.syntax()), t, f}, nil
	},
}

// framing is the number of bytes before each packet's sync byte.
type framing int

// arrivalSize is the framing of Blu-ray streams: an arrival time.
const arrivalSize = 4

func (f framing) size() int { return int(f) + packetSize }

func (f framing) syntax() mux.Syntax {
	name := "mpeg-ts"
	if f != 0 {
		name = "m2ts"
	}
	return mux.Syntax{
		Name: name, Head: []byte{byte(f)}, Timed: true, Packets: true, CarrierSize: int64(f.size()),
		NewRenderer: func() mux.Renderer { return &renderer{framing: f} }, Wrapper: wrapper{f},
	}
}

// A file is a transport stream if this many packets follow each other near
// its start, or if all of it is at least fewest of them.
const (
	convincing = 8
	fewest     = 3
)

func detect(head []byte, last bool) (framing, bool) {
	for at := 0; ; at++ {
		i := bytes.IndexByte(head[at:], syncByte)
		if i < 0 {
			return 0, false
		}
		at += i
		for _, f := range []framing{0, arrivalSize} {
			n := (len(head) - at + int(f)) / f.size()
			if (n >= convincing || last && n >= fewest && at < f.size()) && f.lined(head[at:], min(n, convincing)) {
				return f, true
			}
		}
	}
}

// lined reports whether n packets follow each other from the sync byte p[0].
func (f framing) lined(p []byte, n int) bool {
	for i := range n {
		if h := p[i*f.size():]; h[0] != syncByte || h[3]&(hasField|hasPayload) == 0 {
			return false
		}
	}
	return true
}
