package meta

import (
	"bytes"
	"errors"
	"fmt"

	"mrvfs/meta/internal/keys"
)

const (
	// MaxXattr is the size of the largest value of an extended attribute.
	MaxXattr = 64 << 10
	// A value is cut into pieces of xattrPiece bytes. The last is shorter, and
	// may be empty: so a value that lacks its end is noticed.
	xattrPiece = 4096
)

func xattrPrefix(id InodeID, name string) []byte {
	return append(keys.Xattr.Named(uint64(id), name), 0)
}

func decodeXattrKey(key []byte) (name string, piece int, err error) {
	end := len(key) - 2
	if end <= keys.Short || bytes.IndexByte(key[keys.Short:], 0) != end-keys.Short {
		return "", 0, malformed(key)
	}
	return string(key[keys.Short:end]), int(key[end+1]), nil
}

// Xattr returns the value of an extended attribute.
func (tx *Tx) Xattr(id InodeID, name string) ([]byte, error) {
	value := []byte{}
	for piece := 0; piece <= MaxXattr/xattrPiece; piece++ {
		key := append(xattrPrefix(id, name), byte(piece))
		part, err := tx.need(key)
		if piece > 0 && errors.Is(err, ErrNotFound) {
			break
		}
		if err != nil {
			return nil, err
		}
		if value = append(value, part...); len(part) < xattrPiece {
			return value, nil
		}
	}
	return nil, malformed(xattrPrefix(id, name))
}

// PutXattr adds or replaces an extended attribute.
func (tx *Tx) PutXattr(id InodeID, name string, value []byte) error {
	if err := errors.Join(checkID(id), checkName(name, "\x00")); err != nil {
		return err
	}
	if len(value) > MaxXattr {
		return fmt.Errorf("%w: a value of %d bytes; the limit is %d", ErrTooLarge, len(value), MaxXattr)
	}
	if _, err := tx.deletePrefix(xattrPrefix(id, name)); err != nil {
		return err
	}
	for piece := 0; piece*xattrPiece <= len(value); piece++ {
		part := value[piece*xattrPiece : min((piece+1)*xattrPiece, len(value))]
		if err := tx.set(append(xattrPrefix(id, name), byte(piece)), append([]byte{}, part...)); err != nil {
			return err
		}
	}
	return nil
}

// DeleteXattr removes an extended attribute.
func (tx *Tx) DeleteXattr(id InodeID, name string) error {
	if checkName(name, "\x00") != nil {
		return ErrNotFound
	}
	n, err := tx.deletePrefix(xattrPrefix(id, name))
	if err == nil && n == 0 {
		err = ErrNotFound
	}
	return err
}

// XattrNames returns the names of an inode's extended attributes, in byte order.
func (tx *Tx) XattrNames(id InodeID) ([]string, error) {
	var names []string
	err := tx.scanPrefix(keys.Xattr.One(uint64(id)), func(key, _ []byte) (bool, error) {
		name, piece, err := decodeXattrKey(key)
		if err == nil && piece == 0 {
			names = append(names, name)
		}
		return true, err
	})
	return names, err
}
