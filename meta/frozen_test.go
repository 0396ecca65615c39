package meta

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/claim"
	"mrvfs/meta/internal/super"
)

// frozenImage holds the sectors of two disks as version 1 wrote them, with
// records in the tree and in the journal. It must never be made anew.
const frozenImage = "testdata/version1.gz"

type frozenSector struct {
	Disk   layout.DiskIndex
	Offset layout.DiskOffset
	Data   [layout.SectorSize]byte
}

func thaw(t *testing.T) *disktest.Rack {
	t.Helper()
	packed, err := os.ReadFile(frozenImage)
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	rack, buf := disktest.NewRack(2, smallDisk), layout.Buffer(layout.SectorSize)
	for {
		var s frozenSector
		if err := binary.Read(r, binary.LittleEndian, &s); errors.Is(err, io.EOF) {
			return rack
		} else if must(t, err); s.Offset == super.ClaimOffset && claim.Decode(s.Data[:]).Mark == 0 {
			t.Error("the claim is unreadable")
		}
		copy(buf, s.Data[:])
		must(t, rack.Disk(int(s.Disk)).Write([][]byte{buf}, s.Offset))
	}
}

func TestVersion1StillOpens(t *testing.T) {
	rack := thaw(t)
	requireClean(t, rack.Disks(), false)
	s := open(t, rack.Disks(), false)
	film := resolve(t, s, "dir/sub/film")
	if v := s.Volume(); v.Label != "films" || film.Stored != 2<<20 || film.IndexState != IndexReady {
		t.Errorf("the volume is %+v, and the film %+v", v, film)
	}
	must(t, s.View(func(tx *Tx) error {
		value, err := tx.Xattr(film.ID, "user.big")
		if len(value) != 10000 {
			t.Errorf("the attribute has %d bytes", len(value))
		}
		return err
	}))
	requireFiles(t, s, Root, 2+300)
	must(t, s.Close())
}
