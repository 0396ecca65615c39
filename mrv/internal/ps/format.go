// Package ps makes views of MPEG program streams (ISO/IEC 13818-1), DVD video
// objects, and MPEG-1 system streams (ISO/IEC 11172-1).
//
// A packet may span pictures, and not every picture has a timestamp. So a view
// repacks the video: what it keeps of each picture in a packet becomes a packet
// of its own, with the picture's times. All other packets stay as they are.
package ps

import (
	"mrvfs/mrv/internal/codec/startcode"
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/index"
	"mrvfs/mrv/internal/mux"
	"mrvfs/mrv/internal/wire"
)

// Format is the program stream.
var Format = &container.Format{
	ID: 2,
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
		mpeg1, _ := detect(head, true)
		return newScanner(w, syntax(mpeg1))
	},
	Open: func(t *index.Table) (container.Reader, error) {
		if len(t.Facts.Head) != 1 {
			return nil, wire.ErrDamaged
		}
		return mux.NewReader(t, syntax(t.Facts.Head[0] == 1)), nil
	},
}

func syntax(mpeg1 bool) mux.Syntax {
	s := mux.Syntax{
		Name: "mpeg-ps", Head: []byte{2}, Timed: true,
		NewRenderer: func() mux.Renderer { return new(renderer) }, Wrapper: wrapper{mpeg1},
	}
	if mpeg1 {
		s.Name, s.Head = "mpeg1-system", []byte{1}
	}
	return s
}

// convincing is how many carriers must follow each other, unless the file
// starts with a pack header.
const convincing = 3

func detect(head []byte, last bool) (mpeg1, ok bool) {
	for at := 0; ; at++ {
		i := startcode.Search(head[at:])
		if i < 0 {
			return false, false
		}
		at += i
		c, result := measure(head[at:])
		if result == short && at == 0 && last && c.pack > 0 {
			return c.pack == mpeg1PackSize, true // the first packet is longer than head
		}
		if result != whole || c.pack == 0 {
			continue
		}
		n := 1
		for rest := head[at+c.size:]; n < convincing; n++ {
			next, result := measure(rest)
			if result != whole {
				break
			}
			rest = rest[next.size:]
		}
		if n == convincing || at == 0 && (n > 1 || last) {
			return c.pack == mpeg1PackSize, true
		}
	}
}
