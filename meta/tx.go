package meta

import (
	"bytes"
	"fmt"

	"mrvfs/meta/internal/array"
	"mrvfs/meta/internal/bitmap"
	"mrvfs/meta/internal/fault"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// maxTransaction bounds the bytes that one transaction adds to the table.
const maxTransaction = 256 << 20

// A Tx reads, and in an Update changes, the records of a volume. It is for one
// goroutine, until the function that got it returns. Values are copies.
//
// A scan sees the records as they were when it began, so its yield function may
// change them. It ends when that returns false.
type Tx struct {
	store *Store
	state
	writable bool

	size   int // bytes of all changes
	net    int // how much larger the records have become
	inodes int64
	edits  []bitmap.Edit
	freed  bool // space was freed, or an inode is on its way out
	// written and claimed are as in Store.
	written, claimed array.Mask
	floor            int64 // the table's size at the start
}

func (s *Store) begin(st state) *Tx {
	st.table = st.table.Fork()
	return &Tx{store: s, state: st, writable: true, floor: st.table.Encoded()}
}

// get returns the value of key, or nil. The caller must not change it.
func (tx *Tx) get(key []byte) ([]byte, error) {
	if value, changed := tx.table.Get(key); changed {
		return value, nil
	}
	return tx.store.forest.Get(tx.tree.root, key)
}

// need is get for a record that should exist.
func (tx *Tx) need(key []byte) ([]byte, error) {
	value, err := tx.get(key)
	if err == nil && value == nil {
		err = ErrNotFound
	}
	return value, err
}

// swap sets a record, or deletes it if value is nil, and returns what it was.
// It keeps both slices.
func (tx *Tx) swap(key, value []byte) ([]byte, error) {
	if !tx.writable {
		return nil, ErrReadOnly
	}
	if len(key) > keys.MaxKey || len(value) > keys.MaxValue {
		return nil, fmt.Errorf("%w: a record of %d bytes", ErrTooLarge, len(key)+len(value))
	}
	if tx.table.Encoded()-tx.floor > maxTransaction {
		return nil, fmt.Errorf("%w: a transaction of more than %d bytes", ErrTooLarge, maxTransaction)
	}
	old, err := tx.get(key)
	if err != nil || (old == nil) == (value == nil) && bytes.Equal(old, value) {
		return old, err
	}
	delta := weight(key, value) - weight(key, old)
	if delta > 0 {
		tx.growth.add(delta)
	}
	tx.net += delta
	tx.size += len(key) + len(value)
	tx.table.Put(keys.Change{Key: key, Value: value})
	return old, nil
}

func weight(key, value []byte) int {
	if value == nil {
		return 0
	}
	return len(key) + len(value)
}

func (tx *Tx) set(key, value []byte) error {
	_, err := tx.swap(key, value)
	return err
}

// scan yields the records from key from up to but without to. A nil to means
// no limit. It ends at the first error of yield.
func (tx *Tx) scan(from, to []byte, yield func(key, value []byte) (more bool, err error)) error {
	changes := tx.table.Seek(from)
	if tx.writable {
		tx.table = tx.table.Fork() // what yield changes must not move under the cursor
	}
	more := true
	var yieldErr error
	emit := func(key, value []byte) bool {
		if value != nil {
			more, yieldErr = yield(key, value)
			more = more && yieldErr == nil
		}
		return more
	}
	// catchUp emits the changes below limit, and returns the first that is not.
	catchUp := func(limit []byte) *keys.Change {
		c := changes.Change()
		for c != nil && (limit == nil || bytes.Compare(c.Key, limit) < 0) && emit(c.Key, c.Value) {
			changes.Next()
			c = changes.Change()
		}
		return c
	}
	err := tx.store.forest.Scan(tx.tree.root, from, to, func(key, value []byte) bool {
		if c := catchUp(key); more && c != nil && bytes.Equal(c.Key, key) {
			value = c.Value
			changes.Next()
		}
		return more && emit(key, value)
	})
	if err != nil {
		return err
	}
	if more {
		catchUp(to)
	}
	return yieldErr
}

// scanPrefix is scan for the keys that start with prefix.
func (tx *Tx) scanPrefix(prefix []byte, yield func(key, value []byte) (bool, error)) error {
	return tx.scan(prefix, keys.After(prefix), yield)
}

// deletePrefix deletes the records whose keys start with prefix, and counts them.
func (tx *Tx) deletePrefix(prefix []byte) (int, error) {
	if !tx.writable {
		return 0, ErrReadOnly
	}
	n := 0
	err := tx.scanPrefix(prefix, func(key, _ []byte) (bool, error) {
		n++
		return true, tx.set(bytes.Clone(key), nil)
	})
	return n, err
}

// number reads a record that is one number, or 0 if it does not exist.
func (tx *Tx) number(key []byte) (uint64, error) {
	value, err := tx.get(key)
	if value == nil {
		return 0, err
	}
	r := wire.NewReader(value)
	if n := r.U64(); r.Done() {
		return n, nil
	}
	return 0, malformed(key)
}

func (tx *Tx) setNumber(key []byte, n uint64) error {
	return tx.set(key, wire.Order.AppendUint64(nil, n))
}

func (tx *Tx) counter(which uint64) (uint64, error) { return tx.number(keys.Counter.One(which)) }
func (tx *Tx) setCounter(which, n uint64) error     { return tx.setNumber(keys.Counter.One(which), n) }

func malformed(key []byte) error { return fault.Damaged("record %x is malformed", key) }

// records gives package bitmap its view of a transaction.
type records struct{ tx *Tx }

var _ bitmap.Writer = records{}

// Get implements bitmap.Reader.
func (r records) Get(key []byte) ([]byte, error) { return r.tx.get(key) }

// Set implements bitmap.Writer.
func (r records) Set(key, value []byte) error { return r.tx.set(key, value) }
