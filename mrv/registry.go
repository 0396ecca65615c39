package mrv

import (
	"mrvfs/mrv/internal/container"
	"mrvfs/mrv/internal/es"
	"mrvfs/mrv/internal/matroska"
	"mrvfs/mrv/internal/mp4"
	"mrvfs/mrv/internal/ps"
	"mrvfs/mrv/internal/ts"
)

// formats lists the containers in the order of sniffing: those with a magic
// number first, those that are searched for last. Their IDs are 1 transport
// stream, 2 program stream, 3 elementary stream, 4 MP4 and
// 6 Matroska.
var formats = []*container.Format{matroska.Format, mp4.Format, ts.Format, ps.Format, es.Format}

// sniff asks the formats in turn. One that needs more holds back those after it.
func sniff(head []byte, last bool) (*container.Format, container.Verdict) {
	for _, f := range formats {
		if v := f.Sniff(head, last); v != container.No && (v != container.NeedMore || !last) {
			return f, v
		}
	}
	return nil, container.No
}

func formatByID(id uint8) *container.Format {
	for _, f := range formats {
		if f.ID == id {
			return f
		}
	}
	return nil
}
