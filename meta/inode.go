package meta

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"mrvfs/layout"
	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// An InodeID names an inode for good: no other ever has the same.
type InodeID uint64

// Root is the root directory.
const Root InodeID = 1

// IDs are handed out in groups, each to one directory, so that the inodes of a
// directory are neighbours in the tree whenever they were made.
const (
	groupBits = 14
	// maxInodeID leaves a cookie room for eight more bits, and to spare.
	maxInodeID InodeID = 1<<54 - 1
)

// Limits of an inode's fields.
const (
	MaxTarget  = 4095
	MaxSummary = 512
	MaxLevels  = 255
)

// The type bits of a mode, as in stat(2).
const (
	modeType      = 0o170000
	modeDirectory = 0o040000
	modeFile      = 0o100000
	modeShift     = 12
)

// InodeFlags are stored for the caller. Only Hidden means something here.
type InodeFlags uint16

const (
	// Hidden inodes hold the index of their Parent, and have no name.
	Hidden InodeFlags = 1 << iota
	// Untidy files are not yet in their final layout.
	Untidy
	// HasXattrs spares a search for inodes that have none.
	HasXattrs
	// Supplied files were split into levels by their writer.
	Supplied
)

// IndexState says whether a file's index describes its bytes.
type IndexState uint8

// The states of an index.
const (
	NoIndex IndexState = iota
	IndexStale
	IndexReady
)

// An Inode is a file, directory, link or device, or the hidden index of a video.
type Inode struct {
	ID InodeID
	// Mode holds the type and the permissions, as in stat(2).
	Mode, UID, GID uint32
	// Links counts names; for a directory it is 2 plus its subdirectories.
	Links  uint32
	Device uint64
	// Size is the length of the file; Stored, the bytes that it takes on the disks.
	Size, Stored                int64
	Accessed, Modified, Changed time.Time
	// Parent is ".." of a directory and the owner of a hidden inode. For others
	// it is a hint: the directory of their creation or last rename.
	Parent InodeID
	// Target is the content of a symbolic link.
	Target string

	Layout      layout.Kind
	SegmentSize int64
	Parity      uint8
	// Start is the disk of the first segment.
	Start        layout.DiskIndex
	Flags        InodeFlags
	Preallocated int64
	// Revision counts changes of content.
	Revision uint64

	// Index is the hidden inode that holds the index, or 0.
	Index        InodeID
	IndexState   IndexState
	IndexVersion uint16
	// LevelSizes is the size of the view of each level.
	LevelSizes []int64
	// Summary is opaque here.
	Summary []byte
}

func (n Inode) isDirectory() bool { return n.Mode&modeType == modeDirectory }

func checkID(id InodeID) error {
	if id == 0 || id > maxInodeID {
		return fmt.Errorf("%w: inode number %d", ErrInvalid, id)
	}
	return nil
}

func (n Inode) check() error {
	switch {
	case len(n.Target) > MaxTarget || len(n.Summary) > MaxSummary || len(n.LevelSizes) > MaxLevels:
		return fmt.Errorf("%w: the link target, summary or level sizes of inode %d", ErrTooLarge, n.ID)
	case min(n.Size, n.Stored, n.SegmentSize, n.Preallocated) < 0 ||
		slices.ContainsFunc(n.LevelSizes, func(size int64) bool { return size < 0 }):
		return fmt.Errorf("%w: inode %d has a negative size", ErrInvalid, n.ID)
	}
	return checkID(n.ID)
}

// encode gives the fields that chmod, chown, utimes and unlink change a fixed
// width, so that those calls never need room on a full volume.
func (n Inode) encode() []byte {
	o := wire.Order
	b := make([]byte, 0, 96+len(n.Target)+len(n.Summary)+6*len(n.LevelSizes))
	for _, v := range [...]uint32{n.Mode, n.UID, n.GID, n.Links} {
		b = o.AppendUint32(b, v)
	}
	for _, t := range [...]time.Time{n.Accessed, n.Modified, n.Changed} {
		b = o.AppendUint32(o.AppendUint64(b, uint64(t.Unix())), uint32(t.Nanosecond()))
	}
	b = o.AppendUint16(o.AppendUint16(b, uint16(n.Flags)), n.IndexVersion)
	b = append(b, byte(n.Layout), n.Parity, byte(n.Start), byte(n.IndexState))
	for _, v := range [...]uint64{
		n.Device, uint64(n.Size), uint64(n.Stored), uint64(n.Parent), uint64(n.SegmentSize),
		uint64(n.Preallocated), n.Revision, uint64(n.Index), uint64(len(n.LevelSizes)),
	} {
		b = binary.AppendUvarint(b, v)
	}
	for _, size := range n.LevelSizes {
		b = binary.AppendUvarint(b, uint64(size))
	}
	return wire.AppendBytes(wire.AppendBytes(b, n.Target), n.Summary)
}

func decodeTime(r *wire.Reader) time.Time {
	seconds, nanos := int64(r.U64()), int64(r.U32())
	r.Require(nanos < int64(time.Second))
	if t := time.Unix(seconds, nanos); !t.IsZero() {
		return t
	}
	return time.Time{}
}

// decodeInode ignores bytes after the last field, which are for later features.
func decodeInode(key, value []byte) (Inode, error) {
	if len(key) != keys.Short {
		return Inode{}, malformed(key)
	}
	r := wire.NewReader(value)
	number := func() uint64 { return r.Uvarint(math.MaxUint64) }
	size := func() int64 { return int64(r.Uvarint(math.MaxInt64)) }
	n := Inode{
		ID:   InodeID(keys.First(key)),
		Mode: r.U32(), UID: r.U32(), GID: r.U32(), Links: r.U32(),
		Accessed: decodeTime(r), Modified: decodeTime(r), Changed: decodeTime(r),
		Flags: InodeFlags(r.U16()), IndexVersion: r.U16(),
		Layout: layout.Kind(r.U8()), Parity: r.U8(), Start: layout.DiskIndex(r.U8()), IndexState: IndexState(r.U8()),
		Device: number(), Size: size(), Stored: size(), Parent: InodeID(number()), SegmentSize: size(),
		Preallocated: size(), Revision: number(), Index: InodeID(number()),
	}
	for range r.Uvarint(MaxLevels) {
		n.LevelSizes = append(n.LevelSizes, size())
	}
	n.Target = string(r.Bytes(MaxTarget))
	if summary := r.Bytes(MaxSummary); len(summary) > 0 {
		n.Summary = bytes.Clone(summary)
	}
	if !r.OK() || checkID(n.ID) != nil {
		return Inode{}, malformed(key)
	}
	return n, nil
}

// NewInodeID returns an unused ID. If near is a directory, it is next to the
// others made for that directory. All other IDs, such as those of hidden
// inodes, come from one common sequence.
func (tx *Tx) NewInodeID(near InodeID) (InodeID, error) {
	value, err := tx.get(keys.Inode.One(uint64(near)))
	if err != nil {
		return 0, err
	}
	if wire.NewReader(value).U32()&modeType != modeDirectory {
		near = 0
	}
	key := keys.NextID.One(uint64(near))
	id, err := tx.number(key)
	if err != nil {
		return 0, err
	}
	if id%(1<<groupBits) == 0 {
		group, err := tx.counter(keys.GroupCount)
		if err != nil {
			return 0, err
		}
		if group >= uint64(maxInodeID>>groupBits) {
			return 0, fmt.Errorf("all inode numbers are spent: %w", ErrNoSpace)
		}
		if err := tx.setCounter(keys.GroupCount, group+1); err != nil {
			return 0, err
		}
		id = (group + 1) << groupBits
	}
	return InodeID(id), tx.setNumber(key, id+1)
}

// Inode returns an inode.
func (tx *Tx) Inode(id InodeID) (Inode, error) {
	key := keys.Inode.One(uint64(id))
	value, err := tx.need(key)
	if err != nil {
		return Inode{}, err
	}
	return decodeInode(key, value)
}

// PutInode adds or replaces an inode.
func (tx *Tx) PutInode(n Inode) error {
	if err := n.check(); err != nil {
		return err
	}
	old, err := tx.swap(keys.Inode.One(uint64(n.ID)), n.encode())
	if err != nil || old != nil {
		return err
	}
	return tx.countInodes(1)
}

// DeleteInode deletes an inode with its extended attributes, and takes it off
// every list. Its entries and mappings are the caller's to delete first.
func (tx *Tx) DeleteInode(id InodeID) error {
	old, err := tx.swap(keys.Inode.One(uint64(id)), nil)
	if err != nil {
		return err
	}
	if old == nil {
		return ErrNotFound
	}
	if _, err := tx.deletePrefix(keys.Xattr.One(uint64(id))); err != nil {
		return err
	}
	for l := range listCount {
		if err := tx.Delist(l, id); err != nil {
			return err
		}
	}
	if err := tx.set(keys.NextID.One(uint64(id)), nil); err != nil {
		return err
	}
	return tx.countInodes(-1)
}

func (tx *Tx) countInodes(delta int64) error {
	n, err := tx.counter(keys.InodeCount)
	if err != nil {
		return err
	}
	tx.inodes += delta
	return tx.setCounter(keys.InodeCount, n+uint64(delta))
}

// Inodes yields the inodes from ID from on, in rising order.
func (tx *Tx) Inodes(from InodeID, yield func(Inode) bool) error {
	return tx.scan(keys.Inode.One(uint64(from)), keys.After(keys.Inode.Prefix()), func(key, value []byte) (bool, error) {
		n, err := decodeInode(key, value)
		return err == nil && yield(n), err
	})
}
