package layout

import (
	"fmt"
	"slices"
	"strings"
)

// Kind names a way to spread a file over the disks. The values are stored.
type Kind uint8

const (
	// Auto is Periodic for video and AID5 for other files.
	Auto Kind = iota
	// None keeps a file on one disk.
	None
	// AID3 splits each segment over all disks.
	AID3
	// AID5 deals whole segments to the disks in turn.
	AID5
	// ZLevel puts level c of segment s on disk (s + c + start) mod d.
	ZLevel
	// Periodic keeps a segment's levels side by side and deals segments in turn.
	Periodic
)

var kindNames = []string{"auto", "none", "aid3", "aid5", "zlevel", "periodic"}

// ParseKind returns the layout of the given name, in any letter case.
func ParseKind(name string) (Kind, error) {
	i := slices.Index(kindNames, strings.ToLower(name))
	if i < 0 {
		return 0, fmt.Errorf("unknown layout %q: choose one of %s", name, strings.Join(kindNames, ", "))
	}
	return Kind(i), nil
}

func (k Kind) String() string {
	if int(k) >= len(kindNames) {
		return fmt.Sprintf("layout %d", k)
	}
	return kindNames[k]
}

// ByLevel reports whether the layout stores a video's levels apart.
func (k Kind) ByLevel() bool { return k == Auto || k == ZLevel || k == Periodic }
