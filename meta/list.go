package meta

import (
	"bytes"
	"fmt"

	"mrvfs/meta/internal/keys"
)

// A List is a set of inodes that can be found without a walk of the tree.
type List uint8

const (
	// Orphans have no name, and are to be deleted once nobody has them open.
	Orphans List = iota
	// UntidyFiles wait to be indexed or moved to their final layout.
	UntidyFiles
	// PreallocatedFiles have been promised space.
	PreallocatedFiles

	listCount
)

func (l List) key(id InodeID) []byte { return keys.List.Two(uint64(l), uint64(id)) }

// Enlist puts an inode on a list, unless it is there.
func (tx *Tx) Enlist(l List, id InodeID) error {
	if l >= listCount {
		return fmt.Errorf("%w: list %d", ErrInvalid, l)
	}
	if err := checkID(id); err != nil {
		return err
	}
	tx.freed = tx.freed || l == Orphans
	return tx.set(l.key(id), []byte{})
}

// Delist takes an inode off a list, if it is there.
func (tx *Tx) Delist(l List, id InodeID) error { return tx.set(l.key(id), nil) }

// Listed yields the inodes of a list from ID from on, in rising order.
func (tx *Tx) Listed(l List, from InodeID, yield func(InodeID) bool) error {
	return tx.scan(l.key(from), keys.After(keys.List.One(uint64(l))), func(key, _ []byte) (bool, error) {
		if len(key) != keys.Long {
			return false, malformed(key)
		}
		return yield(InodeID(keys.Second(key))), nil
	})
}

// Job returns the saved state of a piece of upkeep.
func (tx *Tx) Job(name string) ([]byte, error) {
	state, err := tx.need(keys.Job.Named(0, name))
	return bytes.Clone(state), err
}

// PutJob saves the state of a piece of upkeep, of at most 5,120 bytes.
func (tx *Tx) PutJob(name string, state []byte) error {
	if err := checkName(name, ""); err != nil {
		return err
	}
	return tx.set(keys.Job.Named(0, name), append([]byte{}, state...))
}

// DeleteJob forgets a piece of upkeep, if it is known.
func (tx *Tx) DeleteJob(name string) error { return tx.set(keys.Job.Named(0, name), nil) }
