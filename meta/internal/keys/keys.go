// Package keys lays out the key space of a volume. A key is one byte that
// names the kind of record, then big-endian numbers, then perhaps a name, so
// that records which are read together lie together.
package keys

import (
	"encoding/binary"
	"slices"
)

// A Kind is the first byte of a key.
type Kind byte

// The kinds of record, with the rest of their keys.
const (
	Counter Kind = iota + 1 // which counter
	Used                    // disk
	Summary                 // disk, group of pages
	Page                    // disk, page
	List                    // list, inode
	Job                     // 0, name
	NextID                  // directory
	Inode                   // inode
	Name                    // directory, name
	Cookie                  // directory, cookie
	Xattr                   // inode, name, 0, piece
	Mapping                 // inode, end of the range
)

// The counters.
const (
	InodeCount = iota + 1
	GroupCount
)

// Limits of a record. Three of the largest fit in a node of the tree.
const (
	MaxKey   = 272
	MaxValue = 5120
)

// Lengths of keys with one and with two numbers.
const (
	Short = 1 + 8
	Long  = 1 + 8 + 8
)

// One returns the key, or prefix of keys, with one number.
func (k Kind) One(a uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, Long), byte(k)), a)
}

// Two returns the key with two numbers.
func (k Kind) Two(a, b uint64) []byte { return binary.BigEndian.AppendUint64(k.One(a), b) }

// Named returns the key with a number and a name.
func (k Kind) Named(a uint64, name string) []byte { return append(k.One(a), name...) }

// Prefix returns what all keys of the kind start with.
func (k Kind) Prefix() []byte { return []byte{byte(k)} }

// First returns the first number of a key that is at least Short.
func First(key []byte) uint64 { return binary.BigEndian.Uint64(key[1:]) }

// Second returns the second number of a key that is at least Long.
func Second(key []byte) uint64 { return binary.BigEndian.Uint64(key[Short:]) }

// After returns the least key above all that start with prefix. It is nil,
// which as a bound means no limit, if there is none.
func After(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			end := slices.Clone(prefix[:i+1])
			end[i]++
			return end
		}
	}
	return nil
}

// A Change sets a key to a value, or deletes it if Value is nil.
type Change struct{ Key, Value []byte }
