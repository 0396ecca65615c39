package volume

import (
	"cmp"
	"context"
	"sync"

	"mrvfs/fs/internal/tokens"
	"mrvfs/mrv"
)

// A Cut is a way to divide a video for HTTP Live Streaming.
type Cut uint8

const (
	// Uncut is the file or its view as it is.
	Uncut Cut = iota
	// IntoSegments gives the media segments of the level that the tokens name.
	IntoSegments
	// IntoKeys gives the key pictures, for an I-frame playlist.
	IntoKeys
)

// openCut is openContent for any cut.
func openCut(ctx context.Context, source *reader, set tokens.Set, cut Cut) (*content, error) {
	if cut == Uncut {
		return openContent(ctx, source, set)
	}
	set = tokens.Set{Level: cmp.Or(set.Level, mrv.High), Reserve: set.Reserve, Rate: set.Rate}
	c, err := openContent(ctx, source, set)
	if err != nil {
		return nil, err
	}
	if c.cut = cut; cut == IntoKeys {
		c.rendition, err = c.video.memory.KeyRendition(source)
	} else {
		c.rendition, err = c.video.memory.Rendition(source, set.Level)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	c.view, c.parts = c.rendition.View, sync.OnceValue(c.rendition.View.Parts)
	return c, nil
}

// Rendition says which ranges of a handle that was opened with a Cut are its
// segments. They are to be read through the handle, not through the View.
func (h *Handle) Rendition() *mrv.Rendition { return h.content.Load().rendition }
