package meta

import (
	"encoding/binary"
	"fmt"
	"math"

	"mrvfs/layout"
	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// A Mapping says that a range of a file is held by a stripe. The mappings of a
// file do not overlap. After an overwrite several can name the same stripe,
// which they tell by its stamp.
type Mapping struct {
	Offset, Length int64
	Stripe         *layout.Stripe
}

// key is made from the end of the range, so that the first record after an
// offset is the one that holds it.
func (m Mapping) key(id InodeID) []byte {
	return keys.Mapping.Two(uint64(id), uint64(m.Offset+m.Length))
}

func decodeMapping(key, value []byte) (Mapping, error) {
	if len(key) != keys.Long || keys.Second(key) > math.MaxInt64 {
		return Mapping{}, malformed(key)
	}
	end, r := keys.Second(key), wire.NewReader(value)
	m := Mapping{Length: int64(r.Uvarint(end)), Stripe: new(layout.Stripe)}
	m.Offset = int64(end) - m.Length
	if m.Length == 0 || m.Stripe.UnmarshalBinary(r.Take(r.Len())) != nil {
		return Mapping{}, malformed(key)
	}
	return m, nil
}

// Mappings yields a file's mappings in order, from the first that ends after from.
func (tx *Tx) Mappings(id InodeID, from int64, yield func(Mapping) bool) error {
	first := keys.Mapping.Two(uint64(id), uint64(max(from, 0))+1)
	return tx.scan(first, keys.After(keys.Mapping.One(uint64(id))), func(key, value []byte) (bool, error) {
		m, err := decodeMapping(key, value)
		return err == nil && yield(m), err
	})
}

// PutMapping adds a mapping, or replaces one of exactly the same range. Any
// other overlap is an error. The commit of this transaction flushes the disks of
// the stripe; claiming and freeing its space is up to the caller.
func (tx *Tx) PutMapping(id InodeID, m Mapping) error {
	if err := checkID(id); err != nil {
		return err
	}
	if m.Offset < 0 || m.Length <= 0 || m.Length > math.MaxInt64-m.Offset || m.Stripe == nil {
		return fmt.Errorf("%w: a mapping of %d bytes at %d", ErrInvalid, m.Length, m.Offset)
	}
	next := Mapping{Offset: math.MaxInt64}
	if err := tx.Mappings(id, m.Offset, func(found Mapping) bool { next = found; return false }); err != nil {
		return err
	}
	if next.Offset < m.Offset+m.Length && (next.Offset != m.Offset || next.Length != m.Length) {
		return fmt.Errorf("%w: a mapping of %d bytes at %d overlaps one of %d at %d",
			ErrInvalid, m.Length, m.Offset, next.Length, next.Offset)
	}
	value, err := m.Stripe.AppendBinary(binary.AppendUvarint(nil, uint64(m.Length)))
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	// What could not be read back would make the file impossible to delete.
	if _, err := decodeMapping(m.key(id), value); err != nil {
		return fmt.Errorf("%w: the stripe at %d is not well formed", ErrInvalid, m.Offset)
	}
	for e := range m.Stripe.Extents() {
		if err := tx.store.checkExtent(e); err != nil {
			return err
		}
		tx.written |= array.Only(e.Disk)
	}
	return tx.set(m.key(id), value)
}

// DeleteMapping removes the mapping that has exactly the range of m.
func (tx *Tx) DeleteMapping(id InodeID, m Mapping) error {
	value, err := tx.need(m.key(id))
	if err != nil {
		return err
	}
	if length, _ := binary.Uvarint(value); length != uint64(m.Length) {
		return ErrNotFound
	}
	return tx.set(m.key(id), nil)
}
