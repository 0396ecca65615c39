package journal

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"mrvfs/layout"
	"mrvfs/layout/disktest"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/super"
	"mrvfs/meta/internal/wire"
)

const ringSize = 16 * layout.SectorSize

func sample(n int) Record {
	return Record{Mark: uint64(n), Marked: 5, Changes: []keys.Change{
		{Key: []byte("gone")},
		{Key: []byte("empty"), Value: []byte{}},
		{Key: []byte("k"), Value: bytes.Repeat([]byte{byte(n)}, n*1700%keys.MaxValue)},
	}}
}

func newJournal() (*disktest.Rack, super.Journal) {
	return disktest.NewRack(2, 1<<20), super.Journal{
		Mirror: array.Mirror{Length: ringSize, Copies: []array.Copy{{Disk: 0}, {Disk: 1}}}, Nonce: 77,
	}
}

func TestRingWrapsAndForgetsOldTurns(t *testing.T) {
	rack, j := newJournal()
	disks := array.New(rack.Disks())
	var live []Record
	var head int64
	for n := range 100 {
		r := sample(n)
		for head+r.Size() > j.Start+j.Length {
			j.Start, live = j.Start+live[0].Size(), live[1:]
		}
		Append(disks, j, head, r)
		head, live = head+r.Size(), append(live, r)
		if log := Read(disks, j); !reflect.DeepEqual(log, &Log{Records: live, End: head}) {
			t.Fatalf("after record %d the log has %d records up to %d, want %d up to %d", n, len(log.Records), log.End, len(live), head)
		}
	}
}

func TestUnreadableSectors(t *testing.T) {
	rack, j := newJournal()
	for n := range 3 {
		Append(array.New(rack.Disks()), j, int64(n)*layout.SectorSize, sample(n))
	}
	read := func(bad ...layout.DiskOffset) *Log {
		rack.OnRequest(func(r disktest.Request) error {
			if off := bad[r.Disk]; r.Offset <= off && off < r.End() {
				return disktest.ErrInjected
			}
			return nil
		})
		return Read(array.New(rack.Disks()), j)
	}
	if log := read(0, 4096); log.Damaged() || len(log.Records) != 3 || len(log.Flaws) != 2 {
		t.Errorf("with each record in some copy, the log is %+v", log)
	}
	if log := read(8192, 8192); !log.Damaged() {
		t.Error("an unreadable last record passes for the end of the log")
	}
}

func FuzzParse(f *testing.F) {
	_, j := newJournal()
	f.Add(sample(0).encode(j.Nonce, 0)[:80], uint8(0))
	f.Add(sample(0).encode(j.Nonce, 4096)[:80], uint8(1))
	f.Fuzz(func(t *testing.T, p []byte, sector uint8) {
		m := &image{data: make([]byte, ringSize)}
		rest := m.data[int(sector%16)*layout.SectorSize:]
		copy(rest, p)
		if n := int(wire.Order.Uint32(rest[4:])); n > 4 && n <= len(rest) {
			wire.Seal(rest[:n])
		}
		log := parse([]*image{m}, j)
		for _, r := range slices.Concat(log.Records, log.Stranded) {
			p := r.encode(0, 0)
			if again, ok := decode(p[:wire.Order.Uint32(p[4:])]); !ok || !reflect.DeepEqual(again, r) || log.End > ringSize {
				t.Fatalf("record %+v does not survive rewriting", r)
			}
		}
	})
}
