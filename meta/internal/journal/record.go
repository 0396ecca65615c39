// Package journal is the redo log: a mirrored ring of records, each of which
// is one commit. A record is flushed to every copy before the next is begun,
// so only the last can be torn, and a sound record after a gap proves damage.
package journal

import (
	"encoding/binary"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// A record starts at a sector and is padded to whole sectors:
//
//	0   checksum u32, of bytes 4 to length
//	4   length u32
//	8   nonce u64
//	16  position u64
//	24  mark u64
//	32  the disks that have that mark, u64
//	40  changes: key length uvarint, key, 0 to delete or 1 + value length uvarint, value
const headerSize = 40

// A Record is one commit.
type Record struct {
	// Mark was flushed to the disks in Marked before the record was written.
	Mark    uint64
	Marked  array.Mask
	Changes []keys.Change
}

func uvarintLen(v int) int {
	var b [binary.MaxVarintLen64]byte
	return binary.PutUvarint(b[:], uint64(v))
}

func padded(n int64) int64 { return (n + layout.SectorSize - 1) &^ (layout.SectorSize - 1) }

// Size returns the room that the record takes in the journal.
func (r Record) Size() int64 {
	n := int64(headerSize)
	for _, c := range r.Changes {
		n += int64(uvarintLen(len(c.Key)) + len(c.Key) + uvarintLen(len(c.Value)+1) + len(c.Value))
	}
	return padded(n)
}

func (r Record) encode(nonce uint64, position int64) []byte {
	sectors := layout.Buffer(int(r.Size()))
	b := sectors[:8]
	for _, v := range []uint64{nonce, uint64(position), r.Mark, uint64(r.Marked)} {
		b = wire.Order.AppendUint64(b, v)
	}
	for _, c := range r.Changes {
		if b = wire.AppendBytes(b, c.Key); c.Value == nil {
			b = append(b, 0)
		} else {
			b = append(binary.AppendUvarint(b, uint64(len(c.Value)+1)), c.Value...)
		}
	}
	wire.Order.PutUint32(b[4:], uint32(len(b)))
	wire.Seal(b)
	return sectors
}

// declared returns the length of the record that starts in sector, or 0 if the
// sector does not start the record expected at that position.
func declared(sector []byte, nonce uint64, position int64) int64 {
	r := wire.NewReader(sector[4:])
	if n := r.U32(); n >= headerSize && r.U64() == nonce && r.U64() == uint64(position) {
		return int64(n)
	}
	return 0
}

// decode parses a record without its padding. The changes point into b.
func decode(b []byte) (Record, bool) {
	if len(b) < headerSize || !wire.Sealed(b) {
		return Record{}, false
	}
	r := wire.NewReader(b[24:])
	rec := Record{Mark: r.U64(), Marked: array.Mask(r.U64())}
	for r.Len() > 0 {
		c := keys.Change{Key: r.Bytes(keys.MaxKey)}
		if n := r.Uvarint(keys.MaxValue + 1); n > 0 {
			c.Value = r.Take(int(n - 1))
		}
		r.Require(len(c.Key) > 0)
		rec.Changes = append(rec.Changes, c)
	}
	return rec, r.OK()
}
