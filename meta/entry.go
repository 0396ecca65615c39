package meta

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"strings"

	"mrvfs/meta/internal/keys"
	"mrvfs/meta/internal/wire"
)

// MaxName is the length of the longest name of an entry, attribute or job, in bytes.
const MaxName = 255

// A Cookie is the place of an entry in its directory. It is above 2, below
// 1<<63, and stays the same while the name exists.
type Cookie uint64

const (
	cookieShift        = 8
	maxCookie   Cookie = math.MaxInt64
)

// An Entry is a name in a directory.
//
// It is stored twice: under its name for lookups, and under its cookie for
// listing. Cookies follow inode IDs, so that a listing with a stat of every
// entry reads the tree in order, and a file renamed meanwhile keeps its place.
type Entry struct {
	Name  string
	Inode InodeID
	// Type holds the type bits of the inode's mode.
	Type uint32
	// Cookie is chosen by PutEntry.
	Cookie Cookie
}

func checkName(name, forbidden string) error {
	if len(name) > MaxName {
		return fmt.Errorf("%w: a name of %d bytes; the limit is %d", ErrTooLarge, len(name), MaxName)
	}
	for _, c := range []byte(forbidden) {
		if strings.IndexByte(name, c) >= 0 {
			return fmt.Errorf("%w: name %q", ErrInvalid, name)
		}
	}
	if name == "" {
		return fmt.Errorf("%w: an empty name", ErrInvalid)
	}
	return nil
}

func (e Entry) check() error {
	if e.Name == "." || e.Name == ".." || e.Type&^modeType != 0 {
		return fmt.Errorf("%w: entry %q of type %#o", ErrInvalid, e.Name, e.Type)
	}
	return errors.Join(checkName(e.Name, "/\x00"), checkID(e.Inode))
}

// records returns the entry's two records.
func (e Entry) records(dir InodeID) (byName, byCookie keys.Change) {
	head := func(room int) []byte {
		b := append(make([]byte, 0, 1+binary.MaxVarintLen64+room), byte(e.Type>>modeShift))
		return binary.AppendUvarint(b, uint64(e.Inode))
	}
	byName = keys.Change{
		Key:   keys.Name.Named(uint64(dir), e.Name),
		Value: binary.AppendUvarint(head(binary.MaxVarintLen64), uint64(e.Cookie)),
	}
	byCookie = keys.Change{
		Key:   keys.Cookie.Two(uint64(dir), uint64(e.Cookie)),
		Value: append(head(len(e.Name)), e.Name...),
	}
	return byName, byCookie
}

// decodeEntry parses either record of an entry.
func decodeEntry(key, value []byte) (Entry, error) {
	r := wire.NewReader(value)
	e := Entry{Type: uint32(r.U8()) << modeShift, Inode: InodeID(r.Uvarint(uint64(maxInodeID)))}
	switch {
	case len(key) > keys.Short && keys.Kind(key[0]) == keys.Name:
		e.Name, e.Cookie = string(key[keys.Short:]), Cookie(r.Uvarint(math.MaxUint64))
	case len(key) == keys.Long && keys.Kind(key[0]) == keys.Cookie:
		e.Name, e.Cookie = string(r.Take(r.Len())), Cookie(keys.Second(key))
	}
	if !r.Done() || e.Cookie <= 2 || e.Cookie > maxCookie || e.check() != nil {
		return Entry{}, malformed(key)
	}
	return e, nil
}

// Entry looks a name up.
func (tx *Tx) Entry(dir InodeID, name string) (Entry, error) {
	key := keys.Name.Named(uint64(dir), name)
	value, err := tx.need(key)
	if err != nil {
		return Entry{}, err
	}
	return decodeEntry(key, value)
}

// EntryOf returns an entry of dir that names the inode. It searches from the
// inode's own cookie, so it is quick unless the entry has taken over another's.
func (tx *Tx) EntryOf(dir, inode InodeID) (found Entry, err error) {
	for _, after := range [...]Cookie{Cookie(inode)<<cookieShift - 1, 0} {
		err := tx.Entries(dir, after, func(e Entry) bool {
			found = e
			return e.Inode != inode
		})
		if err != nil || found.Inode == inode {
			return found, err
		}
	}
	return Entry{}, ErrNotFound
}

// PutEntry adds an entry, or replaces the one of that name and keeps its cookie.
func (tx *Tx) PutEntry(dir InodeID, e Entry) error {
	if err := errors.Join(checkID(dir), e.check()); err != nil {
		return err
	}
	old, err := tx.Entry(dir, e.Name)
	if e.Cookie = old.Cookie; errors.Is(err, ErrNotFound) {
		e.Cookie, err = tx.newCookie(dir, e)
	}
	if err != nil {
		return err
	}
	return tx.writeEntry(dir, e)
}

func (tx *Tx) writeEntry(dir InodeID, e Entry) error {
	byName, byCookie := e.records(dir)
	if err := tx.set(byName.Key, byName.Value); err != nil {
		return err
	}
	return tx.set(byCookie.Key, byCookie.Value)
}

// newCookie finds a free cookie near the inode's own. Only further links in the
// same directory collide; they try places chosen by their name, in a range that
// doubles, so that even thousands of them take few tries each.
func (tx *Tx) newCookie(dir InodeID, e Entry) (Cookie, error) {
	base := uint64(e.Inode) << cookieShift
	cookie, hash := base, fnv.New64a()
	for width := cookieShift; ; width = min(width+1, 40) {
		taken, err := tx.get(keys.Cookie.Two(uint64(dir), cookie))
		if taken == nil {
			return Cookie(cookie), err
		}
		_, _ = hash.Write([]byte(e.Name)) // a hash never fails
		sum := hash.Sum64()
		cookie = base + (sum^sum>>32)%(1<<width)
	}
}

// DeleteEntry removes a name.
func (tx *Tx) DeleteEntry(dir InodeID, name string) error {
	e, err := tx.Entry(dir, name)
	if err != nil {
		return err
	}
	return tx.eraseEntry(dir, e)
}

func (tx *Tx) eraseEntry(dir InodeID, e Entry) error {
	if err := tx.set(keys.Name.Named(uint64(dir), e.Name), nil); err != nil {
		return err
	}
	return tx.set(keys.Cookie.Two(uint64(dir), uint64(e.Cookie)), nil)
}

// Entries yields the entries of a directory whose cookies are above after, in
// rising order of cookie.
func (tx *Tx) Entries(dir InodeID, after Cookie, yield func(Entry) bool) error {
	from := keys.Cookie.Two(uint64(dir), uint64(min(after, maxCookie))+1)
	return tx.scan(from, keys.After(keys.Cookie.One(uint64(dir))), func(key, value []byte) (bool, error) {
		e, err := decodeEntry(key, value)
		return err == nil && yield(e), err
	})
}
